"""A sweep's points with their repeats pooled, as numbers and as text."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from sampler_cli.report.numbers import count, plain, with_error
from sampler_cli.report.tables import Table, describe_values, table_of
from sampler_cli.store.summary import Summary

Row = dict[str, Any]
# Each measure's heading, and its digits when it has no error.
_MEASURES = {
    "acceptance_rate": ("acceptance", 3),
    "ess": ("ESS", 0),
    "ess_per_evaluation": ("ESS/evaluation", 2),
    "ess_per_second": ("ESS/s", 0),
    "autocorrelation_time": ("τ", 3),
    "distance": ("distance", 2),
    **{key: (key, 3) for key in ("mae", "rare_mae", "error", "rare_recall", "f1")},
}


def grouped(rows: Sequence[Row]) -> list[list[Row]]:
    """The repeats of each combination of values."""
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(repr(row["values"]), []).append(row)
    return list(groups.values())


def mean_and_error(numbers: Sequence[float | None]) -> tuple[float | None, float | None]:
    known = [number for number in numbers if number is not None]
    return fmean(known) if known else None, stdev(known) / math.sqrt(len(known)) if len(known) > 1 else None


def pooled(rows: Sequence[Row]) -> list[Row]:
    return [
        {
            "values": repeats[0]["values"],
            "repeats": len(repeats),
            "passed": sum(row["status"] == "passed" for row in repeats),
            **{
                key: dict(
                    zip(("value", "mcse"), mean_and_error([row.get(key) for row in repeats]), strict=True)
                )
                for key in _MEASURES
                if any(key in row for row in rows)
            },
        }
        for repeats in grouped(rows)
    ]


def sweep_table(summary: Summary) -> Table:
    # The space tells a swept setting from a measure of the same name.
    headings = {name: f"{name} " for name in summary["parameters"]}
    compares_methods = len({point["method"] for point in summary["points"]} - {None}) > 1
    shown = {key: form for key, form in _MEASURES.items() if compares_methods or key != "ess_per_second"}
    rows = [
        {headings[name]: plain(value, 4) for name, value in pool["values"].items()}
        | {heading: _cell(pool[key], digits) for key, (heading, digits) in shown.items() if key in pool}
        | {"verdict": _verdict(repeats, summary["best"])}
        for pool, repeats in zip(pooled(summary["points"]), grouped(summary["points"]), strict=True)
    ]
    return table_of([*headings.values(), *(heading for heading, _ in shown.values()), "verdict"], rows)


def _cell(measure: dict[str, float | None], digits: int) -> str:
    if measure["mcse"]:
        return with_error(measure["value"], measure["mcse"])
    return plain(measure["value"], digits) if digits else count(measure["value"])


def _verdict(repeats: list[Row], best: dict[str, Any] | None) -> str:
    failing = [row for row in repeats if row["status"] != "passed"]
    if not failing:
        return "passed (best)" if repeats[0]["values"] == best else "passed"
    checks = dict.fromkeys(name for row in failing for name in row["failed_checks"])
    words = f"failed {', '.join(checks)}" if all(row["status"] == "failed" for row in failing) else "error"
    return f"{words} in {len(failing)} of {len(repeats)}" if len(repeats) > 1 else words


def caption(point: Row) -> str:
    measures = [
        f"{_MEASURES[key][0]} {_cell({'value': point[key], 'mcse': None}, _MEASURES[key][1])}"
        for key in ("acceptance_rate", "ess", "distance", "f1")
        if point.get(key) is not None
    ]
    return f"{describe_values(point['values'])}: {'; '.join([_verdict([point], None), *measures])}."


def headline(summary: Summary) -> str:
    return f"{summary['name']}: sweep over {' and '.join(summary['parameters'])}, seed {summary['seed']}"


def legend(summary: Summary) -> str:
    return "After ± is the standard error of the mean over the repeats." if "pooled" in summary else ""


def conclusion(summary: Summary) -> str:
    if summary["best"] is None:
        return "No value passed its checks."
    measure = "effective draws per evaluation" if any(point["ess"] for point in summary["points"]) else "cost"
    measure = "F1 after rebalancing" if any("f1" in point for point in summary["points"]) else measure
    return f"Best: {describe_values(summary['best'])}, by {measure} among those that passed."
