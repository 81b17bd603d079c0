"""Finds a number in a summary, and its error, by the name that a config gives it."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from sampler_cli.diagnostics.estimates import MOMENT_ORDERS, USUAL_QUANTILES, quantile_name
from sampler_cli.diagnostics.outputs import Output
from sampler_cli.errors import InvalidInput, suggest

_WITHOUT_ERRORS = ("mcse", "ess", "ess_tail", "r_hat", "pareto_k", "upper_bound", "lower_bound")
_COUNTS = ("acceptance_rate", "draws", "evaluations", "distance")
_TABLES = ("results", "correlations", "timing")


def statistic_names(quantiles: Sequence[float], results: Sequence[str]) -> list[str]:
    """The statistics that an estimate may have, given the results that the method declares."""
    of_a_maximum = ["se"] if "maximum" in results else []
    return [*MOMENT_ORDERS, *of_a_maximum, *map(quantile_name, [*USUAL_QUANTILES, *quantiles])]


def part_path(output: Output, part: str) -> tuple[str, ...]:
    """The path in the summary to one statistic of an output, or to the probability of one state."""
    if part in (output.labels or ()):
        return ("estimates", output.name, "probabilities", part)
    return ("estimates", output.name, part)


def path_to(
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
            return part_path(outputs[name], part)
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


def has_error(path: Sequence[str]) -> bool:
    """False for a number that is itself a count, a diagnostic or a bound."""
    is_diagnostic = (
        path[0] == "estimates" and len(path) > 2 and path[2] in ("errors", "exact", *_WITHOUT_ERRORS)
    )
    return path[0] not in (*_COUNTS, "timing") and not is_diagnostic


def _look_up(summary: Any, path: Sequence[str]) -> Any:
    for key in path:
        if isinstance(summary, list) and key.isdecimal() and int(key) < len(summary):
            summary = summary[int(key)]
        else:
            summary = summary.get(key) if isinstance(summary, dict) else None
    return summary


def _number(value: Any) -> float:
    return float(value) if isinstance(value, int | float) else math.nan


def value_and_error(summary: Mapping[str, Any], path: tuple[str, ...]) -> tuple[float, float]:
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
    elif path[0] == "estimates" and has_error(path):
        error_path = (*path[:2], "errors", path[-1])
    else:
        return _number(value), 0.0
    return _number(value), _number(_look_up(summary, error_path))
