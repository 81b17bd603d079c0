"""Operations that pick out, join and rearrange elements, at places that are fixed."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops.base import (
    Indexing,
    Operation,
    always,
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
        return slice(self.start, self.start + math.prod(self.shape)) if self.shape else self.start


def _scattered(adjoint: Node, node: Node, *key: Index) -> Node:
    return scatter(adjoint, parameters=Subscript(key, node.arguments[0].shape))


def _variable_gradient(node: Node, position: int, adjoint: Node) -> Node:
    flat = reshape(adjoint, parameters=(node.size,)) if len(node.shape) > 1 else adjoint
    return _scattered(flat, node, node.parameters.key)


variable = Indexing(
    "variable",
    lambda rows, points: points[rows.key].reshape(*rows.shape, points.shape[-1]),
    _variable_gradient,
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
