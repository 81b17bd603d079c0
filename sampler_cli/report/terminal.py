"""Prints summaries for people."""

import sys
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sampler_cli.display.selection import most_telling
from sampler_cli.report import sweep_tables, tables
from sampler_cli.store.summary import Summary

_MOST_ESTIMATES = 30


def console() -> Console:
    # Users' text stays text, and a log file gets whole lines.
    width = None if sys.stdout.isatty() else 10_000
    return Console(markup=False, emoji=False, highlight=False, width=width)


def print_table(out: Console, table: tables.Table, text_columns: tuple[int, ...] = (0,)) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, column in enumerate(table.columns):
        drawn.add_column(
            Text(column), justify="left" if position in text_columns else "right", overflow="fold"
        )
    for row in table.rows:
        drawn.add_row(*map(Text, row))
    out.print(drawn)


def print_pairs(out: Console, pairs: list[tuple[Any, ...]]) -> None:
    grid = RichTable.grid(padding=(0, 2))
    for _ in pairs[0] if pairs else ():
        grid.add_column(overflow="fold")
    for pair in pairs:
        grid.add_row(*(cell if isinstance(cell, Text) else Text(cell) for cell in pair))
    for line in out.render_lines(grid, pad=False):
        out.print(
            Text.assemble(*((piece.text, piece.style or "") for piece in line)).markup.rstrip(), markup=True
        )


def print_run(summary: Summary) -> None:
    out = console()
    out.print(tables.headline(summary), style="bold")
    for table, words in tables.result_tables(summary):
        out.print()
        print_table(out, table)
        out.print(words)
    if estimates := tables.own_estimates(summary):
        out.print()
        print_table(out, tables.estimates_table(_shown_estimates(estimates)))
        if len(estimates) > _MOST_ESTIMATES:
            out.print(
                f"... and {len(estimates) - _MOST_ESTIMATES} more in summary.json. Choose some with `report`."
            )
    if facts := tables.facts(summary):
        out.print()
        print_pairs(out, list(facts))
    for note in tables.notes(summary):
        out.print(f"\n{note}")
    out.print()
    marks = {True: Text("ok", "green"), False: Text("FAIL", "bold red")}
    print_pairs(
        out, [(marks[check["passed"]], check["name"], check["message"]) for check in summary["checks"]]
    )
    out.print()
    out.print(tables.VERDICTS[summary["status"]], style="bold green" if summary["passed"] else "bold red")
    out.print(f"Folder: {summary['folder']}", soft_wrap=True)


def _shown_estimates(estimates: dict[str, Any]) -> dict[str, Any]:
    names = list(estimates)
    return {
        names[position]: estimates[names[position]]
        for position in sorted(most_telling(names)[:_MOST_ESTIMATES])
    }


def print_sweep(summary: Summary) -> None:
    out = console()
    out.print(f"{sweep_tables.headline(summary)}\n", style="bold")
    table = sweep_tables.sweep_table(summary)
    print_table(out, table, text_columns=(len(table.columns) - 1,))
    if legend := sweep_tables.legend(summary):
        out.print(legend)
    out.print(f"\n{sweep_tables.conclusion(summary)}", style="bold")
    out.print(f"Folder: {summary['folder']}", soft_wrap=True)


def print_comparison(summary: Summary) -> None:
    out = console()
    print_pairs(out, [(f"run {n}", run["method"], run["folder"]) for n, run in enumerate(summary["runs"], 1)])
    out.print()
    table = tables.comparison_table(summary, _MOST_ESTIMATES)
    print_table(out, table, text_columns=(0, len(table.columns) - 1))
    if (rest := len(summary["checks"]) - len(table.rows)) > 0:
        out.print(f"... and {rest} more numbers, which --json lists.")
    out.print(f"\n{summary['message']}", style="bold green" if summary["passed"] else "bold red")
