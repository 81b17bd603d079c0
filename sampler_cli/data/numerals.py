"""Numbers as spreadsheets write them: with decimal commas, marks for thousands, percent or currency signs."""

import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from string import ascii_lowercase

from sampler_cli.data.columns import as_float, has_only_bare_numbers, is_missing
from sampler_cli.formula.syntax.tokens import plain_signs

DECIMAL_COMMA = re.compile(r"[-+]?(\d*|\d{1,3}(\.\d{3})+),\d+([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([{other}]\d+)?", re.ASCII)
    for mark, other in (",.", ".,")
}
_SPACED = re.compile(r"[-+]?[1-9]\d{0,2}([\s'’]\d{3})+([.,]\d+)?")
_FORMATTED = re.compile(r"([-+]?)([$€£¥￥]?)\s?([-+]?[\d.,][\d.,\s'’]{0,40}?)\s?([%€元]?)")
_STATA_MISSING = frozenset(f".{letter}" for letter in ascii_lowercase)
# These mark a missing value in a numeric column, but are ordinary labels in a text column.
_ALSO_MISSING = _STATA_MISSING.union(
    ["none", "nil", "missing", "n.a.", "<na>", "-nan", "\\n", "--", "—", "–", "..", "...", "._"],
    ["无", "缺失", "缺考"],
)
_CODES_FOR_MISSING = ("-99", "-999", "-9999")


class NumericCell(str):
    """A workbook's cell that holds a number and not text, so that nothing about it is to be guessed."""


def marks_a_gap(cell: str) -> bool:
    """Tests whether a cell would be missing in a column of numbers."""
    return is_missing(cell) or cell.casefold() in _ALSO_MISSING


def is_numeral(cell: str) -> bool:
    return _digits_and_symbol(cell) is not None


def _digits_and_symbol(cell: str) -> tuple[str, str] | None:
    """Splits a number into its digits, with any points and commas, and its percent or currency sign."""
    cell = cell if cell.isascii() else plain_signs(cell)
    if as_float(cell) is not None or DECIMAL_COMMA.fullmatch(cell):
        return cell, ""
    if (found := _FORMATTED.fullmatch(cell)) is None:
        return None
    digits = found[1] + found[3]
    digits = re.sub(r"[\s'’]", "", digits) if _SPACED.fullmatch(digits) else digits
    is_number = as_float(digits) is not None or any(
        form.fullmatch(digits) for form in (DECIMAL_COMMA, *_GROUPED.values())
    )
    return (digits, found[2] + found[4]) if is_number else None


def _numerals(cells: Sequence[str]) -> dict[str, tuple[str, str]]:
    """Splits each distinct cell that is not missing. Returns nothing for text or for mixed symbols."""
    found = {}
    for cell in dict.fromkeys(cells):
        if (numeral := _digits_and_symbol(cell)) is not None:
            found[cell] = numeral
        elif not marks_a_gap(cell):
            return {}
    return found if len({sign for _, sign in found.values()}) == 1 else {}


def _decimal_marks(numerals: dict[str, tuple[str, str]]) -> Iterator[str]:
    """Yields the decimal mark of each cell that can be read in only one way."""
    for digits, _ in numerals.values():
        if "," in digits or "." in digits:
            last = max(",.", key=digits.rfind)
            if digits.count(last) > 1:
                yield "." if last == "," else ","
            elif not _GROUPED[last].fullmatch(digits):
                yield last


def plain_cells(
    table: Sequence[tuple[str, list[str]]], delimiter: str, origin: str, notes: list[str]
) -> list[list[str]]:
    """Rewrites each numeric column as plain numbers, and notes what was assumed.

    An ambiguous cell such as 1.234 follows the other cells of its column, or else the other columns.
    """
    masked = [(name, _with_numeric_cells_masked(cells)) for name, cells in table]
    read = []
    for (name, cells), (_, shown), plain in zip(
        table, masked, _plain_text_cells(masked, delimiter, origin, notes), strict=True
    ):
        if shown is not cells:
            plain = [old if type(old) is NumericCell else new for old, new in zip(cells, plain, strict=True)]
        read.append(plain)
        for code in _CODES_FOR_MISSING:
            if code in cells and {cell for cell in cells if cell.startswith("-")} == {code}:
                notes.append(
                    f"{origin}: in '{name}', {code} is read as a number. If it means missing, write NA."
                )
    return read


def _with_numeric_cells_masked(cells: list[str]) -> list[str]:
    """Puts a 0 for each, which says nothing of commas and points but shows that the column holds numbers."""
    if NumericCell not in map(type, cells):
        return cells
    return ["0" if type(cell) is NumericCell else cell for cell in cells]


def _plain_text_cells(
    table: Sequence[tuple[str, list[str]]], delimiter: str, origin: str, notes: list[str]
) -> list[list[str]]:
    # Most columns are bare digits and points, which need a closer look only where commas may be decimal.
    is_bare = [has_only_bare_numbers(cells) for _, cells in table]
    numerals = [
        _numerals(cells) if name and not bare else {}
        for (name, cells), bare in zip(table, is_bare, strict=True)
    ]
    if delimiter == ";" or any("," in digits for each in numerals for digits, _ in each.values()):
        numerals = [
            own or (_numerals(cells) if name else {})
            for own, (name, cells) in zip(numerals, table, strict=True)
        ]
    marks = [set(_decimal_marks(each)) for each in numerals]
    everywhere = set().union(*marks)
    read = []
    for (name, cells), own, own_marks, bare in zip(table, numerals, marks, is_bare, strict=True):
        evidence = own_marks or (everywhere if len(everywhere) == 1 else set())
        place = f"{origin}: in '{name}'"
        has_commas = any("," in digits for digits, _ in own.values())
        is_comma = "," in evidence or (not evidence and delimiter == ";" and has_commas)
        if own and not is_comma and not has_commas and _is_plain(own, cells):
            read.append(cells)
            if (
                delimiter == ";"
                and not evidence
                and (dotted := next((cell for cell in own if "." in cell), None))
            ):
                notes.append(
                    f"{place}, {dotted} is read as a decimal. If it marks thousands, remove the points."
                )
        elif own:
            read.append(_converted(cells, own, is_comma, place, notes))
        else:
            read.append(cells if bare else _labels(cells, place, notes))
    return read


def _labels(cells: list[str], place: str, notes: list[str]) -> list[str]:
    """Empties Stata's .a to .z, which it writes among labels too, unless other labels begin with a point."""
    if not (marks := _STATA_MISSING.intersection(cells)):
        return cells
    others = {cell for cell in set(cells) - marks if not is_missing(cell)}
    if not others or any(cell.startswith(".") for cell in others):
        return cells
    notes.append(
        f"{place}, '{min(marks)}' is read as missing. If it is a label, name the column under `text`."
    )
    return ["" if cell in marks else cell for cell in cells]


def _is_plain(numerals: dict[str, tuple[str, str]], cells: list[str]) -> bool:
    return all(cell == digits and cell.count(".") < 2 for cell, (digits, _) in numerals.items()) and all(
        map(is_missing, set(cells) - numerals.keys())
    )


def _converted(
    cells: list[str], numerals: dict[str, tuple[str, str]], is_comma: bool, place: str, notes: list[str]
) -> list[str]:
    """Rewrites one column's cells as plain numbers, and notes an example of each change."""
    point, thousands = ",." if is_comma else ".,"
    values = {}
    examples: dict[bool, str] = {}
    for cell, (digits, sign) in numerals.items():
        is_grouped = bool(_GROUPED[thousands].fullmatch(digits))
        value = (digits.replace(thousands, "") if is_grouped else digits).replace(point, ".")
        if as_float(value) is None:  # such as 1,200.5 among decimal commas, which is then reported as text
            return cells
        values[cell] = value = f"{Decimal(value).scaleb(-2):f}" if sign == "%" else value
        if value != cell:
            examples.setdefault(is_grouped, f"{cell} is read as {value}")
    missing_notes = [
        f"'{cell}' is read as missing"
        for cell in dict.fromkeys(cells)
        if cell not in values and not is_missing(cell)
    ]
    if examples or missing_notes:
        notes.append(f"{place}, {', and '.join([*examples.values(), *missing_notes[:2]])}.")
    return [values.get(cell, "") for cell in cells]
