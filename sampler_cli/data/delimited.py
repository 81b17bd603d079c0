"""Tables in text files: commas, semicolons, tabs or spaces, as spreadsheets and R write them."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from itertools import islice

from sampler_cli import limits
from sampler_cli.data.columns import Column, as_float
from sampler_cli.data.numerals import DECIMAL_COMMA, marks_a_gap
from sampler_cli.data.rows import Rows, columns_from, is_comment, without_blanks
from sampler_cli.errors import InvalidInput

_DELIMITERS = "\t;,|"
_COMMENTED_HEADER = re.compile(r"\s*(?:#[^\r\n]*+\s++)*(?P<comment>#[^\r\n]*+)\s++(?P<row>[^#][^\r\n]*)")
_QUOTED_NAMES = re.compile(r'"[^"]+"( +"[^"]+")*')
_SNIFFED_CHARACTERS = 100_000
_SNIFFED_LINES = 30  # enough to tell which delimiter splits lines evenly


def read_delimited(text: str, origin: str, notes: list[str], labels: Collection[str] = ()) -> list[Column]:
    """Reads a delimited table. Anything that had to be assumed is added to `notes`."""
    stated = re.match(r'"?sep=([^"\r\n])"?[^\r\n]*', text)
    text = text[stated.end() :] if stated else text
    text = _with_header_uncommented(text, origin, notes)
    delimiter = stated[1] if stated else _likeliest_delimiter(text[:_SNIFFED_CHARACTERS])
    separators = 0 if delimiter == " " else text.count(delimiter)  # spaces may only pad the columns
    limits.TABLE_CELLS.enforce(text.count("\n") + separators, "Keep only the columns that are used")
    if delimiter == " ":
        notes.append(f"{origin}: the columns are taken to be separated by spaces.")
        text = re.sub(r"(?m)(?<! ) +(?=\r?$)", "", text)
    try:
        rows = _rows(text, delimiter, origin, strict=True)
    except InvalidInput:  # a space after a closing quote is harmless, but an open quote swallows rows
        text = re.sub(r'\\"(?=[^\r\n"]*")', '""', text)  # R's write.table puts a backslash before a quote
        rows = _rows(text, delimiter, origin)
        for line, cells in rows:
            if breaks := sum(len(cell.splitlines()[1:]) for cell in cells):
                raise InvalidInput(
                    f"{origin}, line {line - breaks}: a quote is left open. Close it, or remove it."
                ) from None
    return columns_from(
        rows, origin, notes, labels, delimiter, may_omit_first_name=delimiter != "," or text.startswith('"')
    )


def _with_header_uncommented(text: str, origin: str, notes: list[str]) -> str:
    """Takes the column names from the last comment above a row of numbers, as NumPy's savetxt has them."""
    found = _COMMENTED_HEADER.match(text)
    if found is None or not is_comment([found["comment"]]):
        return text
    delimiter = next((mark for mark in _DELIMITERS if mark in found["row"]), " ")
    cells = _split(found["row"], delimiter)
    numbers = [cell for cell in cells if _is_decimal(cell)]
    # Column names may be years, but seldom have decimals.
    if len(numbers) < len(cells) and not any(re.search(r"\d[.,]\d", cell) for cell in numbers):
        return text
    for mark in (*_DELIMITERS, " "):  # savetxt leaves it to the user to separate the names
        if len(names := _split(found["comment"][1:], mark)) == len(cells):
            line = len(text[: found.end("comment")].splitlines())
            notes.append(f"{origin}: the column names are taken from the comment on line {line}.")
            header = io.StringIO()
            csv.writer(header, delimiter=delimiter, lineterminator="").writerow(names)
            return text[: found.start("comment")] + header.getvalue() + text[found.end("comment") :]
    return text


def _split(line: str, delimiter: str) -> list[str]:
    return [cell.strip().strip('"') for cell in line.strip().split(None if delimiter == " " else delimiter)]


def _rows(text: str, delimiter: str, origin: str, most: int | None = None, strict: bool = False) -> Rows:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    try:
        rows = without_blanks((reader.line_num, cells) for cells in islice(reader, most))
    except csv.Error as error:
        raise InvalidInput(f"{origin}, line {reader.line_num}: {error}. Check its quotes.") from None
    if delimiter != " " or _is_numbered_by_a_hash(rows):
        return rows
    return [(line, [" ".join(cells)] if cells[0] == "#" else cells) for line, cells in rows]  # comments


def _is_numbered_by_a_hash(rows: Rows) -> bool:
    """Tests whether a first cell of # names the column of row numbers, and does not begin a comment."""
    return (
        len(rows) > 1
        and rows[0][1][0] == "#"
        and len(rows[0][1]) == len(rows[1][1])
        and rows[1][1][0].isdigit()
    )


def _likeliest_delimiter(text: str) -> str:
    """Chooses the delimiter that splits most of the first lines into the same number of cells.

    A comma loses a tie, since it may be a decimal mark.
    """

    def regularity(delimiter: str) -> float:
        rows = _rows(text, delimiter, "The file", _SNIFFED_LINES)
        widths = [len(cells) for _, cells in rows if not is_comment(cells)]
        counts = Counter(width for width in widths if width > 1)
        has_header = any(width > 1 for width in widths[:1])
        return (max(counts.values(), default=0) + has_header) / max(len(widths), 1)

    best = max(_DELIMITERS, key=regularity)
    lines = (line for line in map(str.strip, text.splitlines()) if line and not is_comment([line]))
    header, *body = list(islice(lines, _SNIFFED_LINES)) or [""]
    if best not in header and all(map(_is_decimal, body)):
        return ";"  # one column, whose commas are decimal
    has_row_names = all(re.match(r'"[^"]*" +[^\s,;|]', line) for line in body)
    if _QUOTED_NAMES.fullmatch(header) and (" " in re.sub('"[^"]*"', "", header) or has_row_names):
        return " "  # as R's write.table has it, whatever the cells hold
    has_numbers = all(any(word != "-" and _is_decimal(word) for word in line.split()) for line in body)
    is_spaced = " " in header and has_numbers and regularity(" ") >= 1
    if regularity(best) > 0.5 and (best in header or not is_spaced):
        return best
    return " " if is_spaced else ","


def _is_decimal(cell: str) -> bool:
    cell = cell.strip()
    return bool(DECIMAL_COMMA.fullmatch(cell)) or marks_a_gap(cell) or as_float(cell) is not None
