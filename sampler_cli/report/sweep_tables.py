"""A sweep's points with their repeats pooled, as numbers and as text."""

import math
from collections.abc import Sequence
from statistics import fmean, stdev
from typing import Any

from sampler_cli.display.selection import interleaved
from sampler_cli.report.layout import Table, blocks, table_of
from sampler_cli.report.numbers import beside, count, describe_values, plain, setting, with_error
from sampler_cli.report.tables import mean_text
from sampler_cli.store.summary import Summary

Row = dict[str, Any]
_MOST_ESTIMATES = 8  # columns; sweep.csv has them all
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
    """A row for each combination of values, with its measures and estimates averaged over its repeats."""
    measures = [key for key in _MEASURES if any(key in row for row in rows)]
    return [
        {
            "values": repeats[0]["values"],
            "repeats": len(repeats),
            "passed": sum(row["status"] == "passed" for row in repeats),
            **{key: _pooled_measure(key, repeats) for key in measures},
            "estimates": {
                name: pooled_estimate([row["estimates"][name] for row in repeats if name in row["estimates"]])
                for name in estimate_names(repeats)
            },
        }
        for repeats in grouped(rows)
    ]


def _pooled_measure(key: str, repeats: Sequence[Row]) -> dict[str, float | None]:
    value, error = mean_and_error([row.get(key) for row in repeats])
    return {"value": value, "mcse": error}


def estimate_names(rows: Sequence[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row["estimates"]))


def pooled_estimate(found: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The mean of the repeats, with an error from their own errors, or from their scatter if that is larger.

    A few repeats can agree by chance, and chains that are stuck understate their own errors.
    """
    if len(found) == 1:
        return found[0]
    means, errors = ([each[key] for each in found] for key in ("mean", "mcse"))
    mean, scatter = (None, None) if None in means else mean_and_error(means)
    error = None if scatter is None or None in errors else max(scatter, math.hypot(*errors) / len(found))
    together = {"mean": mean, "mcse": error}
    for key, loosest in (("upper_bound", max), ("lower_bound", min), ("exact", max)):
        if all(key in each for each in found):
            together[key] = loosest(each[key] for each in found)
    return together


def sweep_table(summary: Summary) -> Table:
    """A row for each combination of values: the estimates, the measures of cost, and the verdict."""
    # The spaces tell a swept setting, an estimate and a measure of the same name apart.
    settings = {name: f"{name} " for name in summary["parameters"]}
    names = estimate_names(summary["points"])
    estimates = {names[place]: f" {names[place]}" for place in sorted(interleaved(names)[:_MOST_ESTIMATES])}
    compares_methods = len({point["method"] for point in summary["points"]} - {None}) > 1
    shown = {key: form for key, form in _MEASURES.items() if compares_methods or key != "ess_per_second"}
    pools = pooled(summary["points"])
    rows = [
        {settings[name]: setting(value) for name, value in pool["values"].items()}
        | {estimates[name]: mean_text(each) for name, each in pool["estimates"].items() if name in estimates}
        | {heading: _cell(pool[key], digits) for key, (heading, digits) in shown.items() if key in pool}
        | {"verdict": _verdict(repeats, summary["best"])}
        for pool, repeats in zip(pools, grouped(summary["points"]), strict=True)
    ]
    if exact := {heading: text for name, heading in estimates.items() if (text := _exact(name, pools))}:
        rows.append({settings[summary["parameters"][0]]: "exact"} | exact)
    headings = [*estimates.values(), *(heading for heading, _ in shown.values())]
    return table_of([*settings.values(), *headings, "verdict"], rows)


def _exact(name: str, pools: Sequence[Row]) -> str | None:
    """An estimate's exact value, if it is known and is the same at every point."""
    found = [pool["estimates"][name] for pool in pools if name in pool["estimates"]]
    error = min(filter(None, (each["mcse"] for each in found)), default=None)
    texts = {beside(each["exact"], error) if "exact" in each else None for each in found}
    return texts.pop() if len(texts) == 1 else None


def sweep_blocks(summary: Summary, width: int) -> list[Table]:
    """The sweep's table, in parts of about this many characters across."""
    table = sweep_table(summary)
    first_measure = next(place for place, heading in enumerate(table.columns) if heading == heading.strip())
    parts = blocks(table, len(summary["parameters"]), width, first_measure)
    return [Table(columns, [row for row in rows if any(row[1:])]) for columns, rows in parts]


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


def headline(summary: Summary) -> str:
    return f"{summary['name']}: sweep over {' and '.join(summary['parameters'])}, seed {summary['seed']}"


def legend(summary: Summary) -> str:
    sentences = []
    names = estimate_names(summary["points"])
    if "pooled" in summary:
        sentences.append("After ± is the standard error of the mean over the repeats.")
    elif names:
        sentences.append("After ± is the Monte Carlo standard error.")
    if any("ess" in point["failed_checks"] for point in summary["points"]):
        sentences.append("ESS is that of the worst variable. The ess check also judges tails and quantities.")
    if len(names) > _MOST_ESTIMATES:
        sentences.append(f"The summary has {len(names) - _MOST_ESTIMATES:,} more estimates.")
    return " ".join(sentences)


def conclusion(summary: Summary) -> str:
    if summary["best"] is None:
        return "No value passed its checks."
    measure = "effective draws per evaluation" if any(point["ess"] for point in summary["points"]) else "cost"
    measure = "F1 after rebalancing" if any("f1" in point for point in summary["points"]) else measure
    return f"Best: {describe_values(summary['best'])}, by {measure} among those that passed."
