"""Builds, indexes and reduces vectors and matrices, from the operations."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, describe_shape, in_order
from sampler_cli.formula.ops import Index, Rows, Subscript, as_number


def variable(point: Node, start: int, shape: Shape, nonnegative: bool) -> Node:
    return ops.variable(point, parameters=Rows(start, shape, nonnegative))


def reshape(node: Node, shape: Shape) -> Node:
    return node if node.shape == shape else ops.reshape(node, parameters=shape)


@ops.composite
def flattened(node: Node) -> Node:
    """All elements, as a vector of numbers."""
    return reshape(as_number(node), (node.size,))


def concatenate(parts: Sequence[Node]) -> Node:
    """All elements of all parts, as one vector."""
    return ops.concatenate(*map(flattened, parts))


def transpose(node: Node) -> Node:
    """A vector or a number is its own transpose."""
    return ops.transpose(node) if len(node.shape) == 2 else node


def reduce_all(reduction: ops.Reduction, node: Node) -> Node:
    return reduction(flattened(node)) if node.shape else as_number(node)


def total(node: Node) -> Node:
    return reduce_all(ops.reduce_sum, node)


def take(node: Node, *key: Index) -> Node:
    return ops.take(node, parameters=Subscript(key))


def scatter(node: Node, shape: Shape, key: tuple[Index, ...]) -> Node:
    """The adjoint of `take`: zeros of this shape, with the node's elements added at the key."""
    return ops.scatter(node, parameters=Subscript(key, shape))


def subscript(node: Node, subscripts: Sequence[Node | slice]) -> Node:
    """Indexes as a formula does. An index may be constant, data, or vary with the point."""
    slices = tuple(item if isinstance(item, slice) else None for item in subscripts)
    return _subscript(node, *(item for item in subscripts if isinstance(item, Node)), parameters=slices)


@ops.composite
def _subscript(slices: Sequence[slice | None], node: Node, *indices: Node) -> Node:
    """`indices` take the places in `slices` that are None."""
    if not 0 < len(slices) <= len(node.shape):
        raise InvalidInput(f"Cannot index {describe_shape(node.shape)} with {len(slices)} indices.")
    remaining = iter(indices)
    key: list[Index] = []
    for written, length in zip(slices, node.shape, strict=False):
        if written is not None:
            key.append(written)
        elif (index := next(remaining)).value is not None:
            key.append(_fixed_index(index.value, length))
        elif len(node.shape) == 1 and not (index.boolean and index.shape):
            return ops.gather(node, index)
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
    """A condition selects elements. But it may also choose between two, as in effect[is_treated]."""
    if index.dtype == bool and index.shape == (length,):
        if not index.any():
            raise InvalidInput("The condition in brackets holds for no element, so it selects nothing.")
        return np.flatnonzero(index)
    if index.dtype == bool and index.shape and length != 2:
        raise InvalidInput(
            f"The condition in brackets is {describe_shape(index.shape)}, but there are {length} elements to"
            " select from. Give both the same length."
        )
    index = index.astype(float)
    wrong = (index != np.floor(index)) | (index < -length) | (index >= length)
    if wrong.any():
        advice = " To look groups up by value, declare the vector with levels()." if index.shape else ""
        raise InvalidInput(
            f"The index {index[wrong][0]:.15g} does not fit a length of {length}. "
            f"Indices are whole numbers from 0 to {length - 1}.{advice}"
        )
    return index.astype(np.intp) if index.shape else int(index)


def elements_of(node: Node, positions: Array) -> Node:
    """The elements at flat positions, which are distinct and in order, as a vector."""
    flat = reshape(node, (node.size,))
    return flat if len(positions) == node.size else take(flat, positions)


def with_elements(node: Node, positions: Array, values: Node) -> Node:
    """The node with those elements replaced."""
    if len(positions) == node.size:
        return reshape(values, node.shape)
    source = np.zeros(node.size, np.intp)
    source[positions] = np.arange(len(positions))
    is_replaced = np.isin(np.arange(node.size), positions).reshape(node.shape)
    return ops.where(ops.constant(is_replaced), take(values, source.reshape(node.shape)), node)


def column(vector: Node) -> Node:
    """As a matrix of one column, which broadcasts across the columns of another."""
    return reshape(vector, (vector.size, 1))


def items_of(node: Node) -> list[Node]:
    """The elements of a vector, or the rows of a matrix."""
    return [take(node, index) for index in range(node.shape[0])]


@ops.composite
def broadcast_stack(*items: Node) -> Node:
    """A list in which a number stands for that value in every row."""
    shapes = {item.shape for item in items} - {()}
    shape = shapes.pop() if len(shapes) == 1 else None
    return ops.stack(*(item if shape is None else ops.broadcast(as_number(item), shape) for item in items))


def is_list(matrix: Node) -> bool:
    """Whether a matrix is a list of columns in brackets, or is computed from one element by element.

    A list of lists is a matrix that is written out row by row.
    """

    def sources(node: Node) -> list[Node]:
        is_elementwise = isinstance(node.operation, ops.Elementwise)
        return [each for each in node.arguments if is_elementwise and each.shape == matrix.shape]

    stacks = [node for node in in_order([matrix], sources) if node.operation is ops.stack]
    return bool(stacks) and not any(item.operation is ops.stack for node in stacks for item in node.arguments)


def sums_of_picked_rows(matrix: Node) -> Node | None:
    """If its rows are picked from another matrix, as in P[previous]: their sums, each computed only once."""
    if (
        matrix.operation is not ops.take
        or len(matrix.parameters.key) > 1
        or len(matrix.arguments[0].shape) < 2
    ):
        return None
    return take(by_row(ops.reduce_sum, matrix.arguments[0]), *matrix.parameters.key)


def columns_of(matrix: Node) -> list[Node]:
    return items_of(transpose(matrix))


def by_row(reduction: ops.Reduction, node: Node) -> Node:
    """Reduces a vector, or each row of a matrix."""
    return reduction(transpose(node))
