"""Applies a target's `rows`, `missing` and `levels` to its columns."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column, composed, folded, numbers_in
from sampler_cli.data.keys import DataKeys
from sampler_cli.data.labels import with_labels_checked
from sampler_cli.data.loading import matching_column
from sampler_cli.data.nodes import node_of
from sampler_cli.errors import InvalidInput, at, listed, nearest, suggest
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import describe_shape
from sampler_cli.formula.passes.undefined import with_nan_propagated
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.walking import names_in

Columns = Mapping[str, Column]


def selected(
    columns: Columns, keys: DataKeys, constants: Scope, used: Collection[str], notes: list[str]
) -> dict[str, Column]:
    """The columns with only the rows to use. Whatever leaves rows out says how many, in `notes`."""
    with at("levels"):
        ordered = {name: _column_called(name, columns) for name in keys.levels}
    columns = dict(columns)
    for written, name in ordered.items():
        with at("levels", written):
            columns[name] = _with_order(columns[name], keys.levels[written])
    if keys.rows is not None:
        with at("rows"):
            columns = _where(keys.rows, columns, constants, keys.missing == "drop", notes)
    if keys.missing == "drop":
        with at("missing"):
            columns = _without_gaps(columns, used, notes)
    for written, name in ordered.items():
        with at("levels", written):
            _require_listed(columns[name])
    return columns


def _column_called(name: str, columns: Columns) -> str:
    alike = [name] if name in columns else [each for each in columns if folded(each) == folded(name)]
    if len(alike) != 1:
        raise InvalidInput(f"There is no column '{name}'. {suggest(name, columns)}", (name,))
    return alike[0]


def _with_order(column: Column, written: list[str]) -> Column:
    order = tuple(composed(label.strip()) for label in written)
    numbers = numbers_in(order) if order and column.numbers is not None else None
    distinct = set(order) if numbers is None else set(numbers.tolist())
    if not order or len(distinct) < len(order):
        raise InvalidInput("List each level once, as in [low, mid, high].")
    # A level such as "none" among numbers makes them all labels.
    return replace(
        column, order=order, is_text=column.is_text or (column.numbers is not None and numbers is None)
    )


def _is_unlisted(column: Column) -> Array:
    """Whether each cell has a value that the column's `levels` leave out."""
    if column.order is None:
        return np.zeros(len(column.cells), bool)
    if column.numbers is None:
        is_listed = np.isin(column.cells, column.order)
    else:
        is_listed = np.isin(column.numbers.ravel(), np.asarray(numbers_in(column.order)))
    return np.asarray(~is_listed & ~column.missing)


def _require_listed(column: Column) -> None:
    assert column.order is not None
    if (is_unlisted := _is_unlisted(column)).any():
        cell = column.cells[position := int(is_unlisted.argmax())]
        raise InvalidInput(
            f"'{column.name}' has the value '{cell}' at {column.place(position)}, which is not among its"
            f" levels. {nearest(cell, column.order)}Add it, or leave its rows out with `rows`."
        )


def _kept(columns: Columns, is_kept: Array) -> dict[str, Column]:
    """The columns with only these rows. Every column of this length is taken to hold the same rows."""
    rows = np.flatnonzero(is_kept)
    return {
        name: column.with_rows(rows) if column.shape[:1] == is_kept.shape and not column.problem else column
        for name, column in columns.items()
    }


def _without_gaps(columns: Columns, used: Collection[str], notes: list[str]) -> dict[str, Column]:
    gaps = {
        name: np.asarray(column.missing.reshape(column.shape[0], -1).any(axis=1))
        for name, column in columns.items()
        if name in used and column.shape and not column.problem and column.missing.any()
    }
    for length in dict.fromkeys(map(len, gaps.values())):
        own = {name: rows for name, rows in gaps.items() if len(rows) == length}
        has_gap = np.any(list(own.values()), axis=0)
        counts = listed(f"{name} ({rows.sum():,})" for name, rows in own.items())
        if has_gap.all():
            raise InvalidInput(f"Every row has a missing value, in {counts}. Use fewer of those columns.")
        notes.append(f"{has_gap.sum():,} of {length:,} rows are left out for a missing value, in {counts}.")
        columns = _kept(columns, ~has_gap)
    return dict(columns)


def _where(
    text: str, columns: Columns, constants: Scope, drops_gaps: bool, notes: list[str]
) -> dict[str, Column]:
    tree = parse(text)
    headers = {
        name: matching_column(name, columns) or name for name in names_in(tree) if name not in constants
    }
    if drops_gaps:
        columns = _without_gaps(columns, headers.values(), notes)
    read = {**columns, **{name: columns[header] for name, header in headers.items() if header in columns}}
    # A level that this condition leaves out need not be listed.
    read = {
        name: replace(each, order=None) if _is_unlisted(each).any() else each for name, each in read.items()
    }
    read = with_labels_checked(read, [tree], (), [])
    scope = {name: node_of(column, in_model=False) for name, column in read.items()}
    condition = build(tree, {**constants, **scope})
    values = with_nan_propagated(condition).value
    if values is None or values.ndim != 1 or not np.isin(values, (0, 1)).all():
        raise InvalidInput(
            f"Give a condition that is true or false in each row, such as age >= 18. This is"
            f" {describe_shape(condition.shape)}{' with other values' if len(condition.shape) == 1 else ''}."
        )
    if not any(column.shape[:1] == values.shape for column in columns.values()):
        raise InvalidInput(f"This condition has {len(values):,} values, and no column has that many rows.")
    if not values.any():
        raise InvalidInput(f"None of the {len(values):,} rows meets this condition. Widen it.")
    kept = int(values.sum())
    notes.append(
        f"{kept:,} of {len(values):,} rows have {text}, and the other {len(values) - kept:,} are left out."
    )
    return _kept(columns, values == 1)
