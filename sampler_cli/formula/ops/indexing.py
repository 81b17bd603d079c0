"""Operations that pick out, join and rearrange elements."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops.base import (
    PIECEWISE_CONSTANT,
    Elementwise,
    Indexing,
    Operation,
    always,
    constant,
    if_all_are,
)

Index = int | slice | Array


@dataclass(frozen=True)
class Subscript:
    """A NumPy index that compares by value, so that equal subscripts make one node."""

    key: tuple[Index, ...] = field(compare=False)
    whole: Shape = ()  # only for `scatter`: the shape that it fills
    _identity: tuple[Any, ...] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_identity", tuple(map(_hashable, self.key)))

    @property
    def has_arrays(self) -> bool:
        return any(isinstance(part, np.ndarray) for part in self.key)

    @cached_property
    def runs(self) -> tuple[Array, Array, Array]:
        """An order that puts the elements for each place in a run, the runs' starts, and their places."""
        places = np.arange(math.prod(self.whole)).reshape(self.whole)[self.key].ravel()
        order = np.argsort(places, kind="stable")
        distinct, starts = np.unique(places[order], return_index=True)
        return order, starts, distinct


def _hashable(part: Index) -> Any:
    if isinstance(part, slice):
        return part.start, part.stop, part.step
    return (part.shape, part.dtype, part.tobytes()) if isinstance(part, np.ndarray) else part


class Rows(NamedTuple):
    """Where a variable lies in a point, and its sign."""

    start: int
    shape: Shape
    nonnegative: bool

    @property
    def key(self) -> int | slice:
        return slice(self.start, self.start + self.shape[0]) if self.shape else self.start


def _scattered(adjoint: Node, node: Node, *key: Index) -> Node:
    return scatter(adjoint, parameters=Subscript(key, node.arguments[0].shape))


variable = Indexing(
    "variable",
    lambda rows, points: points[rows.key],
    lambda node, _, adjoint: _scattered(adjoint, node, node.parameters.key),
    shape=lambda rows, point: rows.shape,
    nonnegative=lambda rows, point: rows.nonnegative,
)


def _taken_shape(subscript: Subscript, values: Node) -> Shape:
    shape = np.broadcast_to(0, values.shape)[subscript.key].shape
    if not math.prod(shape):
        raise InvalidInput(f"This slice of {describe_shape(values.shape)} is empty. Indices start at 0.")
    return shape


def _simplified_take(subscript: Subscript, values: Node) -> Node | None:
    first, *others = subscript.key
    return (
        values.arguments[first]
        if values.operation is stack and isinstance(first, int) and not others
        else None
    )


take: Indexing = Indexing(
    "take",
    lambda subscript, values: values[subscript.key],
    lambda node, _, adjoint: _scattered(adjoint, node, *node.parameters.key),
    shape=_taken_shape,
    nonnegative=if_all_are,
    simplify=_simplified_take,
    selects=always,
)


def _part(values: Node, *key: Index) -> Node:
    return take(values, parameters=Subscript(key))


def _scatter(subscript: Subscript, values: Array) -> Array:
    batch = values.shape[-1]
    whole = np.zeros((*subscript.whole, batch))
    if subscript.has_arrays:
        order, starts, places = subscript.runs
        whole.reshape(-1, batch)[places] = np.add.reduceat(values.reshape(-1, batch).take(order, 0), starts)
    else:
        whole[subscript.key] = values
    return whole


# The adjoint of `take`: it adds the values into zeros, at the places that `take` would read.
scatter: Operation = Operation(
    "scatter",
    _scatter,
    lambda node, _, adjoint: _part(adjoint, *node.parameters.key),
    shape=lambda subscript, values: subscript.whole,
    smooth=True,
)


def _stacked_shape(*items: Node) -> Shape:
    if not items:
        raise InvalidInput("A vector needs at least one element.")
    if len({item.shape for item in items}) > 1:
        raise InvalidInput("The items between [ and ] differ in shape. Give every row the same length.")
    if len(items[0].shape) > 1:
        raise InvalidInput("Brackets nest at most twice, which makes a matrix.")
    return (len(items), *items[0].shape)


stack: Indexing = Indexing(
    "stack",
    lambda *items: np.stack(np.broadcast_arrays(*map(np.atleast_1d, items))),
    lambda node, position, adjoint: _part(adjoint, position),
    shape=_stacked_shape,
    nonnegative=if_all_are,
)


def _concatenate(*vectors: Array) -> Array:
    batch = max(vector.shape[-1] for vector in vectors)
    return np.concatenate([part if part.shape[-1] == batch else part.repeat(batch, -1) for part in vectors])


def _concatenate_gradient(node: Node, position: int, adjoint: Node) -> Node:
    start = sum(earlier.size for earlier in node.arguments[:position])
    return _part(adjoint, slice(start, start + node.arguments[position].size))


concatenate = Indexing(
    "concatenate",
    _concatenate,
    _concatenate_gradient,
    shape=lambda *vectors: (sum(vector.size for vector in vectors),),
    simplify=lambda first, *others: None if others else first,
)


def _reshaped_shape(shape: Shape, values: Node) -> Shape:
    if math.prod(shape) != values.size:  # only after other rows have been bound
        raise InvalidInput("This formula is tied to the number of rows, so it cannot be computed for others.")
    return shape


def _simplified_reshape(shape: Shape, values: Node) -> Node | None:
    if values.operation is reshape:
        return reshape(values.arguments[0], parameters=shape)
    return values if values.shape == shape else None


reshape: Indexing = Indexing(
    "reshape",
    lambda shape, values: values.reshape(*shape, -1),
    lambda node, _, adjoint: reshape(adjoint, parameters=node.arguments[0].shape),
    shape=_reshaped_shape,
    nonnegative=if_all_are,
    simplify=_simplified_reshape,
)
transpose: Indexing = Indexing(
    "transpose",
    lambda matrix: matrix.swapaxes(0, 1),
    lambda node, _, adjoint: transpose(adjoint),
    shape=lambda matrix: matrix.shape[::-1],
    nonnegative=if_all_are,
    simplify=lambda matrix: matrix.arguments[0] if matrix.operation is transpose else None,
)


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
    batch = np.broadcast_shapes(values.shape, index.shape)[-1]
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


def _row(matrix: Array, index: Array) -> Array:
    values = np.full((matrix.shape[1], max(matrix.shape[-1], index.size)), np.nan)
    for position in _chosen_rows(matrix, index):
        np.copyto(values, matrix[position], where=index == position)
    return values


def _with_row(matrix: Array, index: Array, values: Array) -> Array:
    batch = np.broadcast_shapes(matrix.shape, index.shape, values.shape)[-1]
    changed = np.broadcast_to(matrix, (*matrix.shape[:-1], batch)).copy()
    write_row(changed, index, values)
    return changed


def write_row(matrix: Array, index: Array, values: Array) -> None:
    """`with_row` in place."""
    for position in _chosen_rows(matrix, index):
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
