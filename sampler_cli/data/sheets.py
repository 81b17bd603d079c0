"""One sheet of a workbook as rows of text, with what its formulas, merged cells and hidden rows imply."""

import re
from bisect import bisect_right
from dataclasses import dataclass, field
from datetime import datetime, time
from typing import Any
from xml.etree.ElementTree import iterparse

from openpyxl.utils import coordinate_to_tuple, get_column_letter, range_boundaries
from openpyxl.utils.escape import unescape
from openpyxl.xml.constants import SHEET_MAIN_NS

from sampler_cli.data.numerals import NumericCell

Position = tuple[int, int]  # a row and a column, counted from 1

_ROW, _FORMULA, _VALUE, _MERGED = (f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("row", "f", "v", "mergeCell"))
_SUMMARY = re.compile(
    r"\b(?P<function>SUM|SUBTOTAL|AGGREGATE|AVERAGE|MEDIAN|MIN|MAX|COUNT|STDEV|VAR)[A-Z.]{0,6}\((\d+,){0,2}"
    r"(\$?(?P<column>[A-Z]+)\$?\d+:\$?(?P=column)\$?(?P<last>\d{1,7})|\w*\[[^][@#]+\])",
    re.IGNORECASE,
)


class UncalculatedCell(str):
    """A formula for which the file holds no value."""


@dataclass
class Sheet:
    rows: dict[int, list[str]] = field(default_factory=dict)  # those that are not empty, by their numbers
    formulas: dict[Position, str] = field(default_factory=dict)
    hidden: set[int] = field(default_factory=set)
    totals: list[int] = field(default_factory=list)  # rows that are left out, as they sum up others
    summaries: set[int] = field(default_factory=set)  # rows that are kept, though they might do so
    filled: dict[int, str] = field(default_factory=dict)  # rows that take a value from this merged range


def read_sheet(worksheet: Any, awaits_calculation: bool) -> Sheet:
    """Reads a read-only worksheet. `awaits_calculation` says that the workbook asks to be calculated."""
    sheet = Sheet()
    worksheet.reset_dimensions()  # some programs write wrong ones
    for line, values in enumerate(worksheet.values, 1):
        last = max((place for place, value in enumerate(values) if value is not None), default=-1)
        if any(cells := [_text(value) for value in values[: last + 1]]):
            sheet.rows[line] = cells
    # openpyxl gives merged ranges and hidden rows only by loading every cell of every sheet.
    with worksheet._get_source() as source:
        saved, merged = _read_layout(source, sheet)
    _mark_uncalculated(sheet, saved, awaits_calculation)
    _remove_totals(sheet)
    _fill_merged(sheet, merged)
    return sheet


def _text(value: Any) -> str:
    if type(value) in (int, float):
        return NumericCell(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    text: str = unescape("" if value is None else str(value))
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace").strip()  # escapes come in pairs


def _read_layout(source: Any, sheet: Sheet) -> tuple[dict[Position, str | None], list[str]]:
    """Notes the formulas and hidden rows, and returns the formulas' saved values and the merged ranges."""
    saved = {}
    merged = []
    line = 0
    for _, element in iterparse(source):
        if element.tag == _MERGED:
            merged.append(element.attrib["ref"])
        elif element.tag == _ROW:
            line = int(element.get("r", line + 1))
            if element.get("hidden") in ("1", "true"):
                sheet.hidden.add(line)
            for count, cell in enumerate(element, 1):
                if (formula := cell.findtext(_FORMULA)) is not None:
                    position = coordinate_to_tuple(cell.get("r")) if cell.get("r") else (line, count)
                    sheet.formulas[position] = formula
                    value = cell.findtext(_VALUE)
                    saved[position] = value if value or cell.get("t") == "str" else None
            element.clear()
    return saved, merged


def _put(sheet: Sheet, line: int, column: int, cell: str) -> None:
    cells = sheet.rows.setdefault(line, [])
    cells += [""] * (column - len(cells))
    cells[column - 1] = cell


def _mark_uncalculated(sheet: Sheet, saved: dict[Position, str | None], awaits_calculation: bool) -> None:
    """Programs that write formulas without calculating them save either no value, or 0 throughout."""
    calculated = {column for (_, column), value in saved.items() if value not in (None, "0")}
    for (line, column), value in saved.items():
        if value is None or (awaits_calculation and column not in calculated):
            _put(sheet, line, column, UncalculatedCell(f"={sheet.formulas[line, column]}"))
    sheet.rows = dict(sorted(sheet.rows.items()))


def _remove_totals(sheet: Sheet) -> None:
    """Removes rows that sum up the cells above them, and have no typed numbers of their own.

    Among the data only sums are removed, since an average there may stand in for a missing value.
    """
    functions = {}
    for (line, column), formula in sheet.formulas.items():
        if (found := _SUMMARY.search(formula)) is None:
            continue
        function = found["function"].upper()
        is_own = found["column"] == get_column_letter(column)
        if is_own:
            sheet.summaries.add(line)
        if (is_own and int(found["last"]) < line) or (not found["column"] and function == "SUBTOTAL"):
            functions[line] = function
    with_typed_numbers = {
        line
        for line, cells in (sheet.rows.items() if functions else ())
        for column, cell in enumerate(cells, 1)
        if isinstance(cell, NumericCell) and (line, column) not in sheet.formulas
    }
    last_typed = max(with_typed_numbers, default=0)
    for line, function in functions.items():
        is_total = line > last_typed or (function.startswith("SU") and line not in with_typed_numbers)
        if is_total and sheet.rows.pop(line, None):
            sheet.totals.append(line)


def _fill_merged(sheet: Sheet, merged: list[str]) -> None:
    """Gives each row that a merged cell spans that cell's value."""
    lines = list(sheet.rows)
    for name in merged:
        column, top, _, bottom = range_boundaries(name)
        for cell in filter(None, sheet.rows.get(top, [])[column - 1 : column]):
            for line in lines[bisect_right(lines, top) : bisect_right(lines, bottom)]:
                if not any(sheet.rows[line][column - 1 : column]):
                    _put(sheet, line, column, cell)
                    sheet.filled[line] = name
