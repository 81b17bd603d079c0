"""`predict`: reads the new rows, and writes the folder of their predictions."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sampler_cli.analysis.curves import curves_of
from sampler_cli.analysis.results import write_result
from sampler_cli.analysis.simulation import Simulation, affordable
from sampler_cli.config.inputs import Inputs
from sampler_cli.data import loading
from sampler_cli.data.columns import Column, folded
from sampler_cli.data.keys import DataKeys
from sampler_cli.diagnostics.estimates import USUAL_QUANTILES
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.models.new_levels import NewLevels
from sampler_cli.models.predicting import Prediction
from sampler_cli.report.exported import estimates_csv
from sampler_cli.result import Check
from sampler_cli.store.fits import Fit, config_of
from sampler_cli.store.summary import Summary
from sampler_cli.targets.base import element_names
from sampler_cli.targets.model import ModelTarget

_MOST_RESPELLINGS = 3  # that one warning points out


def predict(fit: Fit, data: str, output_dir: Path, seed: int | None, plots: bool) -> Summary:
    target = fit.model("predict")
    config = config_of(fit.source)
    warnings: list[str] = []
    with np.errstate(all="ignore"):
        new = _read(data, target, warnings)
        prediction = Prediction(target.model, target.written, new, data)
        seed = fit.summary["params"]["seed"] if seed is None else seed
        posterior = affordable(fit.posterior(target), prediction, warnings)
        simulation = Simulation(prediction, target, posterior, np.random.default_rng(seed))
        arrays = simulation.predicted()
        estimates, samples = simulation.summarised(arrays, sorted({*USUAL_QUANTILES, *config.probabilities}))
    warnings += map(_new_levels_warning, prediction.new_levels)
    if fit.summary.get("prior_only"):
        warnings.append("The run has `prior_only`, so these predictions come from the priors alone.")
    draws = simulation.draws
    stored = math.prod(next(iter(samples.values())).shape[:2])
    thinned = f"samples.npz holds {stored:,} of the draws, and the estimates use them all."
    variables = {
        name: {
            "elements": element_names(name, own.shape),
            "discrete": own.is_discrete,
            "labels": own.labels,
        }
        for name, own in arrays.items()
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
        "notes": [thinned] if stored < draws.count else [],
    }
    curves = curves_of(prediction, summary, samples) if plots else {}
    checks = [*fit.inherited_checks(), _finite_check(estimates)]
    tables = {"predictions.csv": estimates_csv(summary)}
    return write_result(
        output_dir, f"{summary['name']}_predict", summary, checks, fit, tables, samples, curves or None
    )


def _new_levels_warning(added: NewLevels) -> str:
    hints = (f" Did you mean '{old}' for '{new}'?" for new, old in added.respellings[:_MOST_RESPELLINGS])
    return (
        f"The fit did not have {listed(added.labels)}, so {added.name} is drawn from its prior there, once"
        f" for all the rows of a level.{''.join(hints)}"
    )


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


def _finite_check(estimates: dict[str, Any]) -> Check:
    if broken := [name for name, each in estimates.items() if each["mean"] is None]:
        message = (
            f"Not a finite number in some draws: {listed(broken)}. Those rows may lie where the model is"
            " undefined, as it is for the logarithm of a negative number."
        )
        return Check("quantities", False, len(broken), 0, message)
    return Check("quantities", True, 0, 0, "Every prediction is a finite number in every draw.")
