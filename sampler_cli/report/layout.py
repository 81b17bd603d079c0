"""Tables of text, and how a wide one is split."""

from collections.abc import Iterator
from typing import NamedTuple

from rich.cells import cell_len

from sampler_cli.report.numbers import MISSING

_GAP = 2  # characters between columns


class Table(NamedTuple):
    columns: list[str]
    rows: list[list[str]]


def table_of(columns: list[str], rows: list[dict[str, str]]) -> Table:
    """A table of these rows, without the columns that would be empty."""
    used = [column for column in columns if any(row.get(column, MISSING) != MISSING for row in rows)]
    return Table(used, [[row.get(column, "") for column in used] for row in rows])


def blocks(table: Table, leading: int, width: int, split_at: int | None = None) -> Iterator[Table]:
    """Split a table by columns, into tables that fit this many characters where they can.

    Each repeats the `leading` columns. The last column, which is a verdict, ends the first table. If any
    split is needed, one comes before the column at `split_at`.
    """
    lines = [table.columns, *table.rows]
    *widths, verdict = (max(map(cell_len, column)) + _GAP for column in zip(*lines, strict=True))
    room = width + _GAP - sum(widths[:leading])
    groups: list[list[int]] = [[]]
    used = verdict
    for position in range(leading, len(widths)):
        is_at_split = position == split_at and sum(widths[leading:]) + verdict > room
        if groups[-1] and (is_at_split or used + widths[position] > room):
            groups.append([])
            used = 0
        groups[-1].append(position)
        used += widths[position]
    groups[0].append(len(widths))
    for group in groups:
        columns, *rows = ([line[position] for position in (*range(leading), *group)] for line in lines)
        yield Table(columns, rows)
