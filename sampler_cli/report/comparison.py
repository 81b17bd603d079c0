"""Prints a comparison of runs: how they were set up, and then their numbers."""

from collections.abc import Callable
from typing import Any

from sampler_cli.report.console import console, print_pairs, print_table, screen_width
from sampler_cli.report.layout import Table, blocks, table_of
from sampler_cli.report.listing import describe_settings
from sampler_cli.report.numbers import MISSING, count, plain, with_error
from sampler_cli.store.summary import Summary

_MOST_NUMBERS = 30
_LONGEST_SETTINGS = 160  # characters for each run: more than in a list, since they explain the gaps
_SETTINGS = "settings that differ"


def print_comparison(summary: Summary) -> None:
    out = console()
    table = _runs_table(summary["runs"])
    text = [place for place, heading in enumerate(table.columns) if heading in (_SETTINGS, "status")]
    print_table(
        out, table, text, [place for place, heading in enumerate(table.columns) if heading != _SETTINGS]
    )
    out.print()
    print_pairs(out, [(f"run {number}", run["folder"]) for number, run in enumerate(summary["runs"], 1)])
    table = _numbers_table(summary, _side_by_side)
    if len(summary["runs"]) > 2 and len(list(blocks(table, 1, screen_width()))) > 1:  # it is too wide
        table = _numbers_table(summary, _furthest_apart)
    for position, part in enumerate(blocks(table, 1, screen_width())):
        out.print()
        print_table(out, part, (0,) if position else (0, len(part.columns) - 1))
    if (rest := len(summary["checks"]) - len(table.rows)) > 0:
        out.print(f"... and {rest} more numbers, which --json lists.")
    out.print("The gap is the largest between two runs, in standard errors.")
    out.print(f"\n{summary['message']}", style="bold green" if summary["passed"] else "bold red")


def _runs_table(runs: list[dict[str, Any]]) -> Table:
    rows = [
        {
            "run": str(number),
            _SETTINGS: describe_settings(run["settings"], _LONGEST_SETTINGS) or MISSING,
            "acceptance": plain(run["acceptance_rate"], 3),
            "ESS": count(run["ess"]),
            "status": run["status"] + (", ODD ONE OUT" if run["is_odd"] else ""),
        }
        for number, run in enumerate(runs, 1)
    ]
    return table_of(list(rows[0]), rows)


def _numbers_table(summary: Summary, values: Callable[[dict[str, Any]], dict[str, str]]) -> Table:
    """The compared numbers: first those that differ, and then the means."""
    chosen = sorted(summary["checks"], key=lambda check: (check["passed"], check["is_detail"]))
    rows = [
        {"": check["name"]} | values(check) | {"gap": _gap_text(check)} for check in chosen[:_MOST_NUMBERS]
    ]
    return table_of(list(rows[0]), rows)


def _side_by_side(check: dict[str, Any]) -> dict[str, str]:
    texts = map(with_error, check["values"], check["errors"])
    return {f"run {number}": text for number, text in enumerate(texts, 1)}


def _furthest_apart(check: dict[str, Any]) -> dict[str, str]:
    texts = list(_side_by_side(check).values())
    low, high = sorted(check["between"], key=check["values"].__getitem__)
    # The space tells the two headings apart.
    return {"from": texts[low], "in run": str(low + 1), "to": texts[high], "in run ": str(high + 1)}


def _gap_text(check: dict[str, Any]) -> str:
    gap = "inf" if check["value"] is None else f"{check['value']:.1f}"
    return f"{gap:>5}" + ("" if check["passed"] else " DIFFERS")
