"""Finds the table among a file's rows: under any title, and above any totals or footnotes."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from operator import itemgetter

import numpy as np

from sampler_cli.data import numerals
from sampler_cli.data.columns import Column, as_float, folded
from sampler_cli.errors import InvalidInput

Rows = list[tuple[int, list[str]]]  # each with its line
_TOTALS = ("total", "totals", "grand total", "sum", "合计", "总计", "合計")
_SUMMARIES = frozenset([*_TOTALS, "subtotal", "小计", "小計", "mean", "平均", "平均值"])
_FEWEST_SUMMED = 3  # cells; the sum of fewer equals the next cell too often by chance
_HEADER_SEARCH_ROWS = 12  # titles above a table are only a few lines long


def without_blanks(rows: Iterable[tuple[int, list[str]]]) -> Rows:
    stripped = ((line, list(map(str.strip, cells))) for line, cells in rows)
    return [(line, cells) for line, cells in stripped if any(cells)]


def is_comment(cells: list[str]) -> bool:
    """Tests whether a row is a comment. One that begins with `# of`, as in `# of cases`, is a header."""
    return cells[0].startswith("# ") and not cells[0].startswith("# of ")


def columns_from(
    rows: Rows,
    origin: str,
    notes: list[str],
    labels: Collection[str],
    delimiter: str = ",",
    may_omit_first_name: bool = False,
) -> list[Column]:
    """Builds the table's columns. Those named in `labels` are left as they are written."""
    comments = {line for line, cells in rows if is_comment(cells)}
    rows = [row for row in rows if row[0] not in comments]
    if len(rows) < 2:
        raise InvalidInput(f"{origin} has no data. It needs a line of column names, and then a line per row.")
    start = _header_position(rows)
    (header_line, header), body = rows[start], rows[start + 1 :]
    header = [" ".join(name.split()) if len(name.splitlines()) > 1 else name for name in header]
    if start:
        notes.append(
            f"{origin}: the column names are taken from line {header_line}, and the lines above are skipped."
        )
    if inside := [line for line in comments if line > header_line]:  # these may be rows, labelled `# 1`
        notes.append(
            f"{origin}: {len(inside)} line(s) that begin with '# ' are skipped as comments, the first being"
            f" line {min(inside)}. To keep one, remove the space."
        )
    if all(as_float(cell) is not None for cell in header):
        raise InvalidInput(
            f"{origin}, line {header_line}: these are numbers. Add a first line of column names."
        )
    if may_omit_first_name and _has_row_names(header, body):
        header = ["", *header]  # R leaves out the name of its row names
        if delimiter == ",":  # a decimal comma in each row looks the same
            notes.append(
                f"{origin}: each row has one cell more than the header, so its first is taken for a row name,"
                " as R writes them. If numbers have decimal commas, put them in quotes."
            )
    if len(header) == 1:  # here an empty line is an empty cell, so the user is told that it is dropped
        blank = body[-1][0] - header_line - len(body) - sum(line < body[-1][0] for line in inside)
        if blank > 0:
            notes.append(f"{origin}: {blank} empty line(s) are skipped.")
    else:
        _drop_footer(body, origin, notes)
    _fit_to_header(body, header, origin, delimiter)
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InvalidInput(
            f"{origin}, line {header_line}: two columns are named '{repeated[0]}'. Rename one."
        )
    columns = _columns(header, body, origin, notes, labels, delimiter)
    return _without_unlabelled_total(columns, body[-1][0], notes)


def _fit_to_header(body: Rows, header: list[str], origin: str, delimiter: str) -> None:
    """Refuses rows with too few or too many cells, and pads those that lack only unnamed columns."""
    named = len(header) - next(count for count, cell in enumerate(reversed(header)) if cell)
    for line, cells in body:
        if len(cells) < named or any(cells[len(header) :]):
            raise InvalidInput(
                f"{origin}, line {line}: there are {len(cells)} cells for {len(header)} columns. Give each"
                f" row one cell per column, with quotes around any that holds a {delimiter!r}."
            )
        if len(cells) < len(header):
            cells += [""] * (len(header) - len(cells))


def _columns(
    header: list[str], body: Rows, origin: str, notes: list[str], labels: Collection[str], delimiter: str
) -> list[Column]:
    """Turns the rows into columns, with their numbers rewritten as plain ones."""
    lines = [line for line, _ in body]
    by_row = [cells for _, cells in body]
    by_column = (list(map(itemgetter(place), by_row)) for place in range(len(header)))
    table = [(name, cells) for name, cells in zip(header, by_column, strict=True) if name or any(cells)]
    as_written = set(map(folded, labels))
    others = {place: column for place, column in enumerate(table) if folded(column[0]) not in as_written}
    read = dict(
        zip(others, numerals.plain_cells(list(others.values()), delimiter, origin, notes), strict=True)
    )
    return [
        Column(name, read.get(place, written), (len(body),), origin, lines, written, delimiter)
        for place, (name, written) in enumerate(table)
    ]


def _has_row_names(header: list[str], body: Rows) -> bool:
    """Tests for one cell too many in every row, which is not just a separator at the end of each line.

    R's row names are all different.
    """
    return (
        all(len(cells) == len(header) + 1 for _, cells in body)
        and 2 * sum(bool(cells[-1]) for _, cells in body) > len(body)
        and len({cells[0] for _, cells in body}) == len(body)
    )


def _header_position(rows: Rows) -> int:
    """Finds the header among the first rows.

    A title or a row of group headings above it has fewer cells, or is followed by an empty line.
    """
    filled = [sum(map(bool, cells)) for _, cells in rows[:_HEADER_SEARCH_ROWS]]
    for position in range(1, len(filled) - 1):
        if any(map(numerals.is_numeral, rows[position][1])):
            break
        before, line, after = (rows[position + step][0] for step in (-1, 0, 1))
        has_numbers_below = any(map(numerals.is_numeral, rows[position + 1][1]))
        is_fuller = max(filled[:position]) < filled[position] and (
            rows[position - 1][1][0] or filled[position - 1] < filled[position] - 1
        )
        stands_apart = line > before + 1 and after == line + 1
        if (is_fuller and max(filled[:position]) == 1) or ((is_fuller or stands_apart) and has_numbers_below):
            return position
    return 0


def _drop_footer(body: Rows, origin: str, notes: list[str]) -> None:
    """Removes a final row of totals, and footnotes: lines of text alone that follow an empty line."""
    end = len(body)
    while end > 1 and not any(body[end - 1][1][1:]) and " " in body[end - 1][1][0]:
        end -= 1
    if end < len(body) and body[end][0] > body[end - 1][0] + 1:
        notes.append(f"{origin}: from line {body[end][0]} on it is skipped, as notes under the table.")
        del body[end:]
    if len(body) > 2 and body[-1][1][0].casefold().rstrip(":：") in _TOTALS:
        notes.append(f"{origin}: line {body.pop()[0]} is skipped, as a row of totals.")
    if summary := next((row for row in body if row[1][0].casefold() in _SUMMARIES), None):
        line, cells = summary
        notes.append(f"{origin}: line {line}, '{cells[0]}', counts as data. If it sums up others, remove it.")


def _without_unlabelled_total(columns: list[Column], last_line: int, notes: list[str]) -> list[Column]:
    """Looks for a last row whose numbers are all the sums of their columns.

    It is removed if it alone has no first cell. Otherwise it may be data, and is only pointed out.
    """
    numeric = [column for column in columns if as_float(column.cells[-1]) is not None]
    if not numeric or not all(map(_ends_in_its_sum, numeric)):
        return columns
    first = columns[0]
    above = np.arange(len(first.cells) - 1)
    found = f"{first.origin}: line {last_line} holds the sums of the rows above"
    if first.cells[-1] or not all(first.cells[:-1]):
        if len(numeric) * len(above) > _FEWEST_SUMMED:
            notes.append(f"{found}, but counts as data. If it is a total, remove it.")
        return columns
    notes.append(f"{found}, and is skipped as a row of totals. To keep it, fill in its first cell.")
    return [column.with_rows(above) for column in columns]


def _ends_in_its_sum(column: Column) -> bool:
    if column.numbers is None:
        return False
    above = column.numbers[:-1][np.isfinite(column.numbers[:-1])].tolist()
    last = column.numbers[-1]
    return bool(last and np.count_nonzero(above) >= _FEWEST_SUMMED and math.isclose(sum(above), last))
