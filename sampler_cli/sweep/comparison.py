"""One row for each point of a sweep, and the best of them."""

import csv
import io
import json
from collections.abc import Sequence
from statistics import fmean
from typing import Any

from sampler_cli.report.numbers import autocorrelation_time
from sampler_cli.store.summary import Summary

Row = dict[str, Any]


def row_of(values: dict[str, Any], repeat: int, summary: Summary) -> Row:
    estimates, evaluations = _compared(summary), summary.get("evaluations")
    ess = min(filter(None, (estimate["ess"] for estimate in estimates)), default=None)
    steps = summary["draws"] * summary["params"].get("thin", 1) if summary.get("kind") == "chains" else 0
    times = filter(None, (autocorrelation_time(estimate, steps) for estimate in estimates))
    return {
        "values": values,
        "repeat": repeat,
        **{key: summary.get(key) for key in ("status", "acceptance_rate")},
        "ess": ess,
        "evaluations": evaluations,
        "ess_per_evaluation": ess / evaluations if ess and evaluations else None,
        "autocorrelation_time": max(times, default=None),
        "seconds": summary.get("timing", {}).get("sampling"),
        **{key: summary.get(key) for key in ("distance", "draws", "kind")},
        "failed_checks": list(
            dict.fromkeys(check["name"] for check in summary.get("checks", []) if not check["passed"])
        ),
        **{key: summary[key] for key in ("folder", "message")},
    }


def _compared(summary: Summary) -> list[dict[str, Any]]:
    """The estimates of the variables, or of the quantities if only those are reported."""
    estimates = summary.get("estimates", {})
    elements = [name for variable in summary.get("variables", {}).values() for name in variable["elements"]]
    return [estimates[name] for name in elements if name in estimates] or list(estimates.values())


def best_of(rows: Sequence[Row]) -> dict[str, Any] | None:
    """The values with the most effective draws per evaluation, among those that passed at every repeat."""

    def efficiency(values: dict[str, Any]) -> float:
        return fmean(
            row["ess_per_evaluation"] or 1 / max(row["evaluations"], 1)
            for row in rows
            if row["values"] == values
        )

    spoilt = [row["values"] for row in rows if row["status"] != "passed"]
    return max((row["values"] for row in rows if row["values"] not in spoilt), key=efficiency, default=None)


def as_csv(rows: Sequence[Row]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for position, row in enumerate(rows):
        own = {
            key: " ".join(value) if key == "failed_checks" else value
            for key, value in row.items()
            if key != "values"
        }
        if position == 0:
            writer.writerow(map(_cell, [*row["values"], *own]))
        writer.writerow(map(_cell, [*row["values"].values(), *own.values()]))
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, list | dict):
        return json.dumps(value, ensure_ascii=False)
    # A spreadsheet would run such text as a formula.
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else value
    )
