"""A named piece of data, and how cells become numbers."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.formula.syntax.tokens import plain_signs

MISSING = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "#null!", "$sysmis", "?", ".", "-"])
_BOOLEANS = {"yes": 1.0, "no": 0.0, "true": 1.0, "false": 0.0}
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf(inity)?)", re.ASCII | re.IGNORECASE)

_EXACT_DIGITS = 15  # floats keep apart any two numbers of this many digits


def is_missing(cell: str) -> bool:
    return cell.casefold() in MISSING


def has_only_bare_numbers(cells: Sequence[str]) -> bool:
    """Tests quickly whether a column has only the characters of plain numbers and NA.

    The cells need not all be valid numbers.
    """
    text = "\n".join(cells).replace("NA", "")
    return not re.search(r"[^-+0-9.eE\n]", text) and not re.search(r"\.[0-9]{3}\.|\.[eE](?![-+0-9])", text)


def folded(text: str) -> str:
    """Normalises a name, so that differences of case, spacing and character width are ignored."""
    return re.sub(r"[\s_\u200b\ufeff]+", "_", plain_signs(composed(text)).casefold()).strip("_.")


def as_float(cell: str) -> float | None:
    cell = cell if cell.isascii() else plain_signs(cell)
    return float(cell) if _NUMBER.fullmatch(cell) else None


def exact_number(cell: str) -> Decimal:
    """The value of a cell that `as_float` can read, with all its digits."""
    try:
        return Decimal(plain_signs(cell))
    except InvalidOperation:  # its exponent is absurdly long
        return Decimal(float(plain_signs(cell)))


def composed(text: str) -> str:
    """Gives the one Unicode form of a label that has several, as é is one character or e and an accent."""
    return unicodedata.normalize("NFC", text)


@dataclass(frozen=True, eq=False)
class Column:
    """Usually a vector, but JSON and inline data also have single numbers and matrices."""

    name: str
    cells: Sequence[str]
    shape: Shape
    origin: str
    lines: Sequence[int] | None = None  # of each row in its file
    written: Sequence[str] | None = None  # the cells before any commas in numbers were read
    delimiter: str = ","
    is_text: bool = False  # its cells are labels, even where they look like numbers
    problem: str | None = None  # why it cannot be used at all
    rows: Sequence[int] | None = None  # where each row was, from 0, if some have been left out
    order: tuple[str, ...] | None = None  # of its levels, if the config gives one

    def place(self, position: int) -> str:
        row = position // (self.shape[1] if len(self.shape) == 2 else 1)
        if not self.shape:
            return self.origin
        number = 1 + (row if self.rows is None else self.rows[row])
        return f"{self.origin}, row {number}" + (f" (line {self.lines[row]})" if self.lines else "")

    def with_rows(self, kept: Array) -> "Column":
        """With only the rows at these positions."""
        cells = np.arange(len(self.cells)).reshape(self.shape)[kept].ravel().tolist()
        rows = kept.tolist()
        return replace(
            self,
            cells=[self.cells[cell] for cell in cells],
            shape=(len(rows), *self.shape[1:]),
            lines=self.lines and [self.lines[row] for row in rows],
            written=self.written and [self.written[cell] for cell in cells],
            rows=rows if self.rows is None else [self.rows[row] for row in rows],
        )

    @cached_property
    def missing(self) -> Array:
        absent = set(filter(is_missing, self.cells))
        return (
            np.array([cell in absent for cell in self.cells]) if absent else np.zeros(len(self.cells), bool)
        )

    @cached_property
    def groups(self) -> tuple[tuple[str, ...], Array]:
        """The sorted distinct values as written, and each cell's index among them (-1 if missing)."""
        present = np.flatnonzero(~self.missing)
        codes = np.full(len(self.cells), -1)
        keys = np.array(self.cells, object) if self.numbers is None else self.numbers.ravel()
        if self.has_long_numbers and len(np.unique(keys[present])) < len(set(self.cells)):
            keys = keys.astype(object)
            keys[present] = [exact_number(self.cells[position]) for position in present.tolist()]
        _, firsts, codes[present] = np.unique(keys[present], return_index=True, return_inverse=True)
        return tuple(self.cells[first] for first in present[firsts]), codes

    @property
    def has_long_numbers(self) -> bool:
        return self.numbers is not None and max(map(len, self.cells)) > _EXACT_DIGITS

    @property
    def values(self) -> Array:
        """The numbers, or for a text column each cell's index among the distinct values."""
        return self.groups[1].astype(float) if self.numbers is None else self.numbers

    @cached_property
    def numbers(self) -> Array | None:
        """NaN where a cell is missing. None if the column holds text."""
        if self.is_text or self.problem:
            return None
        if has_only_bare_numbers(self.cells):
            with suppress(ValueError):
                return np.fromiter(map(float, self.cells), float).reshape(self.shape)
        distinct = [cell for cell in set(self.cells) if not is_missing(cell)]
        is_boolean = all(cell.casefold() in _BOOLEANS for cell in distinct)
        values = {cell: _BOOLEANS[cell.casefold()] if is_boolean else as_float(cell) for cell in distinct}
        if None in values.values():
            return None
        return np.array([values.get(cell, np.nan) for cell in self.cells], float).reshape(self.shape)

    def first_gap(self) -> str:
        """Says where its first missing value is, as the start of a message."""
        return f"'{self.name}' has a missing value at {self.place(int(self.missing.argmax()))}."

    def why_not_numbers(self) -> str:
        if self.is_text:
            return f"'{self.name}' holds labels, such as '{self.cells[0][:30]}', and not numbers."
        texts = [
            place for place, cell in enumerate(self.cells) if as_float(cell) is None and not is_missing(cell)
        ]
        # One stray word leaves numbers with commas as text too. Point to the word, which is the cause.
        position = next(
            (
                position
                for position in texts
                if not self.cells[position].replace(",", "").replace(".", "").lstrip("-").isdigit()
            ),
            texts[0],
        )
        return f"'{self.name}' holds text, such as '{self.cells[position][:30]}' at {self.place(position)}."


def numbers_in(labels: Sequence[str]) -> Array | None:
    return Column("", labels, (len(labels),), "").numbers


def plain_values(labels: Sequence[str]) -> Array | None:
    """Returns the values of state names that are all numbers or all booleans, and otherwise None."""
    numbers = numbers_in(labels)
    if numbers is None or np.isnan(numbers).any():
        return None
    return numbers.astype(bool) if labels[0].casefold() in _BOOLEANS else numbers
