"""The `expect` block: the user's own assertions about any number in the summary."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sampler_cli.diagnostics.estimates import MOMENT_ORDERS, USUAL_QUANTILES, quantile_name
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.result import Check

_CONDITIONS = ("within", "min", "max", "max_mcse")
_OWN_VALUE = ("mean", "value")
_WITHOUT_ERRORS = ("mcse", "ess", "ess_tail", "r_hat", "pareto_k", "upper_bound", "lower_bound")
_COUNTS = ("acceptance_rate", "draws", "evaluations", "distance")
_TABLES = ("results", "correlations", "timing")
_ERRORS_ALLOWED = 4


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
    statistics = [
        *MOMENT_ORDERS,
        *["se"] * ("maximum" in results),
        *map(quantile_name, [*USUAL_QUANTILES, *quantiles]),
    ]
    planned = []
    for subject, demands in written.items():
        with at("expect", subject):
            path = _path(subject, by_name, statistics, results)
            # A whole estimate takes wanted values by statistic; one number takes `value`.
            whole = by_name[path[1]] if path[0] == "estimates" and len(path) == 2 else None
            parts = [] if whole is None else list(whole.labels or statistics)
            for key in demands:
                if key not in (*parts, *_OWN_VALUE, *_CONDITIONS):
                    raise InvalidInput(
                        f"Unknown key '{key}'."
                        f" {suggest(key, dict.fromkeys([*parts, *_OWN_VALUE, *_CONDITIONS]))}",
                        (key,),
                    )
            conditions = {key: value for key, value in demands.items() if key in _CONDITIONS}
            wanted = {key: value for key, value in demands.items() if key not in _CONDITIONS}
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
                    Expectation(f"{subject}.{part}", _part_path(whole, part), wanted.get(key), conditions)
                )
            if subject == "acceptance_rate" and wanted and "within" not in conditions:
                raise InvalidInput("The acceptance rate has no Monte Carlo error to go by. Add `within`.")
    return planned


def _part_path(output: Output, part: str) -> tuple[str, ...]:
    return ("estimates", output.name, *["probabilities"] * (part in (output.labels or ())), part)


def _path(
    subject: str, outputs: Mapping[str, Output], statistics: Sequence[str], results: Sequence[str]
) -> tuple[str, ...]:
    subject = subject if subject in outputs else subject.removeprefix("estimates.")
    for name in sorted(outputs, key=len, reverse=True):
        if subject == name:
            return ("estimates", name)
        if subject.startswith(f"{name}."):
            part = subject[len(name) + 1 :].removeprefix("probabilities.")
            valid = [*(outputs[name].labels or statistics), *_WITHOUT_ERRORS]
            if part.startswith(("errors.", "exact.")) and part.partition(".")[2] in valid:
                return ("estimates", name, *part.split(".", 1))
            if part not in valid:
                raise InvalidInput(
                    f"{name} has no '{part}'. {suggest(part, valid)} Add quantiles under `quantiles`."
                )
            return _part_path(outputs[name], part)
    head, *rest = subject.split(".")
    if head not in (*_COUNTS, *_TABLES) or bool(rest) != (head in _TABLES):
        valid = [*outputs, *_COUNTS, *(f"results.{name}" for name in results)]
        raise InvalidInput(
            f"'{subject}' is not a reported estimate or a number in the summary. {suggest(subject, valid)}"
        )
    choices = {"results": results, "correlations": list(outputs), "timing": ["sampling"]}.get(head, [])
    for name in rest[: 2 if head == "correlations" else 1]:
        if name not in choices:
            raise InvalidInput(f"There is no '{name}' in {head}. {suggest(name, choices)}")
    return (head, *rest)


def _look_up(summary: Any, path: Sequence[str]) -> Any:
    for key in path:
        if isinstance(summary, list) and key.isdecimal() and int(key) < len(summary):
            summary = summary[int(key)]
        else:
            summary = summary.get(key) if isinstance(summary, dict) else None
    return summary


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def _value_and_error(summary: Mapping[str, Any], path: tuple[str, ...]) -> tuple[float, float]:
    value = _look_up(summary, path)
    if isinstance(value, dict):
        return _number(value.get("value")), _number(value.get("mcse"))
    if path[:2] == ("results", "statistic"):
        return _number(value), _number(_look_up(summary, (*path[:-1], "errors", path[-1])) or 0)
    if path[0] == "correlations":
        error_path = ("correlation_errors", *path[1:])
    elif path[:2] == ("results", "maximum"):
        error_path = ("estimates", *path[2:], "mcse")
    elif path[-1] == "value" or path[2:] == ("mean",):
        error_path = (*path[:-1], "mcse")
    elif path[0] == "estimates" and path[2] not in ("errors", "exact", *_WITHOUT_ERRORS):
        error_path = (*path[:2], "errors", path[-1])
    else:
        return _number(value), 0.0
    return _number(value), _number(_look_up(summary, error_path))


def judge(expectation: Expectation, summary: Mapping[str, Any]) -> Check:
    label, path, wanted, conditions = expectation
    value, error = _value_and_error(summary, path)
    if math.isnan(value):
        return Check(
            "expect", False, None, wanted, f"{label} is undefined in this run, so it cannot meet `expect`."
        )
    demands: list[tuple[bool, float, str]] = []
    if wanted is not None and "within" in conditions:
        demands.append(
            (
                abs(value - wanted) <= conditions["within"],
                wanted,
                f"within {conditions['within']:g} of {wanted:g}",
            )
        )
    elif wanted is not None and math.isnan(error):
        demands.append(
            (False, wanted, f"comparable with {wanted:g}: it has no Monte Carlo error, so add `within`")
        )
    elif wanted is not None:
        room = _ERRORS_ALLOWED * error + 1e-9 * abs(wanted)
        words = f"within {_ERRORS_ALLOWED} Monte Carlo errors of" if error else "equal to"
        demands.append((abs(value - wanted) <= room, wanted, f"{words} {wanted:g}"))
    if "min" in conditions:
        demands.append((value >= conditions["min"], conditions["min"], f"at least {conditions['min']:g}"))
    if "max" in conditions:
        demands.append((value <= conditions["max"], conditions["max"], f"at most {conditions['max']:g}"))
    if "max_mcse" in conditions:
        most = conditions["max_mcse"]
        demands.append(
            (error <= most, most, f"known to {most:g}" + ("" if error <= most else " (raise `iterations`)"))
        )
    unmet = [demand for demand in demands if not demand[0]]
    shown = f"{label} is {value:.6g}" + (f" ± {error:.2g}" if error > 0 else "")
    words = " and ".join(f"{'' if met else 'not '}{text}" for met, _, text in unmet or demands)
    ending = "." if not unmet else ". Check the target, or change `expect`."
    return Check("expect", not unmet, value, (unmet or demands)[0][1], f"{shown}, which is {words}{ending}")
