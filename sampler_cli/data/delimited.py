"""Tables in text files: commas, semicolons or tabs, as spreadsheets and R write them."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from sampler_cli.data.columns import Column, as_float, is_missing
from sampler_cli.errors import InvalidInput

Rows = list[tuple[int, list[str]]]  # each with its line
_DELIMITERS = "\t;,"
_TOTALS = ("total", "totals", "grand total", "sum", "合计", "总计")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")


def read_delimited(text: str, origin: str, notes: list[str]) -> list[Column]:
    """What had to be assumed is added to `notes`."""
    stated = re.match(r'"?sep=(.)"?[^\n]*', text)
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _likeliest_delimiter(text)
    rows = _rows(text, delimiter, origin)
    if len(rows) < 2:
        raise InvalidInput(f"{origin} has no data. It needs a line of column names, and then a line per row.")
    start = _header_position(rows)
    (header_line, header), body = rows[start], rows[start + 1 :]
    if start:
        notes.append(
            f"{origin}: the column names are taken from line {header_line}, and the lines above are skipped."
        )
    if all(as_float(cell) is not None for cell in header):
        raise InvalidInput(
            f"{origin}, line {header_line}: these are numbers. Add a first line of column names."
        )
    if (
        len(header) > 1
        and (delimiter != "," or text.startswith('"'))
        and all(len(cells) == len(header) + 1 and cells[-1] for _, cells in body)
    ):
        header = ["", *header]  # R leaves out the name of its row names
    if len(header) == 1:  # here an empty line is an empty cell, so dropping it is worth a word
        blank = body[-1][0] - header_line - len(body)
        notes += [f"{origin}: {blank} empty line(s) are skipped."] * (blank > 0)
    for line, cells in body:
        if len(cells) < len(header) - _trailing_blanks(header) or any(cells[len(header) :]):
            raise InvalidInput(
                f"{origin}, line {line}: there are {len(cells)} cells for {len(header)} columns. Give each"
                f" row one cell per column, with quotes around any that holds a {delimiter!r}."
            )
    if repeated := [name for name, count in Counter(header).items() if name and count > 1]:
        raise InvalidInput(
            f"{origin}, line {header_line}: two columns are named '{repeated[0]}'. Rename one."
        )
    if len(body) > 2 and body[-1][1][0].casefold().rstrip(":") in _TOTALS and len(header) > 1:
        notes.append(f"{origin}: line {body.pop()[0]} is skipped, as a row of totals.")
    lines = [line for line, _ in body]
    columns = []
    for index, name in enumerate(header):
        written = [cells[index] if index < len(cells) else "" for _, cells in body]
        if name or any(written):
            cells = _plain_numbers(written, name, delimiter, origin, notes) if name else written
            columns.append(Column(name, cells, (len(body),), origin, lines, written, delimiter))
    return columns


def _rows(text: str, delimiter: str, origin: str, most: int | None = None) -> Rows:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        numbered = [(reader.line_num, [cell.strip() for cell in cells]) for cells in islice(reader, most)]
    except csv.Error as error:
        raise InvalidInput(f"{origin}, line {reader.line_num}: {error}. Check its quotes.") from None
    return [(line, cells) for line, cells in numbered if any(cells) and not cells[0].startswith("# ")]


def _trailing_blanks(cells: list[str]) -> int:
    return next(count for count, cell in enumerate(reversed(cells)) if cell)


def _likeliest_delimiter(text: str) -> str:
    """The one that cuts the most of the first lines alike. In a tie commas lose: they may be decimal."""

    def regularity(delimiter: str) -> float:
        widths = [len(cells) for _, cells in _rows(text, delimiter, "The file", 30)]
        counts = Counter(width for width in widths if width > 1)
        has_header = any(width > 1 for width in widths[:1])
        return (max(counts.values(), default=0) + has_header) / max(len(widths), 1)

    best = max(_DELIMITERS, key=regularity)
    header, *body = text.strip().splitlines()[:30] or [""]
    if best not in header and all(map(_is_decimal, body)):
        return ";"  # one column, whose commas are decimal
    return best if regularity(best) > 0.5 else ","


def _is_decimal(cell: str) -> bool:
    cell = cell.strip()
    return bool(_DECIMAL_COMMA.fullmatch(cell)) or is_missing(cell) or as_float(cell) is not None


def _header_position(rows: Rows) -> int:
    """A title is narrower than the table, or stands apart from it."""
    filled = [sum(map(bool, cells)) for _, cells in rows[:12]]
    for position in range(1, len(filled) - 1):
        if any(as_float(cell) is not None for cell in rows[position][1]):
            break
        stands_apart = (
            rows[position][0] > rows[position - 1][0] + 1 and rows[position + 1][0] == rows[position][0] + 1
        )
        has_numbers_below = any(as_float(cell) is not None for cell in rows[position + 1][1])
        if max(filled[:position]) == 1 < filled[position] or (stands_apart and has_numbers_below):
            return position
    return 0


def _plain_numbers(cells: list[str], name: str, delimiter: str, origin: str, notes: list[str]) -> list[str]:
    with_commas = [cell for cell in cells if "," in cell]
    if not with_commas:
        return cells
    as_thousands = all(map(_THOUSANDS.fullmatch, with_commas))
    as_decimals = all(map(_DECIMAL_COMMA.fullmatch, with_commas))
    if as_decimals and (delimiter == ";" or not as_thousands):
        notes.append(f"{origin}: the commas in '{name}' are read as decimal points.")
        return [cell.replace(".", "").replace(",", ".") if "," in cell else cell for cell in cells]
    if as_thousands:
        notes.append(f"{origin}: the commas in '{name}' are read as marking thousands.")
        return [cell.replace(",", "") for cell in cells]
    return cells
