"""Operations that index by values which vary with the point."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops.base import (
    PIECEWISE_CONSTANT,
    Elementwise,
    Operation,
    always,
    constant,
)

_FEW_ROWS = 4  # with more among a batch, indexing is quicker than a masked copy for each


def _cells(index: Array, length: int, batch: int) -> tuple[Array, Array | None]:
    """Positions in a flattened batch of vectors, and which indices fit, unless all do."""
    positions, fits = index.astype(np.intp), None
    if not (positions.min() >= 0 and positions.max() < length and (positions == index).all()):
        fits = (positions == index) & (positions >= -length) & (positions < length)
        positions = positions % length
    return positions * batch + np.arange(batch) if batch > 1 else positions, fits


def _gather(vector: Array, index: Array) -> Array:
    """NaN for an index that does not fit, as a proposal outside a variable's support may give."""
    cells, fits = _cells(index, *vector.shape)
    values = vector.ravel().take(cells)
    return values if fits is None else np.where(fits, values, np.nan)


def _gather_gradient(node: Node, position: int, adjoint: Node) -> Node | None:
    vector, index = node.arguments
    return scatter_add(adjoint, index, parameters=vector.size) if position == 0 else None


def _scatter_add(length: int, values: Array, index: Array) -> Array:
    batch = np.broadcast_shapes(values.shape, index.shape, (1,))[-1]  # two constants have no batch axis
    cells, fits = _cells(index, length, batch)
    values, cells = np.broadcast_arrays(values if fits is None else np.where(fits, values, 0), cells)
    return np.bincount(cells.ravel(), values.ravel(), length * batch).reshape(length, batch)


class _Gather(Operation):
    def least_read(self, node: Node, marks: Sequence[Array]) -> Array:
        return np.asarray(np.minimum(marks[0].min(), marks[1]))


# Indexes a vector by values that vary. `scatter_add` is its adjoint.
gather: Operation = _Gather(
    "gather", _gather, _gather_gradient, shape=lambda vector, index: index.shape, selects=always
)
scatter_add = Operation(
    "scatter_add",
    _scatter_add,
    lambda node, position, adjoint: gather(adjoint, node.arguments[1]) if position == 0 else None,
    shape=lambda length, values, index: (length,),
)


def _chosen_rows(matrix: Array, index: Array) -> list[int]:
    return [int(each) for each in set(index.ravel().tolist()) if 0 <= each < len(matrix)]


def _members(matrix: Array, index: Array) -> tuple[Array, Array]:
    """The members of the batch whose index fits, and their rows."""
    members = np.flatnonzero((index >= 0) & (index < len(matrix)) & (index == np.floor(index)))
    return members, index[members].astype(np.intp)


def _row(matrix: Array, index: Array) -> Array:
    values = np.full((matrix.shape[1], max(matrix.shape[-1], index.size)), np.nan)
    if len(chosen := _chosen_rows(matrix, index)) > _FEW_ROWS:
        members, rows = _members(matrix, index)
        values[:, members] = matrix[rows, :, members if matrix.shape[-1] > 1 else 0].T
        return values
    for position in chosen:
        np.copyto(values, matrix[position], where=index == position)
    return values


def _with_row(matrix: Array, index: Array, values: Array) -> Array:
    batch = np.broadcast_shapes(matrix.shape, index.shape, values.shape)[-1]
    changed = np.broadcast_to(matrix, (*matrix.shape[:-1], batch)).copy()
    write_row(changed, index, values)
    return changed


def write_row(matrix: Array, index: Array, values: Array) -> None:
    """`with_row` in place."""
    if len(chosen := _chosen_rows(matrix, index)) > _FEW_ROWS:
        members, rows = _members(matrix, index)
        matrix[rows, :, members] = np.broadcast_to(values, matrix.shape[1:])[:, members].T
        return
    for position in chosen:
        np.copyto(matrix[position], values, where=index == position)


def _with_row_gradient(node: Node, position: int, adjoint: Node) -> Node | None:
    _, index, values = node.arguments
    return [with_row(adjoint, index, constant(np.zeros(values.shape))), None, row(adjoint, index)][position]


# Read and replace a matrix's row, by an index from 0 that varies. If it does not fit, they read NaN and
# replace nothing. A loop that only carries the matrix on replaces the row in place.
row: Operation = Operation(
    "row",
    _row,
    lambda node, position, adjoint: (
        None
        if position
        else with_row(constant(np.zeros(node.arguments[0].shape)), node.arguments[1], adjoint)
    ),
    shape=lambda matrix, index: matrix.shape[1:],
    selects=always,
)
with_row: Operation = Operation(
    "with_row", _with_row, _with_row_gradient, shape=lambda matrix, *_: matrix.shape, selects=always
)

# How many entries of a sorted table lie below each value. The table is a constant, and the parameter.
search_sorted = Elementwise(
    "search_sorted",
    lambda table, values: np.asarray(table.value.searchsorted(values), float),
    PIECEWISE_CONSTANT,
    shape=lambda table, values: values.shape,
)
