"""Graph operations that build, index, multiply and reduce vectors and matrices."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, as_number, constant, describe_shape, make


class Rows(NamedTuple):
    """Where a variable lies in a point."""

    start: int
    length: int | None
    nonnegative: bool

    @property
    def rows(self) -> int | slice:
        return self.start if self.length is None else slice(self.start, self.start + self.length)


@dataclass(frozen=True, eq=False)
class Subscript:
    key: tuple[int | slice | Array, ...]
    shape: Shape = ()  # of the whole, for `scatter`

    @cached_property
    def runs(self) -> tuple[Array, Array, Array]:
        """An order that puts the elements for each place in a run, the runs' starts, and their places."""
        places = np.arange(math.prod(self.shape)).reshape(self.shape)[self.key].ravel()
        order = np.argsort(places, kind="stable")
        distinct, starts = np.unique(places[order], return_index=True)
        return order, starts, distinct


def variable(point: Node, start: int, shape: Shape, nonnegative: bool) -> Node:
    return make("variable", (point,), shape, Rows(start, shape[0] if shape else None, nonnegative))


def stack(items: Sequence[Node]) -> Node:
    if not items:
        raise InvalidInput("A vector needs at least one element.")
    if len({item.shape for item in items}) > 1:
        raise InvalidInput("The items between [ and ] differ in shape. Give every row the same length.")
    if len(items[0].shape) > 1:
        raise InvalidInput("Brackets nest at most twice, which makes a matrix.")
    return make("stack", [as_number(item) for item in items], (len(items), *items[0].shape))


def concatenate(parts: Sequence[Node]) -> Node:
    """All elements of all parts, as one vector."""
    flat = [reshape(as_number(part), (part.size,)) for part in parts]
    return flat[0] if len(flat) == 1 else make("concatenate", flat, (sum(part.size for part in parts),))


def reshape(node: Node, shape: Shape) -> Node:
    return node if node.shape == shape else make("reshape", (as_number(node),), shape, shape)


def broadcast(node: Node, shape: Shape) -> Node:
    return node if node.shape == shape else node * constant(np.ones(shape))


def reduce(operation: str, node: Node) -> Node:
    """Over the first axis."""
    return make(operation, (as_number(node),), node.shape[1:])


def reduce_all(operation: str, node: Node) -> Node:
    return reduce(operation, reshape(node, (node.size,))) if node.shape else as_number(node)


def along(operation: str, node: Node) -> Node:
    """`cumsum`, `sort` or `ranks` of all elements."""
    return make(operation, (reshape(as_number(node), (node.size,)),), (node.size,))


def take(node: Node, *key: int | slice | Array) -> Node:
    shape = np.broadcast_to(0, node.shape)[key].shape
    if not math.prod(shape):
        raise InvalidInput(f"This slice of {describe_shape(node.shape)} is empty. Indices start at 0.")
    if node.operation == "stack" and len(key) == 1 and isinstance(key[0], int):
        return node.arguments[key[0]]
    return make("take", (as_number(node),), shape, Subscript(key))


def scatter(node: Node, shape: Shape, key: tuple[int | slice | Array, ...]) -> Node:
    """The reverse of `take`: zeros of this shape, with the node's elements added at the key."""
    return make("scatter", (as_number(node),), shape, Subscript(key, shape))


def subscript(node: Node, subscripts: Sequence[Node | slice]) -> Node:
    if not 0 < len(subscripts) <= len(node.shape):
        raise InvalidInput(f"Cannot index {describe_shape(node.shape)} with {len(subscripts)} indices.")
    key: list[int | slice | Array] = []
    for item, length in zip(subscripts, node.shape, strict=False):
        if isinstance(item, slice):
            key.append(item)
        elif item.value is not None:
            key.append(_fixed_index(item.value, length))
        elif len(node.shape) == 1 and not (item.boolean and item.shape):
            return make("gather", (as_number(node), as_number(item)), item.shape)
        else:
            raise InvalidInput(
                "Only a vector can be indexed by a variable. A varying condition can select only inside a"
                " function such as mean(y[x > 0])."
            )
    try:
        return take(node, *key)
    except IndexError:
        raise InvalidInput("The index vectors differ in length. Give them the same one.") from None


def _fixed_index(index: Array, length: int) -> int | Array:
    if index.dtype == bool and index.shape == (length,):
        return np.flatnonzero(index)
    index = index.astype(float)
    wrong = (index != np.floor(index)) | (index < -length) | (index >= length)
    if wrong.any():
        raise InvalidInput(
            f"The index {index[wrong][0]:g} does not fit a length of {length}. "
            f"Indices are whole numbers from 0 to {length - 1}."
            + " To look groups up by value, declare the vector with levels()."
            * bool(index.shape)
        )
    return index.astype(np.intp) if index.shape else int(index)


def transpose(matrix: Node) -> Node:
    return make("transpose", (as_number(matrix),), matrix.shape[::-1]) if len(matrix.shape) == 2 else matrix


def matrix_product(left: Node, right: Node) -> Node:
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        raise InvalidInput(
            f"Cannot multiply {describe_shape(left.shape)} by {describe_shape(right.shape)} with @. "
            "The inner lengths must be equal."
        )
    match len(left.shape), len(right.shape):
        case 1, 1:
            return reduce("sum", left * right)
        case 1, 2:
            return matrix_product(transpose(right), left)
        case 2, 1:
            return make("matrix_product", (as_number(left), as_number(right)), left.shape[:1])
        case 2, 2:
            return reduce("sum", reshape(transpose(left), (*left.shape[::-1], 1)) * _spread_rows(right))
    raise InvalidInput("@ multiplies vectors and matrices only.")


def _spread_rows(matrix: Node) -> Node:
    return reshape(matrix, (matrix.shape[0], 1, matrix.shape[1]))
