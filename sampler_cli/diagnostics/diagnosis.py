"""Estimates everything that a run reports, and runs the checks on it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.schema import Config
from sampler_cli.diagnostics import batches
from sampler_cli.diagnostics.checks import ESS_LIMIT
from sampler_cli.diagnostics.estimates import USUAL_QUANTILES, Estimate, estimate
from sampler_cli.diagnostics.expectations import Expectation, allowance
from sampler_cli.diagnostics.judging import judge
from sampler_cli.diagnostics.maximum import estimate_at
from sampler_cli.diagnostics.outputs import Output, derived_values, rows_behind, values_of
from sampler_cli.diagnostics.scrambled import scrambled_series
from sampler_cli.diagnostics.series import Chains, Independent, Series
from sampler_cli.diagnostics.stacked import with_stacked_series
from sampler_cli.diagnostics.states import estimate_states
from sampler_cli.diagnostics.weighted import Cells, Plain, Replicated, SelfNormalised
from sampler_cli.display.selection import interleaved, shown_draws
from sampler_cli.errors import listed
from sampler_cli.result import Check, Draws, Remedy, Result
from sampler_cli.targets.base import Target

_MOST_CURVES = 6  # running means, as many as a figure has panels
_CURVE_POINTS = 400
_MOST_WARNINGS = 5
Table = dict[str, dict[str, float]]


@dataclass
class Diagnosis:
    estimates: list[Estimate] = field(default_factory=list)
    correlations: Table = field(default_factory=dict)
    correlation_errors: Table = field(default_factory=dict)
    distance: float = math.nan
    ess: float = math.inf  # the smallest; it is infinite if no estimate needs any, and 0 if it is undefined
    checks: list[Check] = field(default_factory=list)
    extras: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    derived: dict[str, Array] = field(default_factory=dict)  # the model's derived values, for the folder

    @property
    def warnings(self) -> list[str]:
        doubted = [found for found in self.estimates if found.warning]
        # One element speaks for its vector, so that a long one does not crowd out the other unknowns.
        firsts: dict[str, Estimate] = {}
        for found in doubted:
            firsts.setdefault(found.output.family, found)
        shown = {found.name: found.warning for found in list(firsts.values())[:_MOST_WARNINGS]}
        others = [found.name for found in doubted if found.name not in shown]
        rest = [f"The sd is in doubt for {listed(others)} too."] if others else []
        return [*shown.values(), *rest]

    def as_json(self) -> dict[str, Any]:
        """The numbers that go into the summary."""
        return {
            "estimates": {found.name: found.as_json() for found in self.estimates},
            "correlations": self.correlations,
            "correlation_errors": self.correlation_errors,
            "distance": self.distance,
        }


def diagnose(
    result: Result,
    target: Target,
    outputs: Sequence[Output],
    config: Config,
    expectations: Sequence[Expectation],
) -> Diagnosis:
    draws = result.basis or result.draws
    diagnosis = Diagnosis(derived=derived_values(outputs, target, result.draws))
    if draws.kind == "listed":
        return diagnosis
    if draws.is_empty:
        problem = "No point fell where the target has mass." if draws.count else "There are no draws."
        limit = config.checks.limit("ess", ESS_LIMIT)
        check = Check("ess", False, 0, limit, f"{problem} {result.advice}", Remedy.MORE_DRAWS)
        return replace(diagnosis, ess=0, checks=[check])
    charted = _charted(outputs, config)
    correlated: dict[str, Array] = {}
    derived = diagnosis.derived if result.basis is None else None
    for position, (output, values, series) in enumerate(
        _with_series(outputs, draws, target, config, derived)
    ):
        if result.maximum and np.isin(rows_behind([output], target), result.maximum.rows).all():
            diagnosis.estimates.append(estimate_at(result.maximum, output, target))
            continue
        found = _estimate(output, values, draws, target, config, series)
        found.allowance = allowance(found, expectations) if config.checks.is_on("expect") else 0.0
        diagnosis.estimates.append(found)
        if output.name in charted and not found.undefined and output.labels is None and draws.kind != "grid":
            diagnosis.extras[f"running/{position}"] = _running_mean(values, draws)
            if output.row is None and draws.weights is None:
                diagnosis.extras[f"sample/{position}"] = values.ravel()[shown_draws(draws.count)]
        is_varying = output.labels is None and found.values["sd"] > 0 and not output.is_redundant
        if is_varying and len(correlated) < batches.MOST_CORRELATED:
            correlated[output.name] = values.ravel()
    _correlate(diagnosis, correlated, draws)
    if draws.kind == "grid":
        _add_grid_errors(diagnosis, draws, target, outputs, config)
    log_z = result.log_z if draws.weights is not None else None
    if log_z and config.report is not None and "log_z" not in config.report:
        diagnosis.notes.append("log_z is not under `report`, so it has not been checked.")
        log_z = None
    diagnosis.checks, diagnosis.distance, diagnosis.ess, notes = judge(
        diagnosis.estimates, result, target, config.checks, log_z["mcse"] if log_z else None
    )
    diagnosis.notes += notes
    return diagnosis


def estimates_of(outputs: Sequence[Output], draws: Draws, target: Target, config: Config) -> Diagnosis:
    """The estimates alone, without checks or figures."""
    each = _with_series(outputs, draws, target, config, derived_values(outputs, target, draws))
    return Diagnosis(
        [_estimate(output, values, draws, target, config, series) for output, values, series in each]
    )


def _with_series(
    outputs: Sequence[Output], draws: Draws, target: Target, config: Config, derived: dict[str, Array] | None
) -> Iterator[tuple[Output, Array, Series | None]]:
    """Each output with its values, and with its series if that was worked out along with others."""
    values = values_of(outputs, target, draws, derived)
    stacked = with_stacked_series(values, draws, {*USUAL_QUANTILES, *config.probabilities})
    return ((output, *own) for output, own in zip(outputs, stacked, strict=True))


def _charted(outputs: Sequence[Output], config: Config) -> set[str]:
    """The outputs whose running means are drawn. Quantities come first, and imputed values are left out."""
    varying = [output for output in outputs if not output.is_redundant and not output.family.endswith("]")]
    varying.sort(key=lambda output: output.family not in config.quantities)
    names = [output.name for output in varying]
    return {names[position] for position in interleaved(names)[:_MOST_CURVES]}


def _estimate(
    output: Output, values: Array, draws: Draws, target: Target, config: Config, series: Series | None = None
) -> Estimate:
    def series_of(values: Array) -> Series:
        if draws.scrambles:
            return scrambled_series(values, draws, output.row is None)
        match draws.kind:
            case "independent":
                return Independent(values)
            case "chains":
                return Chains(values, draws)
            case "grid":
                return Cells(values, draws)
        if draws.replicates:
            return Replicated(values, draws)
        return (
            SelfNormalised(values, draws)
            if draws.known_log_z is None
            else Plain(values, draws, output.row is None)
        )

    if output.labels is not None:
        return estimate_states(output, draws, values, series_of, target)
    return estimate(output, draws, series or series_of(values), target, config.probabilities)


def _correlate(diagnosis: Diagnosis, values: dict[str, Array], draws: Draws) -> None:
    if len(values) > 1:
        tables = batches.correlations(list(values.values()), draws)
        if draws.interacting:  # batches of steps allow for the dependence between walkers
            by_step = [row.reshape(draws.points.shape[1:]).T.ravel() for row in values.values()]
            tables = tables[0], np.maximum(tables[1], batches.correlations(by_step, draws)[1])
        diagnosis.correlations, diagnosis.correlation_errors = (
            _by_name(list(values), table) for table in tables
        )


def _add_grid_errors(
    diagnosis: Diagnosis, draws: Draws, target: Target, outputs: Sequence[Output], config: Config
) -> None:
    """Set each number's error to its largest difference from the same number on the other grids."""
    errors = diagnosis.correlation_errors = {
        name: dict.fromkeys(row, 0.0) for name, row in diagnosis.correlations.items()
    }
    for rival in draws.rivals:
        if not rival.importance.any():
            for found in diagnosis.estimates:
                found.errors = dict.fromkeys(found.errors, math.inf)
            continue
        other = Diagnosis()
        correlated = {}
        for found, values in zip(diagnosis.estimates, values_of(outputs, target, rival), strict=True):
            again = _estimate(found.output, values, rival, target, config).values
            for name, value in found.values.items():
                found.errors[name] = float(np.maximum(found.errors[name], abs(again[name] - value)))
            if found.name in errors:
                correlated[found.name] = values.ravel()
        _correlate(other, correlated, rival)
        for name, row in diagnosis.correlations.items():
            errors[name] = {
                key: max(errors[name][key], abs(other.correlations[name][key] - row[key])) for key in row
            }


def _by_name(names: Sequence[str], matrix: Array) -> Table:
    return {
        name: {other: value for other, value in zip(names, row, strict=True) if other != name}
        for name, row in zip(names, matrix.tolist(), strict=True)
    }


def _running_mean(values: Array, draws: Draws) -> Array:
    """Two rows: the number of draws so far, over all chains, and their mean."""
    chains, length = values.shape
    counts = np.unique(np.geomspace(1, length, _CURVE_POINTS).round().astype(int))

    def sums(terms: Array) -> Array:
        return np.asarray(
            np.add.reduceat(terms, np.concatenate([[0], counts[:-1]]), axis=1).sum(axis=0).cumsum()
        )

    if draws.weights is None:
        return np.stack([counts * chains, sums(values) / (counts * chains)])
    plain = draws.plain_weights
    weights = (draws.weights if plain is None else plain)[None]
    totals = sums(weights) if plain is None else counts
    return np.stack([counts, sums(np.where(weights > 0, values * weights, 0)) / totals])
