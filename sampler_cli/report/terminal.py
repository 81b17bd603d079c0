"""Prints summaries for people."""

from rich.console import Console
from rich.text import Text

from sampler_cli.report import ranking, results, sweep_tables, tables, wording
from sampler_cli.report.console import console, print_pairs, print_table, screen_width
from sampler_cli.store.estimates import interval_of, own_estimates
from sampler_cli.store.summary import Summary, is_cross_validation, is_sweep

_MOST_ESTIMATES = 30


def print_summary(summary: Summary) -> None:
    if is_sweep(summary):
        _print_sweep(summary)
    elif is_cross_validation(summary):
        _print_ranking(summary)
    else:
        _print_run(summary)


def _print_run(summary: Summary) -> None:
    out = console()
    calls = f", {summary['calls']:,} calls" if summary.get("calls") else ""
    out.print(wording.headline(summary) + calls, style="bold")
    for table, words in results.result_tables(summary):
        out.print()
        print_table(out, table)
        out.print(words)
    if estimates := own_estimates(summary):
        out.print()
        shown, rest = tables.shown_estimates(estimates, _MOST_ESTIMATES)
        print_table(out, tables.estimates_table(shown, interval_of(summary)))
        if rest:
            out.print(rest)
    if facts := results.facts(summary):
        out.print()
        print_pairs(out, list(facts))
    _print_ending(out, summary, wording.notes(summary))


def _print_ranking(summary: Summary) -> None:
    out = console()
    print_table(out, ranking.table(summary))
    _print_ending(out, summary, [ranking.conclusion(summary), *summary["notes"]])


def _print_ending(out: Console, summary: Summary, notes: list[str]) -> None:
    for note in notes:
        out.print(f"\n{note}")
    out.print()
    marks = {True: Text("ok", "green"), False: Text("FAIL", "bold red")}
    print_pairs(
        out, [(marks[check["passed"]], check["name"], check["message"]) for check in summary["checks"]]
    )
    out.print()
    out.print(wording.verdict(summary), style="bold green" if summary["passed"] else "bold red")
    out.print(f"Folder: {summary['folder']}", soft_wrap=True)


def _print_sweep(summary: Summary) -> None:
    out = console()
    out.print(sweep_tables.headline(summary), style="bold")
    for table in sweep_tables.sweep_blocks(summary, screen_width()):
        out.print()
        print_table(out, table, text_columns=(len(table.columns) - 1,) if "verdict" in table.columns else ())
    if legend := sweep_tables.legend(summary):
        out.print(legend)
    out.print(f"\n{sweep_tables.conclusion(summary)}", style="bold")
    out.print(f"Folder: {summary['folder']}", soft_wrap=True)
