"""Puts the diagnostics together for one run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.schema import Config
from sampler_cli.diagnostics import batches, checks, exact, mixing
from sampler_cli.diagnostics.estimates import Estimate, estimate
from sampler_cli.diagnostics.outputs import Output, rows_behind, values_of
from sampler_cli.diagnostics.series import series_of
from sampler_cli.numerics.view import shown_draws
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target

_MOST_CURVES = 6
_MOST_TESTED = 200  # elements in the `exact` check
Table = dict[str, dict[str, float]]


@dataclass
class Diagnosis:
    estimates: list[Estimate] = field(default_factory=list)
    correlations: Table = field(default_factory=dict)
    correlation_errors: Table = field(default_factory=dict)
    distance: float = math.nan
    checks: list[Check] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)


def diagnose(result: Result, target: Target, outputs: Sequence[Output], config: Config) -> Diagnosis:
    draws = result.draws
    diagnosis = Diagnosis()
    if not draws.count:
        diagnosis.checks.append(
            Check("ess", False, 0, config.checks.limit("ess", 400), f"There are no draws. {result.advice}")
        )
        return diagnosis
    charted = {
        output.name for output in sorted(outputs, key=lambda output: output.row is not None)[:_MOST_CURVES]
    }
    correlated: dict[str, Array] = {}
    for position, (output, values) in enumerate(zip(outputs, values_of(outputs, target, draws), strict=True)):
        found = estimate(output, values, lambda values: series_of(values, draws), target, config.quantiles)
        diagnosis.estimates.append(found)
        if output.name in charted and not found.undefined and output.labels is None:
            diagnosis.extras[f"running/{position}"] = _running_mean(values, draws)
            if output.row is None:
                diagnosis.extras[f"sample/{position}"] = values.ravel()[shown_draws(draws.count)]
        if found.values.get("sd", 0) > 0 and not found.constant and len(correlated) < batches.MOST_CORRELATED:
            correlated[output.name] = values.ravel()
    if len(correlated) > 1:
        tables = batches.correlations(np.stack(list(correlated.values())), draws)
        diagnosis.correlations, diagnosis.correlation_errors = (
            _by_name(list(correlated), table) for table in tables
        )

    judged = [found for found in diagnosis.estimates if not found.constant and not found.undefined]
    if draws.kind == "chains":
        diagnosis.checks += checks.r_hat_check(judged, config.checks, result.advice)
    diagnosis.checks += checks.ess_check(judged, config.checks, result.advice)
    diagnosis.checks += checks.pareto_check(judged, config.checks)
    diagnosis.checks += checks.quantities_check(diagnosis.estimates)
    rows = rows_behind(outputs, target)[:_MOST_TESTED]
    if target.reference is not None and rows:
        partitions = target.reference.partitions(target.names, rows)
        fit = exact.fit(draws, partitions, target.reference, judged, _least_size(draws, judged, rows))
        diagnosis.distance = fit.distance
        diagnosis.checks.append(checks.exact_check(fit, config.checks, result.advice))
    return diagnosis


def _least_size(draws: Draws, estimates: Sequence[Estimate], rows: Sequence[int]) -> float:
    """Stuck chains have no effective size. They are taken at face value, so that `exact` fails them too."""
    if draws.kind == "independent":
        return draws.count
    sizes = {found.output.row: checks.least_ess(found) for found in estimates}
    each = [
        sizes[row] if row in sizes else mixing.effective_size(mixing.split(draws.points[row])) for row in rows
    ]
    return float(np.fmin.reduce([*each, draws.count]))


def _by_name(names: Sequence[str], matrix: Array) -> Table:
    return {
        name: {other: value for other, value in zip(names, row, strict=True) if other != name}
        for name, row in zip(names, matrix.tolist(), strict=True)
    }


def _running_mean(values: Array, draws: Draws) -> Array:
    """Two rows: the number of draws so far, over all chains, and their mean."""
    chains, length = values.shape
    counts = np.unique(np.geomspace(1, length, 400).round().astype(int))
    sums = np.add.reduceat(values, np.concatenate([[0], counts[:-1]]), axis=1).sum(axis=0).cumsum()
    return np.stack([counts * chains, sums / (counts * chains)])
