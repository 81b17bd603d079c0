"""One row for each point of a sweep, and the best of them."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

from sampler_cli.data import writing
from sampler_cli.report.numbers import autocorrelation_time
from sampler_cli.report.sweep_tables import estimate_names, grouped
from sampler_cli.store.estimates import point_estimates
from sampler_cli.store.exporting import as_cell
from sampler_cli.store.summary import Summary

Row = dict[str, Any]


def row_of(values: dict[str, Any], repeat: int, summary: Summary) -> Row:
    estimates = _compared(summary)
    evaluations = summary.get("evaluations")
    ess = least_ess(summary)
    steps = summary["draws"] * summary["params"].get("thin", 1) if summary.get("kind") == "chains" else 0
    times = filter(None, (autocorrelation_time(estimate, steps) for estimate in estimates))
    seconds = summary.get("timing", {}).get("sampling")
    return {
        "values": values,
        "repeat": repeat,
        "method": summary.get("results", {}).get("chosen", summary.get("method")),
        **{key: summary.get(key) for key in ("status", "acceptance_rate")},
        "ess": ess,
        "evaluations": evaluations,
        "calls": summary.get("calls"),
        "ess_per_evaluation": ess / evaluations if ess and evaluations else None,
        "autocorrelation_time": max(times, default=None),
        "seconds": seconds,
        "ess_per_second": ess / seconds if ess and seconds else None,
        **{key: summary.get(key) for key in ("distance", "draws", "kind", "backend")},
        "failed_checks": list(
            dict.fromkeys(check["name"] for check in summary.get("checks", []) if not check["passed"])
        ),
        **{key: summary[key] for key in ("folder", "message")},
        **summary.get("results", {}).get("after", {}),
        "estimates": point_estimates(summary),
    }


def least_ess(summary: Summary) -> float | None:
    return min(filter(None, (estimate["ess"] for estimate in _compared(summary))), default=None)


def _compared(summary: Summary) -> list[dict[str, Any]]:
    """The estimates of the variables, or of the quantities if only those are reported."""
    estimates = summary.get("estimates", {})
    elements = [name for variable in summary.get("variables", {}).values() for name in variable["elements"]]
    return [estimates[name] for name in elements if name in estimates] or list(estimates.values())


def best_of(rows: Sequence[Row]) -> dict[str, Any] | None:
    """The best values that always passed: by effective draws per evaluation, or after rebalancing by F1."""

    def efficiency(repeats: list[Row]) -> float:
        return fmean(
            (row["f1"] or 0) if "f1" in row else row["ess_per_evaluation"] or 1 / max(row["evaluations"], 1)
            for row in repeats
        )

    passing = [repeats for repeats in grouped(rows) if all(row["status"] == "passed" for row in repeats)]
    return max(passing, key=efficiency)[0]["values"] if passing else None


def as_csv(rows: Sequence[Row]) -> str:
    keys = [
        key
        for key in dict.fromkeys(key for row in rows for key in row)
        if key not in ("values", "estimates")
        and (key not in ("method", "backend") or key not in rows[0]["values"])
    ]
    numbers = [(name, key) for name in estimate_names(rows) for key in ("mean", "mcse")]
    lines = [
        [
            *row["values"].values(),
            *(" ".join(row[key]) if key == "failed_checks" else row.get(key) for key in keys),
            *(row["estimates"].get(name, {}).get(key) for name, key in numbers),
        ]
        for row in rows
    ]
    header = [*rows[0]["values"], *keys, *map(".".join, numbers)]
    return writing.as_csv([header, *(map(as_cell, line) for line in lines)])
