"""Tables in text files: commas, semicolons, tabs or spaces, as spreadsheets and R write them."""

import csv
import io
import re
from collections import Counter
from itertools import islice

from sampler_cli import limits
from sampler_cli.data.columns import Column, as_float, is_missing
from sampler_cli.data.numerals import DECIMAL_COMMA
from sampler_cli.data.rows import Rows, columns_from, is_comment, without_blanks
from sampler_cli.errors import InvalidInput

_DELIMITERS = "\t;,|"
_SNIFFED_LINES = 30  # enough to tell which delimiter splits lines evenly


def read_delimited(text: str, origin: str, notes: list[str]) -> list[Column]:
    """Reads a delimited table. Anything that had to be assumed is added to `notes`."""
    stated = re.match(r'"?sep=([^"\r\n])"?[^\r\n]*', text)
    text = text[stated.end() :] if stated else text
    delimiter = stated[1] if stated else _likeliest_delimiter(text[:100_000])
    limits.TABLE_CELLS.enforce(
        text.count("\n") + text.count(delimiter) * (delimiter != " "), "Keep only the columns that are used"
    )
    if delimiter == " ":
        notes.append(f"{origin}: the columns are taken to be separated by spaces.")
        text = re.sub(r"(?m)(?<! ) +(?=\r?$)", "", text)
    try:
        rows = _rows(text, delimiter, origin, strict=True)
    except InvalidInput:  # a space after a closing quote is harmless, but an open quote swallows rows
        rows = _rows(text, delimiter, origin)
        for line, cells in rows:
            if breaks := sum(len(cell.splitlines()[1:]) for cell in cells):
                raise InvalidInput(
                    f"{origin}, line {line - breaks}: a quote is left open. Close it, or remove it."
                ) from None
    return columns_from(
        rows, origin, notes, delimiter, may_omit_first_name=delimiter != "," or text.startswith('"')
    )


def _rows(text: str, delimiter: str, origin: str, most: int | None = None, strict: bool = False) -> Rows:
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    try:
        return without_blanks((reader.line_num, cells) for cells in islice(reader, most))
    except csv.Error as error:
        raise InvalidInput(f"{origin}, line {reader.line_num}: {error}. Check its quotes.") from None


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
    header, *body = text.strip().splitlines()[:_SNIFFED_LINES] or [""]
    if best not in header and all(map(_is_decimal, body)):
        return ";"  # one column, whose commas are decimal
    if regularity(best) > 0.5:
        return best
    has_numbers = all(
        any(as_float(word) is not None for word in line.split()) for line in body if line.strip()
    )
    return " " if " " in header and has_numbers and regularity(" ") >= 1 else ","


def _is_decimal(cell: str) -> bool:
    cell = cell.strip()
    return bool(DECIMAL_COMMA.fullmatch(cell)) or is_missing(cell) or as_float(cell) is not None
