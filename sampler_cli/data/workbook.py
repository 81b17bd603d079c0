"""Tables in Excel's .xlsx files."""

import io
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import openpyxl

from sampler_cli import limits
from sampler_cli.data.columns import Column
from sampler_cli.data.numerals import is_numeral
from sampler_cli.data.rows import columns_from
from sampler_cli.data.sheets import Sheet, UncalculatedCell, read_sheet
from sampler_cli.errors import InvalidInput, listed, shortened, suggest

_TITLE_OF_NOTES = re.compile(
    r"notes?|read ?me|about|cover|contents|info(rmation)?|instructions?|description|meta ?data|code ?book"
    r"|.*(说明|說明|备注)",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r"\S+\s+\S+\s+\S|[:：。]")  # three words, or punctuation that no label has


def read_workbook(
    content: bytes,
    origin: str,
    name: str | None,
    labels: Collection[str],
    notes: list[str],
    guesses: list[str],
) -> list[Column]:
    """Reads the named sheet. If none is named, the choice of one is added to `notes` and to `guesses`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no data
            sheet, choice = _chosen_sheet(content, origin, name)
    except (InvalidInput, MemoryError):
        raise
    except Exception:  # a damaged file can fail anywhere in the zip and XML readers
        raise InvalidInput(
            f"{origin} is not a workbook that can be read. Save it as .xlsx or as CSV."
        ) from None
    notes += choice
    guesses += choice
    width = max(map(len, sheet.rows.values()), default=0)
    limits.TABLE_CELLS.enforce(width * len(sheet.rows), "Remove what lies beside the table")
    first = min(
        (next(place for place, cell in enumerate(cells) if cell) for cells in sheet.rows.values()), default=0
    )
    rows = [(line, (cells + [""] * (width - len(cells)))[first:]) for line, cells in sheet.rows.items()]
    # Text such as 1,5 is not kept as written: in a CSV file it would cast doubt on a number such as 7.003.
    columns = [
        replace(column, written=None, problem=_uncalculated(column))
        for column in columns_from(rows, origin, notes, labels)
    ]
    notes += [f"{origin}: {note}" for note in _layout_notes(sheet, columns[0].lines or ())]
    notes += [column.problem for column in columns if column.problem][:1]
    return columns


def _chosen_sheet(content: bytes, origin: str, name: str | None) -> tuple[Sheet, list[str]]:
    """Reads the named sheet, or else the first visible one that holds more than notes, and says which."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.DATA_BYTES.enforce(
            sum(member.file_size for member in archive.infolist()), "Save the table as CSV"
        )
        awaits_calculation = any(
            re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(member))
            for member in archive.namelist()
            if member.endswith("workbook.xml")
        )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    if name is not None and name not in book.sheetnames:
        raise InvalidInput(f"{origin} has no sheet '{name}'. {suggest(name, book.sheetnames)}")
    titles = [name] if name else [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    chosen: tuple[str, Sheet] | None = None
    for title in titles:
        if (sheet := read_sheet(book[title], awaits_calculation)).rows:
            if not _holds_only_notes(title, sheet):
                chosen = title, sheet
                break
            chosen = chosen or (title, sheet)
    title, sheet = chosen or ("", Sheet())
    if not chosen or not (others := [other for other in titles if other != title]):
        return sheet, []
    return sheet, [
        f"{origin}: the sheet '{title}' is read, not {listed(others)}. To choose, write {origin}:{others[0]}."
    ]


def _holds_only_notes(title: str, sheet: Sheet) -> bool:
    rows = sheet.rows.values()
    if len(rows) < 2:
        return True
    texts = [cell for cells in rows for cell in cells if cell]
    is_prose = len(texts) == len(rows) and 2 * sum(bool(_SENTENCE.search(text)) for text in texts) >= len(
        rows
    )
    if not is_prose and not _TITLE_OF_NOTES.fullmatch(title.strip()):
        return False
    numbers = Counter(place for cells in rows for place, cell in enumerate(cells) if is_numeral(cell))
    return 2 * max(numbers.values(), default=0) <= len(rows)


def _uncalculated(column: Column) -> str | None:
    for position, cell in enumerate(column.cells):
        if isinstance(cell, UncalculatedCell):
            return (
                f"'{column.name}' cannot be used: the formula {shortened(cell, 30)} at"
                f" {column.place(position)} was never calculated. Open the file in a spreadsheet,"
                " recalculate it, and save it."
            )
    return None


def _layout_notes(sheet: Sheet, lines: Sequence[int]) -> Iterator[str]:
    if sheet.totals:
        yield (
            f"line(s) {listed(map(str, sheet.totals))} are skipped, as totals: their formulas sum up the rows"
            " above. To keep one, replace its formulas by their values."
        )
    if summaries := [line for line in lines if line in sheet.summaries]:
        yield (
            f"line {summaries[0]} counts as data, but has a formula that sums up its own column. If it is a"
            " total, remove it."
        )
    if filled := [line for line in lines if line in sheet.filled]:
        yield f"a merged cell, such as {sheet.filled[filled[0]]}, gives its value to every row that it spans."
    if hidden := [line for line in lines if line in sheet.hidden]:
        yield (
            f"{len(hidden):,} hidden or filtered row(s) count as data, the first being line {hidden[0]}. To"
            " leave them out, delete them."
        )
