"""Tables in Excel's .xlsx files."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

import openpyxl

from sampler_cli import limits
from sampler_cli.data.columns import Column
from sampler_cli.data.rows import Rows, columns_from, without_blanks
from sampler_cli.errors import InvalidInput, listed, suggest


def read_workbook(content: bytes, origin: str, sheet: str | None, notes: list[str]) -> list[Column]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            rows = _sheet_rows(content, origin, sheet, notes)
    except (InvalidInput, MemoryError):
        raise
    except Exception:  # a damaged file can fail anywhere in the zip and XML readers
        raise InvalidInput(
            f"{origin} is not a workbook that can be read. Save it as .xlsx or as CSV."
        ) from None
    width = max((len(cells) for _, cells in rows), default=0)
    limits.TABLE_CELLS.enforce(width * len(rows), "Remove what lies beside the table")
    first = min((next(place for place, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
    return columns_from(
        [(line, (cells + [""] * (width - len(cells)))[first:]) for line, cells in rows], origin, notes
    )


def _sheet_rows(content: bytes, origin: str, name: str | None, notes: list[str]) -> Rows:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.DATA_BYTES.enforce(
            sum(member.file_size for member in archive.infolist()), "Save the table as CSV"
        )
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=is_computed)
        for is_computed in (True, False)
    )
    if name is not None and name not in values.sheetnames:
        raise InvalidInput(f"{origin} has no sheet '{name}'. {suggest(name, values.sheetnames)}")
    names = [name] if name else [sheet.title for sheet in values.worksheets if sheet.sheet_state == "visible"]
    for title in names:
        if rows := without_blanks(_texts(values[title], formulas[title], origin)):
            if others := [other for other in names if other != title]:
                notes.append(
                    f"{origin}: the sheet '{title}' is read, not {listed(others)}. To choose, write"
                    f" {origin}:{others[0]}."
                )
            return rows
    return []


def _texts(values: Any, formulas: Any, origin: str) -> Iterator[tuple[int, list[str]]]:
    values.reset_dimensions()  # some programs write wrong ones
    formulas.reset_dimensions()
    first_formula = None
    has_saved_values = False  # one formula may be empty, but if all are, none was ever computed
    for line, (row, written) in enumerate(zip(values.values, formulas.iter_rows(), strict=False), 1):
        for value, cell in zip(row, written, strict=False):
            if cell.data_type == "f":
                first_formula = first_formula or cell.coordinate
                has_saved_values = has_saved_values or value is not None
        last = max((place for place, value in enumerate(row) if value is not None), default=0)
        yield line, [_text(value) for value in row[: last + 1]] or [""]
    if first_formula and not has_saved_values:
        raise InvalidInput(
            f"{origin}, cell {first_formula}: its formulas have no saved values. Open it in a"
            " spreadsheet, and"
            " save it."
        )


def _text(value: Any) -> str:
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    return "" if value is None else str(value)
