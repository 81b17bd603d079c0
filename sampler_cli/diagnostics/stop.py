"""The `stop` block: how precise each estimate must be, and how far a run is from that."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from sampler_cli.config.fields import positive
from sampler_cli.config.keys import canonical
from sampler_cli.config.schema import Config
from sampler_cli.diagnostics.checks import least_ess
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.subjects import part_path, path_to, statistic_names, value_and_error
from sampler_cli.errors import InvalidInput, Key, at, suggest
from sampler_cli.formula.build import Scope
from sampler_cli.result import Check, Remedy

MEASURES = {
    "mcse": "Monte Carlo error",
    "relative_mcse": "relative Monte Carlo error",
    "ess": "effective sample size",
}
_RESULTS_WITH_ERRORS = (
    "log_z",
    "evidence_probability",
    "probability",
    "first_order",
    "total",
    "output_mean",
    "output_variance",
)
_LARGEST_SHOWN = 1e15  # iterations: a larger forecast would help nobody
_NEAR_ZERO = 0.2  # a relative error above this suggests that the true mean may be 0


class PrecisionGoal(NamedTuple):
    label: str
    path: tuple[str, ...]
    measure: str
    limit: float


class Shortfall(NamedTuple):
    """How far a run is from one of its goals."""

    factor: float  # the run would have to be this many times as long; at most 1 if all are met
    goal: PrecisionGoal
    reached: float


def plan_precision_goals(
    config: Config, outputs: Sequence[Output], results: Sequence[str], constants: Scope
) -> list[PrecisionGoal]:
    by_name = {output.name: output for output in outputs}
    statistics = statistic_names(config.probabilities, results)
    goals: dict[tuple[tuple[str, ...], str], PrecisionGoal] = {}
    paths: dict[str, tuple[str, ...]]
    # What is asked by name comes last, and so replaces what is asked of all.
    for key, subject, measure, written in sorted(_entries(config.stop), key=lambda entry: bool(entry[1])):
        with at("stop", *key):
            limit = positive(written, constants)
            subject = f"results.{subject}" if subject in results and subject not in by_name else subject
            chosen = [output for output in outputs if subject in ("", output.family, output.name)]
            if chosen and measure == "ess":
                paths = {output.name: ("estimates", output.name) for output in chosen}
            elif chosen:
                paths = {
                    f"{output.name}.{part}" if output.labels else output.name: part_path(output, part)
                    for output in chosen
                    for part in output.labels or ["mean"]
                }
            elif not subject:
                raise InvalidInput("No estimate is reported, so name a result, as in {mcse: {log_z: 0.01}}.")
            else:
                paths = {subject: _path_with_error(path_to(subject, by_name, statistics, results), measure)}
        goals |= {
            (path, measure): PrecisionGoal(label, path, measure, limit) for label, path in paths.items()
        }
    return list(goals.values())


def _entries(written: Mapping[str, Any]) -> Iterator[tuple[Key, str, str, Any]]:
    """Each goal's key, subject, measure and limit. The block may nest names in measures, or the reverse."""
    for outer, value in written.items():
        if canonical(outer) in MEASURES:
            for name, limit in value.items() if isinstance(value, dict) else [("", value)]:
                yield ((outer, name) if name else (outer,)), name, canonical(outer), limit
            continue
        for inner, limit in value.items() if isinstance(value, dict) else [(outer, value)]:
            if canonical(inner) not in MEASURES:
                raise InvalidInput(f"Unknown key '{inner}'. {suggest(inner, MEASURES)}", ("stop", outer))
            yield (outer, inner), outer, canonical(inner), limit


def _path_with_error(path: tuple[str, ...], measure: str) -> tuple[str, ...]:
    if measure == "ess":
        raise InvalidInput("Only a variable or a quantity has an ESS. Ask for an `mcse` here.")
    is_result = path[0] == "results" and path[1] in (*_RESULTS_WITH_ERRORS, "statistic")
    if not is_result and path[0] not in ("estimates", "correlations"):
        raise InvalidInput(
            "This number has no Monte Carlo error. Name an estimate, or a result such as log_z."
        )
    return path


def shortfall(
    goals: Sequence[PrecisionGoal], estimates: Sequence[Estimate], summary: Mapping[str, Any]
) -> Shortfall:
    """The shortfall of the number that is furthest from its goal."""
    by_name = {found.name: found for found in estimates}
    each = []
    for goal in goals:
        if goal.measure == "ess":
            found = by_name.get(goal.label)
            reached = math.nan if found is None else math.inf if found.constant else least_ess(found)
            factor = goal.limit / reached if reached > 0 else math.inf
        else:
            value, reached = value_and_error(summary, goal.path)
            if goal.measure == "relative_mcse" and reached:
                reached = reached / abs(value) if value else math.inf
            factor = min(reached / goal.limit, 1e100) ** 2 if reached < math.inf else math.inf
        each.append(Shortfall(factor, goal, reached))
    return max(each, key=lambda found: found.factor)


def stop_check(worst: Shortfall, size: int, advice: str) -> Check:
    factor, (label, _, measure, limit), reached = worst
    shown = f"{reached:,.0f}" if measure == "ess" else f"{reached:.2g}"
    state = (
        f"the {MEASURES[measure]} of {label} is {shown if factor < math.inf else 'undefined'}, against"
        f" {limit:g}"
    )
    if factor <= 1:
        message = f"It reached the precision asked for at {size:,} iterations: {state}."
    else:
        forecast = size * factor
        needed = f" It would take about {float(f'{forecast:.2g}'):,.0f}." if forecast < _LARGEST_SHOWN else ""
        is_near_zero = measure == "relative_mcse" and reached > _NEAR_ZERO
        near_zero = " For a mean near 0, ask for an `mcse`." if is_near_zero else ""
        message = f"After {size:,} iterations, {state}.{needed} {advice}{near_zero}"
    return Check("stop", factor <= 1, reached, limit, message, Remedy.HIGHER_CAP)
