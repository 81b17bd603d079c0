"""`predict`: predictive draws for new rows, a few rows at a time."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.analysis.results import write_result
from sampler_cli.arrays import Array, Shape
from sampler_cli.config.inputs import Inputs
from sampler_cli.data import loading
from sampler_cli.data.columns import Column, folded
from sampler_cli.data.keys import DataKeys
from sampler_cli.diagnostics.estimates import USUAL_QUANTILES, quantile_name
from sampler_cli.diagnostics.many import Averaging
from sampler_cli.display.selection import shown_draws
from sampler_cli.distributions.base import Univariate
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Levels, Node, substitute
from sampler_cli.formula.ops import as_number, placeholder
from sampler_cli.formula.passes.slicing import on_rows
from sampler_cli.models.predicting import Prediction, Response
from sampler_cli.models.replicating import drawn
from sampler_cli.report.exported import estimates_csv
from sampler_cli.result import Check, Draws
from sampler_cli.store.fits import Fit, config_of
from sampler_cli.store.summary import Summary, interval_of
from sampler_cli.targets.base import element_names
from sampler_cli.targets.model import ModelTarget

_NUMBERS_AT_ONCE = 1 << 21
_MOST_STORED = 20_000_000  # numbers; beyond them the draws are thinned, though the estimates use them all
_MOST_OF_NEW_LEVELS = 20_000_000  # numbers, which are held throughout since any row may need them
_FEWEST_DRAWS = 200
_MOST_CURVE_POINTS = 2000


class _Family(NamedTuple):
    """One predicted array. Each of its parts yields flat positions in it, with their draws."""

    shape: Shape
    parts: list[Callable[[], Iterator[tuple[Array, Array]]]]
    categories: Levels | None = None
    is_discrete: bool = False


def predict(fit: Fit, data: str, output_dir: Path, seed: int | None, plots: bool) -> Summary:
    target = fit.model("predict")
    config = config_of(fit.source)
    warnings: list[str] = []
    with np.errstate(all="ignore"):
        new = _read(data, target, warnings)
        prediction = Prediction(target.model, target.written, new, data)
        seed = fit.summary["params"]["seed"] if seed is None else seed
        posterior = _affordable(fit.posterior(target), prediction, warnings)
        simulation = _Simulation(prediction, target, posterior, np.random.default_rng(seed))
        families = simulation.families()
        estimates, samples = simulation.summarised(
            families, sorted({*USUAL_QUANTILES, *config.probabilities})
        )
    for each in prediction.new_levels:
        warnings.append(
            f"The fit did not have {listed(each.labels)}, so {each.name} is drawn from its prior there, once"
            " for all the rows of a level."
            + "".join(f" Did you mean '{old}' for '{new}'?" for new, old in each.respellings[:3])
        )
    if fit.summary.get("prior_only"):
        warnings.append("The run has `prior_only`, so these predictions come from the priors alone.")
    draws, stored = simulation.draws, next(iter(samples.values())).shape[:2]
    thinned = f"samples.npz holds {stored[0] * stored[1]:,} of the draws, and the estimates use them all."
    variables = {
        name: {
            "elements": element_names(name, own.shape),
            "discrete": own.is_discrete,
            "labels": _labels(own),
        }
        for name, own in families.items()
    }
    summary = {
        "command": "predict",
        "name": fit.summary["name"],
        "method": "predict",
        "params": {"seed": seed, "data": data, "chains": draws.points.shape[1]},
        "run": str(fit.run.folder),
        "kind": draws.kind,
        "draws": draws.count,
        "coverage": config.coverage,
        "acceptance_rate": None,
        "variables": {name: each for name, each in variables.items() if name not in prediction.derived},
        "derived": {name: variables[name]["elements"] for name in prediction.derived},
        "quantities": {},
        "observed": None,
        "estimates": estimates,
        "results": {},
        "warnings": warnings,
        "notes": [thinned] if stored[0] * stored[1] < draws.count else [],
    }
    curves = _curves(prediction, new, summary, samples) if plots else {}
    checks = [*fit.inherited_checks(), _finite_check(estimates)]
    tables = {"predictions.csv": estimates_csv(summary)}
    return write_result(
        output_dir, f"{summary['name']}_predict", summary, checks, fit, tables, samples, curves
    )


def _spread(draws: Draws, most: int) -> Array:
    """The flat positions of evenly spaced draws, as (chains, draws)."""
    chains, length = draws.points.shape[1:]
    return np.asarray(
        np.add.outer(shown_draws(chains, most) * length, shown_draws(length, max(most // chains, 1)))
    )


def _affordable(draws: Draws, prediction: Prediction, warnings: list[str]) -> Draws:
    size = sum(each.node.size for each in prediction.new_levels)
    most = max(_MOST_OF_NEW_LEVELS // max(size, 1), _FEWEST_DRAWS)
    if draws.count <= most:
        return draws
    kept = _spread(draws, most)
    warnings.append(
        f"With so many new levels, only {kept.size:,} of the {draws.count:,} draws are used, so the errors"
        " are larger. To use more, split the file by level."
    )
    log_weights = None if draws.log_weights is None else draws.log_weights[kept.ravel()]
    return replace(draws, points=draws.flat[:, kept], log_weights=log_weights)


def _labels(family: _Family) -> tuple[str, ...] | None:
    return family.categories.names if family.categories and family.categories.numbers is None else None


def _read(data: str, target: ModelTarget, warnings: list[str]) -> dict[str, Column]:
    """The new rows, with their columns named as the model names them."""
    fitted = target.written.columns
    # Reading it explains any other fault, but its advice on a missing file is for configs.
    with suppress(OSError, RuntimeError):
        if not Inputs().path_of(data).exists():
            raise InvalidInput(f"There is no file '{data}'. Give --data its path from the current folder.")
    keys = DataKeys.model_construct(data=data, text=[], encoding=None)
    columns = loading.load(keys, (), Inputs(), warnings)
    alike = {folded(name): name for name in fitted}
    if text := [name for name in columns if (own := alike.get(folded(name))) and fitted[own].is_text]:
        columns = loading.load(keys.model_copy(update={"text": text}), (), Inputs(), [])
    return loading.renamed_to_match(columns, [name for name in fitted if name not in columns], warnings)


class _Simulation:
    """The posterior draws with those of any new levels, which together make one longer point."""

    def __init__(
        self, prediction: Prediction, target: ModelTarget, draws: Draws, rng: np.random.Generator
    ) -> None:
        self.draws, self._prediction, self._rng = draws, prediction, rng
        sizes = [target.dimension, *(each.node.size for each in prediction.new_levels)]
        ends = np.cumsum([0, *sizes]).tolist()
        self._point = placeholder((ends[-1],))
        inputs = [target.point, *(each.node for each in prediction.new_levels)]
        self._moved = {
            node: vectors.take(self._point, slice(*ends[n : n + 2])) for n, node in enumerate(inputs)
        }
        self._points = np.zeros((ends[-1], draws.count))
        self._points[: target.dimension] = draws.flat
        for each, start in zip(prediction.new_levels, ends[1:], strict=False):
            prior = each.prior.with_parameters(substitute(each.prior.parameters, self._moved))
            whole = self._in_blocks(
                partial(drawn, prior.sampler(self._point, each.shape), rng, shape=each.shape),
                each.shape,
                each.positions,
            )
            self._points[start : start + each.node.size] = whole

    def _in_blocks(self, function: Callable[..., Array], shape: Shape, kept: Array) -> Array:
        """Some elements of a value that can only be computed whole."""
        step = max(_NUMBERS_AT_ONCE // int(np.prod(shape)), 1)
        blocks = (self._points[:, start : start + step] for start in range(0, self.draws.count, step))
        return np.hstack([function(points=points).reshape(-1, points.shape[1])[kept] for points in blocks])

    def _chunks(self, positions: Array) -> list[Array]:
        return np.array_split(
            positions, min(len(positions) * self.draws.count // _NUMBERS_AT_ONCE + 1, max(len(positions), 1))
        )

    def families(self) -> dict[str, _Family]:
        found: dict[str, _Family] = {}
        for each in self._prediction.responses:
            is_discrete = each.distribution.discrete and each.value is each.noise
            family = found.setdefault(each.name, _Family(each.shape, [], each.categories, is_discrete))
            family.parts.append(partial(self._of_response, each))
        for name, node in self._prediction.derived.items():
            found[name] = _Family((self._prediction.rows, *node.shape[1:]), [partial(self._of_derived, node)])
        return found

    def _of_response(self, response: Response) -> Iterator[tuple[Array, Array]]:
        found, cells = response.distribution, response.cells.ravel()
        found = found.with_parameters(substitute(found.parameters, self._moved))
        value = vectors.flattened(response.value)
        for chunk in filter(len, self._chunks(np.flatnonzero(cells < np.prod(response.shape)))):
            if isinstance(found, Univariate):
                sampler = found.rows(chunk, response.cells.shape).sampler(self._point, chunk.shape)
                noise = drawn(sampler, self._rng, self._points, chunk.shape)
            else:  # every chunk must see the same draw of the whole
                rng = np.random.default_rng([int(self._rng.bit_generator.seed_seq.entropy), int(cells[0])])  # type: ignore[attr-defined]
                whole = partial(
                    drawn, found.sampler(self._point, response.cells.shape), rng, shape=response.cells.shape
                )
                noise = self._in_blocks(whole, response.cells.shape, chunk)
            if response.value is not response.noise:
                own = placeholder(chunk.shape)
                picked = on_rows(vectors.flattened(response.noise), chunk)
                (rows,) = substitute(
                    [on_rows(response.value if len(response.value.shape) == 1 else value, chunk)],
                    {picked: own},
                )
                noise = Program([own], [rows])(noise)
            yield cells[chunk], noise

    def _of_derived(self, node: Node) -> Iterator[tuple[Array, Array]]:
        width = node.size // node.shape[0]
        (node,) = substitute([as_number(node)], self._moved)
        for rows in self._chunks(np.arange(self._prediction.rows)):
            values = Program([self._point], [on_rows(node, rows)])(self._points)
            yield (rows[:, None] * width + np.arange(width)).ravel(), values.reshape(-1, self.draws.count)

    def summarised(
        self, families: dict[str, _Family], probabilities: list[float]
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        """The estimates, and as many of the draws as can be stored."""
        draws, averaging = self.draws, Averaging(self.draws)
        size = sum(int(np.prod(family.shape)) for family in families.values())
        kept = _spread(draws, max(_MOST_STORED // size, 1))
        estimates: dict[str, Any] = {}
        samples = {}
        for name, family in families.items():
            names = element_names(name, family.shape)
            found: dict[int, dict[str, Any]] = {}
            stored = np.full((len(names), *kept.shape), np.nan)
            for cells, values in (chunk for part in family.parts for chunk in part()):
                numbers = values
                if family.categories and family.categories.numbers is not None:
                    numbers = np.where(
                        np.isnan(values), np.nan, family.categories.numbers[np.nan_to_num(values).astype(int)]
                    )
                stored[cells] = numbers[:, kept]
                own = averaging.estimates(numbers, probabilities)
                if family.categories:
                    _add_probabilities(own, values, family.categories, averaging)
                found.update(zip(cells.tolist(), own, strict=True))
            estimates.update((names[cell], found[cell]) for cell in sorted(found))
            samples[name] = np.moveaxis(stored, 0, -1).reshape(*kept.shape, *family.shape)
        if draws.log_weights is not None:
            samples["log_weight"] = draws.log_weights[kept]
        return estimates, samples


def _add_probabilities(
    estimates: list[dict[str, Any]], codes: Array, categories: Levels, averaging: Averaging
) -> None:
    for code, label in enumerate(categories.names):
        for estimate, share, error in zip(estimates, *averaging.mean(codes == code), strict=True):
            estimate.setdefault("probabilities", {})[label] = float(share)
            estimate["errors"][label] = float(error)


def _finite_check(estimates: dict[str, Any]) -> Check:
    if broken := [name for name, each in estimates.items() if each["mean"] is None]:
        message = (
            f"Not a finite number in some draws: {listed(broken)}. Those rows may lie where the model is"
            " undefined, as it is for the logarithm of a negative number."
        )
        return Check("quantities", False, len(broken), 0, message)
    return Check("quantities", True, 0, 0, "Every prediction is a finite number in every draw.")


def _curves(
    prediction: Prediction, new: dict[str, Column], summary: Summary, samples: dict[str, Array]
) -> dict[str, Array]:
    """The data of a figure for each predicted vector, if just one column of numbers varies."""
    varying = [name for name in prediction.read if len(new[name].groups[0]) > 1]
    if len(varying) != 1 or (x := new[varying[0]].numbers) is None or x.ndim > 1:
        return {}
    rows = np.argsort(x, kind="stable")[shown_draws(len(x), _MOST_CURVE_POINTS)]
    low, high = map(quantile_name, interval_of(summary))
    fitted, responses = prediction.columns, summary["variables"]
    alike = np.flatnonzero(prediction.fitted_rows_alike(but=varying[0]))
    alike = alike[shown_draws(len(alike), _MOST_CURVE_POINTS)] if len(alike) else alike
    data: dict[str, Array] = {}
    for name in [*responses, *summary["derived"]]:
        estimates = [summary["estimates"].get(f"{name}[{row}]") for row in rows]
        if not all(estimates):
            continue
        own = {"x": x[rows], "against": np.array(varying[0])}
        if name in responses and (labels := responses[name]["labels"]):
            shares = [[each["probabilities"][label] for each in estimates] for label in labels]
            own |= {"probabilities": np.array(shares), "states": np.array(labels)}
        elif name in responses and responses[name]["discrete"] and np.isin(samples[name], (0, 1)).all():
            own["probabilities"] = np.array([[each["mean"] for each in estimates]], float)
        else:
            keys = (low, "mean" if name in responses else "q50", high)
            own["band"] = np.array([[each[key] for each in estimates] for key in keys], float)
            own |= {"is_noisy": np.array(True)} if name in responses else {}
        shown = name if name in responses else next(iter(responses))
        y = fitted[shown].numbers if shown in fitted else None
        if y is not None and y.ndim == 1 and len(alike) and "states" not in own:
            old = np.asarray(fitted[varying[0]].numbers)
            own |= {"observed": y[alike], "observed_x": old[alike], "response": np.array(shown)}
        data |= {f"curves/{name}/{key}": each for key, each in own.items()}
    return data
