"""Columns that are used as labels, for which numbers that are nearly or wholly equal need care."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from decimal import Decimal

from sampler_cli.data.columns import Column, as_float, exact_number, folded
from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Syntax
from sampler_cli.formula.syntax.walking import parts_of

# Spreadsheets show a number of 12 digits or more in this form, and save only the digits that they show.
_ROUNDED_ID = re.compile(r"\d(\.\d{1,16})?e\+(1[1-9]|2\d)", re.IGNORECASE)


def with_labels_checked(
    columns: Mapping[str, Column], formulas: Iterable[Syntax], grouping: Sequence[str], notes: list[str]
) -> dict[str, Column]:
    """Keeps long ids apart, and warns of labels that may have been merged or split by mistake.

    `grouping` names the columns that define groups outside the formulas, as a bootstrap's clusters do.
    """
    parts = [part for formula in formulas for part in parts_of(formula)]
    uses = Counter([*grouping, *(part.name for part in parts if isinstance(part, Name))])
    as_labels = Counter([*grouping, *(name for part in parts for name in _labels_in(part))])
    used = {name: column for name, column in columns.items() if name in uses}
    ids = _as_exact_labels({name: column for name, column in used.items() if as_labels[name] == uses[name]})
    for name, column in used.items():
        notes += _split_labels(column)
        if as_labels[name]:
            notes += merged_labels(column)
            notes += [] if name in ids else _rounded_labels(column)
    return {**columns, **ids}


def labels_among(formulas: Iterable[Syntax]) -> set[str]:
    """The names that define groups, or that look an element up."""
    parts = (part for formula in formulas for part in parts_of(formula) if not isinstance(part, Chain))
    return {
        name
        for part in parts
        if not (isinstance(part, Call) and part.name == "len")
        for name in _labels_in(part)
    }


def _labels_in(part: Syntax) -> Iterator[str]:
    """Yields the names of which this part of a formula needs no more than to tell their values apart."""
    operands: Sequence[object] = ()
    match part:
        case Call("levels" | "len", arguments, _):
            operands = arguments
        case Call("by", arguments, _):
            operands = arguments[1:]
        case Index(_, subscripts):
            operands = subscripts
        case Chain(first, [("==" | "!=", second)]):
            operands = (first, second)
    return (operand.name for operand in operands if isinstance(operand, Name))


def _as_exact_labels(columns: Mapping[str, Column]) -> dict[str, Column]:
    """Turns the columns of long numbers into text, if floats cannot tell all those numbers apart.

    They are taken together, since one may be looked up among the levels of another.
    """
    long = {name: column for name, column in columns.items() if column.has_long_numbers}
    first_spellings: dict[Decimal, str] = {}
    labels = {
        cell: first_spellings.setdefault(exact_number(cell), cell)
        for column in long.values()
        for cell in _spellings(column)
    }
    if len(set(map(float, first_spellings))) == len(first_spellings):
        return {}
    return {
        name: replace(column, cells=[labels.get(cell, cell) for cell in column.cells], is_text=True)
        for name, column in long.items()
    }


def _spellings(column: Column) -> list[str]:
    """The distinct cells of a column of numbers, without gaps and without words such as yes."""
    cells = () if column.numbers is None else dict.fromkeys(column.cells)
    return [cell for cell in cells if as_float(cell) is not None]


def _first_alike(keyed: Iterable[tuple[object, str]]) -> tuple[str, str] | None:
    seen: dict[object, str] = {}
    return next(((seen[key], label) for key, label in keyed if seen.setdefault(key, label) != label), None)


def _split_labels(column: Column) -> list[str]:
    labels = column.groups[0] if column.numbers is None else ()
    if (pair := _first_alike((folded(label), label) for label in labels)) is None:
        return []
    return [
        f"{column.origin}: in '{column.name}', '{pair[0]}' and '{pair[1]}' count as two values. If they are"
        " one, spell them alike."
    ]


def merged_labels(column: Column) -> list[str]:
    """Warns of two spellings of one number, and of ids that a spreadsheet seems to have cut short."""
    spellings = _spellings(column)
    place = f"{column.origin}: in '{column.name}'"
    warnings = []
    if pair := _first_alike((exact_number(cell), cell) for cell in spellings):
        warnings.append(
            f"{place}, {pair[0]} and {pair[1]} count as one value. If they are different labels, add"
            f" `text: [{column.name}]` to the target."
        )
    if rounded := next(filter(_ROUNDED_ID.fullmatch, spellings), None):
        warnings.append(
            f"{place}, {rounded} may be an id whose last digits a spreadsheet has dropped, so that different"
            " ids count as one. If so, enter the ids again in cells formatted as text."
        )
    return warnings


def _rounded_labels(column: Column) -> list[str]:
    distinct = {exact_number(cell): cell for cell in _spellings(column)}
    if (pair := _first_alike((float(number), cell) for number, cell in distinct.items())) is None:
        return []
    return [
        f"{column.origin}: '{column.name}' is computed with, so formulas cannot tell {pair[0]} from"
        f" {pair[1]}. If they are labels, add `text: [{column.name}]` to the target."
    ]
