"""Tells whether runs differ by more than their Monte Carlo errors."""

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import NormalDist
from typing import Any, NamedTuple

from sampler_cli.diagnostics.estimates import is_quantile_name
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.report.numbers import with_error
from sampler_cli.runs.sweep.comparison import least_ess
from sampler_cli.store.estimates import LOGARITHMS, has_error, own_estimates, statistic_name, statistics_of
from sampler_cli.store.settings import differing, settings_of, stored_config
from sampler_cli.store.summary import Summary, strict, verdict

FALSE_ALARMS = 0.001  # over all the comparisons together
_ROUNDING = 1e-8  # of a number's own scale: the least error, for what is computed and not drawn
_MOST_NAMED = 3  # runs in one message
Pair = tuple[int, int]  # the positions of two runs


class Number(NamedTuple):
    value: float | None
    error: float | None
    is_detail: bool = False
    size: float | None = None  # the effective sample size, if it is a probability


def _floored(error: float | None, scale: float) -> float | None:
    return None if error is None else max(error, _ROUNDING * scale)


def _of_estimate(name: str, estimate: dict[str, Any], is_discrete: bool) -> Iterator[tuple[str, Number]]:
    errors = estimate["errors"]
    size = estimate["ess"]
    if "probabilities" in estimate:
        for state, share in estimate["probabilities"].items():
            yield f"P({name} = {state})", Number(share, errors[state], size=size or math.inf)
    elif estimate.get("event"):
        yield name, Number(estimate["mean"], estimate["mcse"] or 0, size=size or math.inf)
    else:
        error = estimate["mcse"]
        yield name, Number(estimate["mean"], error and _floored(error, estimate.get("sd") or 0))
        # A quantile among ties jumps by more than its error says.
        for key in errors:
            if key in ("sd", "se") or (is_quantile_name(key) and errors[key] and not is_discrete):
                yield f"{name}.{key}", Number(estimate[key], errors[key], is_detail=True)


def _numbers(summary: Summary) -> Iterator[tuple[str, Number]]:
    results = summary["results"]
    variables = summary["variables"].values()
    discrete = {name for variable in variables if variable["discrete"] for name in variable["elements"]}
    for name, estimate in own_estimates(summary).items():
        for label, number in _of_estimate(name, estimate, name in discrete):
            is_unseen = number.size == math.inf and "observed" not in estimate
            yield label, number._replace(size=summary["draws"]) if is_unseen else number
    for name, value in results.items():
        if has_error(value):
            yield name, Number(value["value"], _floored(value["mcse"], 1 if name in LOGARITHMS else 0))
    for name, each in statistics_of(summary).items():
        yield (label := statistic_name(summary, name)), Number(each["value"], 0)
        for key in ("bias", "se", "low", "high"):
            if each["errors"][key] or key in ("bias", "se"):
                yield (
                    f"{label}.{key}",
                    Number(each[key], each["errors"][key] or _ROUNDING * abs(each["se"] or 0)),
                )
    for name, value in results.get("after", {}).items():
        spread = results["spread"]["after"][name]
        yield name, Number(value, spread and spread / math.sqrt(summary["params"]["folds"]))
    correlations = summary["correlations"]
    for first, second in itertools.combinations(sorted(correlations), 2):
        value, error = (summary[key][first].get(second) for key in ("correlations", "correlation_errors"))
        yield f"corr({first}, {second})", Number(value, _floored(error, 1), is_detail=True)


def _gap(pair: tuple[Number, Number]) -> float:
    """The difference between two numbers, in standard errors.

    The estimated error of a rare event is too small, so two shares are both judged at the less extreme one.
    """
    values = [number.value or 0.0 for number in pair]
    errors = [number.error or 0.0 for number in pair]
    if math.isclose(*values, rel_tol=1e-9, abs_tol=1e-300):
        return 0.0
    if pair[0].size and pair[1].size:
        variances = [max(value * (1 - value), 0) for value in values]
        errors = [
            error * math.sqrt(max(variances) / own) if own else math.sqrt(max(variances) / (number.size or 1))
            for number, error, own in zip(pair, errors, variances, strict=True)
        ]
    return abs(values[0] - values[1]) / error if (error := math.hypot(*errors)) else math.inf


def compare(summaries: Sequence[Summary]) -> Summary:
    tables = [
        {name: number for name, number in _numbers(summary) if None not in (number.value, number.error)}
        for summary in summaries
    ]
    holders: dict[str, list[int]] = {}
    for position, table in enumerate(tables):
        for name in table:
            holders.setdefault(name, []).append(position)
    for summary, table in zip(summaries, tables, strict=True):
        if not any(len(holders[name]) > 1 for name in table if name != "log_z"):
            raise InvalidInput(
                f"{summary['folder']} has no estimate in common with the others, so there is nothing to"
                f" compare. It has {listed(table) or 'none'}. Give the same variables the same names."
            )
    count = sum(math.comb(len(own), 2) for own in holders.values())
    limit = -NormalDist().inv_cdf(FALSE_ALARMS / 2 / count)  # Bonferroni's, which holds under any dependence
    checks = []
    conflicts: set[Pair] = set()
    for name, own in holders.items():
        if gaps := {
            (a, b): _gap((tables[a][name], tables[b][name])) for a, b in itertools.combinations(own, 2)
        }:
            checks.append(_check(name, tables, gaps, limit))
            conflicts.update(pair for pair, gap in gaps.items() if gap > limit)
    runs = _described(summaries, _odd_ones(conflicts, len(summaries)))
    warnings = []
    if failed := [run["folder"] for run in runs if run["status"] != "passed"]:
        whose = "its" if len(failed) == 1 else "their"
        warnings.append(f"{listed(failed, _MOST_NAMED)} failed a check, so {whose} errors may be wrong.")
    if alone := [
        name for name, own in holders.items() if len(own) == 1 and not tables[own[0]][name].is_detail
    ]:
        warnings.append(f"Only one run has {listed(alone)}, so that is not compared.")
    return _conclusion(checks, runs, limit, count) | {
        "name": "compare",
        "runs": runs,
        "comparisons": count,
        "warnings": warnings,
        "checks": checks,
    }


def _odd_ones(conflicts: set[Pair], count: int) -> list[int]:
    """The minority of runs without which the rest agree, if each of them differs from several of the rest.

    Where only two runs differ, nothing says which of them is at fault.
    """
    odd = []
    while conflicts:
        ((worst, times),) = Counter(itertools.chain(*sorted(conflicts))).most_common(1)
        if times < 2:
            return []
        odd.append(worst)
        conflicts = {pair for pair in conflicts if worst not in pair}
    return odd if 2 * len(odd) < count else []


def _described(summaries: Sequence[Summary], odd: list[int]) -> list[dict[str, Any]]:
    settings = differing([settings_of(stored_config(Path(each["folder"])), each) for each in summaries])
    return [
        {key: summary[key] for key in ("folder", "name", "method", "status", "acceptance_rate")}
        | {"backend": summary.get("backend", "numpy")}
        | {"ess": least_ess(summary), "settings": settings[position], "is_odd": position in odd}
        for position, summary in enumerate(summaries)
    ]


def _conclusion(
    checks: list[dict[str, Any]], runs: list[dict[str, Any]], limit: float, count: int
) -> Summary:
    allowance = (
        f"{limit:.1f} standard errors, which allows for {count:,} comparison{'s' if count > 1 else ''}"
    )
    if not (names := [check["name"] for check in checks if not check["passed"]]):
        return verdict("passed", f"The runs agree: no gap is above {allowance}.")
    message = f"The runs differ in {listed(names)}, by more than {allowance}."
    if odd := [f"run {number} ({run['folder']})" for number, run in enumerate(runs, 1) if run["is_odd"]]:
        subject = "one out is" if len(odd) == 1 else "ones out are"
        message += f" The odd {subject} {listed(odd, _MOST_NAMED)}: the other {len(runs) - len(odd)} agree."
    elif len(runs) > 2:
        message += " No run is clearly the odd one out."
    return verdict("failed", message)


def _check(
    name: str, tables: Sequence[dict[str, Number]], gaps: dict[Pair, float], limit: float
) -> dict[str, Any]:
    numbers = [table.get(name, Number(None, None)) for table in tables]
    shown = ", ".join(with_error(number.value, number.error) for number in numbers)
    pair, gap = max(gaps.items(), key=lambda item: item[1])
    where = f", between runs {pair[0] + 1} and {pair[1] + 1}" if len(tables) > 2 else ""
    return {
        "name": name,
        "passed": gap <= limit,
        "value": strict(gap),
        "limit": limit,
        "message": f"{shown}: the largest gap is {gap:.1f} standard errors{where}.",
        "values": [number.value for number in numbers],
        "errors": [number.error for number in numbers],
        "is_detail": any(number.is_detail for number in numbers),
        "between": list(pair),
    }
