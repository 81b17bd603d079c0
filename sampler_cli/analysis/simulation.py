"""Draws and summarises a prediction, a few rows at a time."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.diagnostics.averaging import Averaging
from sampler_cli.display.selection import shown_draws
from sampler_cli.distributions.base import Sampler, Univariate
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Levels, Node, substitute
from sampler_cli.formula.ops import as_number, placeholder
from sampler_cli.formula.passes.slicing import on_rows
from sampler_cli.models.predicting import Prediction, Response
from sampler_cli.models.replicating import drawn
from sampler_cli.result import Draws
from sampler_cli.targets.base import element_names
from sampler_cli.targets.model import ModelTarget

_NUMBERS_AT_ONCE = 1 << 21
_MOST_STORED = 20_000_000  # numbers; beyond them the draws are thinned, though the estimates use them all
_MOST_OF_NEW_LEVELS = 20_000_000  # numbers, which are held throughout since any row may need them
_FEWEST_DRAWS = 200


class Predicted(NamedTuple):
    """One predicted array. Each of its parts yields flat positions in it, with their draws."""

    shape: Shape
    parts: list[Callable[[], Iterator[tuple[Array, Array]]]]
    categories: Levels | None = None
    is_discrete: bool = False

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The names of its categories, if they are text."""
        return self.categories.names if self.categories and self.categories.numbers is None else None


def _evenly_spaced(draws: Draws, most: int) -> Array:
    """The flat positions of evenly spaced draws, as (chains, draws)."""
    chains, length = draws.points.shape[1:]
    return np.asarray(
        np.add.outer(shown_draws(chains, most) * length, shown_draws(length, max(most // chains, 1)))
    )


def affordable(draws: Draws, prediction: Prediction, warnings: list[str]) -> Draws:
    """The posterior draws, thinned if those of the new levels would not fit in memory."""
    size = sum(each.node.size for each in prediction.new_levels)
    most = max(_MOST_OF_NEW_LEVELS // max(size, 1), _FEWEST_DRAWS)
    if draws.count <= most:
        return draws
    kept = _evenly_spaced(draws, most)
    warnings.append(
        f"With so many new levels, only {kept.size:,} of the {draws.count:,} draws are used, so the errors"
        " are larger. To use more, split the file by level."
    )
    log_weights = None if draws.log_weights is None else draws.log_weights[kept.ravel()]
    return replace(draws, points=draws.flat[:, kept], log_weights=log_weights)


class Simulation:
    """The posterior draws with those of any new levels, which together make one longer point."""

    def __init__(
        self, prediction: Prediction, target: ModelTarget, draws: Draws, rng: np.random.Generator
    ) -> None:
        self.draws = draws
        self._prediction = prediction
        self._rng = rng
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
            sampler = prior.sampler(self._point, each.shape)
            self._points[start : start + each.node.size] = self._drawn_whole(
                sampler, rng, each.shape, each.positions
            )

    def _drawn_whole(self, sampler: Sampler, rng: np.random.Generator, shape: Shape, kept: Array) -> Array:
        """Some elements of a value that can only be drawn whole, which is done a few draws at a time."""
        step = max(_NUMBERS_AT_ONCE // int(np.prod(shape)), 1)
        blocks = (self._points[:, start : start + step] for start in range(0, self.draws.count, step))
        return np.hstack(
            [drawn(sampler, rng, points, shape).reshape(-1, points.shape[1])[kept] for points in blocks]
        )

    def _chunks(self, positions: Array) -> list[Array]:
        return np.array_split(
            positions, min(len(positions) * self.draws.count // _NUMBERS_AT_ONCE + 1, max(len(positions), 1))
        )

    def predicted(self) -> dict[str, Predicted]:
        found: dict[str, Predicted] = {}
        for each in self._prediction.responses:
            is_discrete = each.distribution.discrete and each.value is each.noise
            array = found.setdefault(each.name, Predicted(each.shape, [], each.categories, is_discrete))
            array.parts.append(partial(self._of_response, each))
        for name, node in self._prediction.derived.items():
            found[name] = Predicted(
                (self._prediction.rows.count, *node.shape[1:]), [partial(self._of_derived, node)]
            )
        return found

    def _of_response(self, response: Response) -> Iterator[tuple[Array, Array]]:
        cells, shape = response.cells.ravel(), response.cells.shape
        found = response.distribution.with_parameters(
            substitute(response.distribution.parameters, self._moved)
        )
        # Every chunk of a multivariate response must see the same draw of the whole.
        seed = None if isinstance(found, Univariate) else self._rng.integers(2**63)
        for chunk in filter(len, self._chunks(np.flatnonzero(cells < np.prod(response.shape)))):
            if isinstance(found, Univariate):
                sampler = found.rows(chunk, shape).sampler(self._point, chunk.shape)
                noise = drawn(sampler, self._rng, self._points, chunk.shape)
            else:
                noise = self._drawn_whole(
                    found.sampler(self._point, shape), np.random.default_rng(seed), shape, chunk
                )
            yield cells[chunk], _in_column_units(response, chunk, noise)

    def _of_derived(self, node: Node) -> Iterator[tuple[Array, Array]]:
        width = node.size // node.shape[0]
        (node,) = substitute([as_number(node)], self._moved)
        for rows in self._chunks(np.arange(self._prediction.rows.count)):
            values = Program([self._point], [on_rows(node, rows)])(self._points)
            yield (rows[:, None] * width + np.arange(width)).ravel(), values.reshape(-1, self.draws.count)

    def summarised(
        self, arrays: dict[str, Predicted], probabilities: list[float]
    ) -> tuple[dict[str, Any], dict[str, Array]]:
        """The estimates, and as many of the draws as can be stored."""
        draws, averaging = self.draws, Averaging(self.draws)
        size = sum(int(np.prod(array.shape)) for array in arrays.values())
        kept = _evenly_spaced(draws, max(_MOST_STORED // size, 1))
        estimates: dict[str, Any] = {}
        samples = {}
        for name, array in arrays.items():
            names = element_names(name, array.shape)
            found: dict[int, dict[str, Any]] = {}
            stored = np.full((len(names), *kept.shape), np.nan)
            for cells, values in (chunk for part in array.parts for chunk in part()):
                numbers = values
                if array.categories and array.categories.numbers is not None:
                    numbers = np.where(
                        np.isnan(values), np.nan, array.categories.numbers[np.nan_to_num(values).astype(int)]
                    )
                stored[cells] = numbers[:, kept]
                own = averaging.estimates(numbers, probabilities)
                if array.categories:
                    _add_probabilities(own, values, array.categories, averaging)
                found.update(zip(cells.tolist(), own, strict=True))
            estimates.update((names[cell], found[cell]) for cell in sorted(found))
            samples[name] = np.moveaxis(stored, 0, -1).reshape(*kept.shape, *array.shape)
        if draws.log_weights is not None:
            samples["log_weight"] = draws.log_weights[kept]
        return estimates, samples


def _in_column_units(response: Response, elements: Array, noise: Array) -> Array:
    """Undoes the formula on the left of ~, for the draws of some elements."""
    if response.value is response.noise:
        return noise
    width = response.noise.size // response.noise.shape[0]
    rows, among = np.unique(elements // width, return_inverse=True)
    places = among * width + elements % width
    own = placeholder((len(rows), *response.noise.shape[1:]))
    value = substitute([on_rows(response.value, rows)], {on_rows(response.noise, rows): own})
    whole_rows = np.zeros((own.size, noise.shape[-1]))
    whole_rows[places] = noise
    values = Program([own], value)(whole_rows.reshape(*own.shape, -1))
    return np.asarray(values.reshape(whole_rows.shape)[places])


def _add_probabilities(
    estimates: list[dict[str, Any]], codes: Array, categories: Levels, averaging: Averaging
) -> None:
    for code, label in enumerate(categories.names):
        for estimate, share, error in zip(estimates, *averaging.mean(codes == code), strict=True):
            estimate.setdefault("probabilities", {})[label] = float(share)
            estimate["errors"][label] = float(error)
