"""The `expect` block: the user's own assertions about any number in the summary."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sampler_cli.diagnostics.bounds import confidence_bound
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.subjects import has_error, part_path, path_to, statistic_names, value_and_error
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.result import Check

_CONDITIONS = ("within", "min", "max", "max_mcse", "confidence")
_SIDES = {"min": -1, "max": 1}
_OWN_VALUE = ("mean", "value")
_ERRORS_ALLOWED = 4  # a correct run is this many Monte Carlo errors off once in about 16,000
_USUAL_CONFIDENCE = 0.95  # of the bound that a scarce event is given


class Expectation(NamedTuple):
    label: str
    path: tuple[str, ...]
    wanted: float | None
    conditions: Mapping[str, float]


def plan_expectations(
    written: Mapping[str, Mapping[str, float]],
    outputs: Sequence[Output],
    quantiles: Sequence[float],
    results: Sequence[str],
) -> list[Expectation]:
    by_name = {output.name: output for output in outputs}
    statistics = statistic_names(quantiles, results)
    planned = []
    for subject, clauses in written.items():
        with at("expect", subject):
            path = path_to(subject, by_name, statistics, results)
            # A whole estimate takes wanted values by statistic; one number takes `value`.
            whole = by_name[path[1]] if path[0] == "estimates" and len(path) == 2 else None
            parts = [] if whole is None else list(whole.labels or statistics)
            for key in clauses:
                if key not in (*parts, *_OWN_VALUE, *_CONDITIONS):
                    raise InvalidInput(
                        f"Unknown key '{key}'."
                        f" {suggest(key, dict.fromkeys([*parts, *_OWN_VALUE, *_CONDITIONS]))}",
                        (key,),
                    )
            conditions = {key: value for key, value in clauses.items() if key in _CONDITIONS}
            wanted = {key: value for key, value in clauses.items() if key not in _CONDITIONS}
            if "confidence" in conditions:
                _require_usable_confidence(conditions, path)
            if not wanted and (not conditions or "within" in conditions):
                raise InvalidInput(
                    "Say what to expect: a `mean` or `value`, a `min`, a `max` or a `max_mcse`."
                )
            for key in wanted or ["mean"]:
                if whole is None:
                    planned.append(Expectation(subject, path, wanted.get(key), conditions))
                    continue
                part = "mean" if key == "value" else key
                if part not in parts:
                    raise InvalidInput(f"Name a state, as in {subject}.{parts[0]}.")
                planned.append(
                    Expectation(f"{subject}.{part}", part_path(whole, part), wanted.get(key), conditions)
                )
            if subject == "acceptance_rate" and wanted and "within" not in conditions:
                raise InvalidInput("The acceptance rate has no Monte Carlo error to go by. Add `within`.")
    return planned


def _require_usable_confidence(conditions: Mapping[str, float], path: tuple[str, ...]) -> None:
    if not 0.5 <= conditions["confidence"] < 1:
        problem = "Give a probability from 0.5 to below 1, such as 0.95."
    elif not _SIDES.keys() & conditions.keys():
        problem = "`confidence` applies to a `min` or a `max`. Add one."
    elif not has_error(path):
        problem = "This number has no Monte Carlo error to make a bound from. Remove `confidence`."
    else:
        return
    raise InvalidInput(problem, ("confidence",))


def allowance(found: Estimate, expectations: Sequence[Expectation]) -> float:
    """For a scarce event whose confidence bound meets a limit: how far its estimate is from that limit.

    The user has then said what precision is enough, and the run has it. Otherwise this is 0.
    """
    if not found.scarce or not (keys := {"upper_bound", "lower_bound"} & found.remarks.keys()):
        return 0.0
    key, path = keys.pop(), ("estimates", found.name, "mean")
    clause = "max" if key == "upper_bound" else "min"
    side, summary = _SIDES[clause], {"estimates": {found.name: found.as_json()}}
    gaps = []
    for _, own_path, _, conditions in expectations:
        if own_path in (path, (*path[:2], key)) and clause in conditions:
            bound = confidence_bound(summary, path, side, conditions.get("confidence", _USUAL_CONFIDENCE))
            worst = max(side * bound, side * found.exact.get("mean", bound))
            gaps.append(side * (conditions[clause] - found.values["mean"]))
            if not worst <= side * conditions[clause]:
                return 0.0
    return min(gaps, default=0.0)


def _limit_clause(expectation: Expectation, key: str, summary: Mapping[str, Any]) -> tuple[bool, float, str]:
    _, path, _, conditions = expectation
    limit, side = conditions[key], _SIDES[key]
    words = f"at {'most' if side > 0 else 'least'} {limit:g}"
    if "confidence" not in conditions:
        return side * value_and_error(summary, path)[0] <= side * limit, limit, words
    bound = confidence_bound(summary, path, side, conditions["confidence"])
    reason = (
        "it has no Monte Carlo error"
        if math.isnan(bound)
        else f"its {'upper' if side > 0 else 'lower'} bound is {bound:.6g}"
    )
    words += f" with {100 * conditions['confidence']:.10g}% confidence ({reason})"
    return side * bound <= side * limit, limit, words


def narrow_margins(expectation: Expectation, summary: Mapping[str, Any]) -> list[str]:
    """A warning for each limit that is met by so little that another seed might miss it."""
    label, path, _, conditions = expectation
    value, error = value_and_error(summary, path)
    warnings = []
    for key, side in _SIDES.items():
        if key in conditions and "confidence" not in conditions and side * value <= side * conditions[key]:
            # A scarce event has no error, and is judged by the bound that is printed for it.
            bound = (
                value + 2 * side * error
                if error >= 0
                else confidence_bound(summary, path, side, _USUAL_CONFIDENCE)
            )
            if side * bound > side * conditions[key]:
                warnings.append(
                    f"{label} meets its `{key}` of {conditions[key]:g} by less than two Monte Carlo errors,"
                    " so another seed may fail. Raise `iterations`, or add `confidence` to require a margin."
                )
    return warnings


def check_expectation(expectation: Expectation, summary: Mapping[str, Any]) -> Check:
    label, path, wanted, conditions = expectation
    value, error = value_and_error(summary, path)
    if math.isnan(value):
        return Check(
            "expect", False, None, wanted, f"{label} is undefined in this run, so it cannot meet `expect`."
        )
    clauses: list[tuple[bool, float, str]] = []
    if wanted is not None and "within" in conditions:
        clauses.append(
            (
                abs(value - wanted) <= conditions["within"],
                wanted,
                f"within {conditions['within']:g} of {wanted:g}",
            )
        )
    elif wanted is not None and math.isnan(error):
        clauses.append(
            (False, wanted, f"comparable with {wanted:g}: it has no Monte Carlo error, so add `within`")
        )
    elif wanted is not None:
        tolerance = _ERRORS_ALLOWED * error + 1e-9 * abs(wanted)
        words = f"within {_ERRORS_ALLOWED} Monte Carlo errors of" if error else "equal to"
        clauses.append((abs(value - wanted) <= tolerance, wanted, f"{words} {wanted:g}"))
    clauses += [_limit_clause(expectation, key, summary) for key in _SIDES if key in conditions]
    if "max_mcse" in conditions:
        most = conditions["max_mcse"]
        clauses.append(
            (error <= most, most, f"known to {most:g}" + ("" if error <= most else " (raise `iterations`)"))
        )
    unmet = [clause for clause in clauses if not clause[0]]
    shown = f"{label} is {value:.6g}" + (f" ± {error:.2g}" if error > 0 else "")
    words = " and ".join(f"{'' if met else 'not '}{text}" for met, _, text in unmet or clauses)
    ending = "." if not unmet else ". Check the target, or change `expect`."
    return Check("expect", not unmet, value, (unmet or clauses)[0][1], f"{shown}, which is {words}{ending}")
