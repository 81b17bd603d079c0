"""A summary's table for a paper or a spreadsheet: Markdown, LaTeX or CSV. Users' names stay text in each."""

import re
import sys
from collections.abc import Iterator

from sampler_cli.data.writing import as_csv
from sampler_cli.diagnostics.estimates import is_quantile_name, quantile_name
from sampler_cli.report import ranking, results, sweep_tables, tables
from sampler_cli.report.layout import Table
from sampler_cli.store.estimates import interval_of, is_of_a_table, means_of, own_estimates
from sampler_cli.store.summary import Summary, is_cross_validation, is_sweep

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": "$<$", ">": "$>$", "±": r"$\pm$", "\n": " "}
)


def tables_of(summary: Summary) -> Iterator[Table]:
    if is_cross_validation(summary):
        yield ranking.table(summary)
    elif is_sweep(summary):
        yield from sweep_tables.sweep_blocks(summary, sys.maxsize)
    else:
        yield from (table for table, _ in results.result_tables(summary))
        estimates, _ = tables.shown_estimates(own_estimates(summary), sys.maxsize)
        if estimates:
            yield tables.estimates_table(estimates, interval_of(summary))


def markdown(summary: Summary) -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"[\\`*_\[\]<>|~$&]", r"\\\g<0>", cell).replace("\n", " ") for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    def text(table: Table) -> str:
        rule = "| :-- |" + " --: |" * (len(table.columns) - 1) + "\n"
        return line(table.columns) + rule + "".join(map(line, table.rows))

    return "\n".join(map(text, tables_of(summary)))


def latex(summary: Summary) -> str:
    """The tables as `tabular` environments, which need no package."""

    def line(cells: list[str]) -> str:
        escaped = [re.sub(r"(?<![\w.])-(?=\d)", "$-$", cell.translate(_LATEX)) for cell in cells]
        # After \\, a [ or a * would be read as part of that command.
        return ("{}" if cells[0].startswith(("[", "*")) else "") + " & ".join(escaped) + " \\\\\n"

    def text(table: Table) -> str:
        body = f"\\hline\n{line(table.columns)}\\hline\n{''.join(map(line, table.rows))}\\hline\n"
        return f"\\begin{{tabular}}{{l{'r' * (len(table.columns) - 1)}}}\n{body}\\end{{tabular}}\n"

    return "\n".join(map(text, tables_of(summary)))


def csv(summary: Summary) -> str:
    if is_cross_validation(summary):
        keys = ["name", "folder", "elpd", "se", "mcse", "p_loo", "high_k", "elpd_diff", "se_diff"]
        return as_csv([keys, *([model[key] for key in keys] for model in summary["models"])])
    if is_sweep(summary) or is_of_a_table(summary):
        return "\n".join(as_csv([table.columns, *table.rows]) for table in tables_of(summary))
    return estimates_csv(summary)


def estimates_csv(summary: Summary) -> str:
    """The estimates with all their digits, and with the error of the mean in a column of its own."""
    low, high = map(quantile_name, interval_of(summary))
    estimates = {name: each for name, each in summary["estimates"].items() if "observed" not in each}
    present = dict.fromkeys(key for each in estimates.values() for key in each)
    further = [
        key
        for key in present
        if key == "se" or (is_quantile_name(key) and key not in (low, "q05", "q50", "q95", high))
    ]
    keys = ["mean", "mcse", "sd", low, "q50", high, *further, "ess", "r_hat"]
    rows: list[list[object]] = [["name", *keys]]
    for name, each in estimates.items():
        numbers = means_of(name, each) if "probabilities" in each else {name: each}
        rows += [[label, *map(own.get, keys)] for label, own in numbers.items()]
    return as_csv(rows)


FORMATS = {"markdown": markdown, "latex": latex, "csv": csv}
