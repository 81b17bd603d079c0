"""The `expect` block: the user's own assertions about any number in the summary."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from sampler_cli.diagnostics.outputs import Output
from sampler_cli.diagnostics.subjects import part_path, path_to, statistic_names, value_and_error
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.result import Check

_CONDITIONS = ("within", "min", "max", "max_mcse")
_OWN_VALUE = ("mean", "value")
_ERRORS_ALLOWED = 4  # a correct run is this many Monte Carlo errors off once in about 16,000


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
    if "min" in conditions:
        clauses.append((value >= conditions["min"], conditions["min"], f"at least {conditions['min']:g}"))
    if "max" in conditions:
        clauses.append((value <= conditions["max"], conditions["max"], f"at most {conditions['max']:g}"))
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
