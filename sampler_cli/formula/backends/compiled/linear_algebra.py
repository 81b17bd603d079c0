"""Cholesky factors, triangular solves and products of small matrices. Large ones are left to LAPACK."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sampler_cli.formula.backends.compiled.frame import Frame, Storage
from sampler_cli.formula.backends.compiled.ir import CONDITION, Code, Index, Value
from sampler_cli.formula.graph import Node
from sampler_cli.numerics.matrices import LARGEST_SMALL

_MOST_PRODUCTS = LARGEST_SMALL**3  # with more, a call to BLAS repays its copying


@contextmanager
def _repeat_if_any(code: Code, count: Index) -> Iterator[Index]:
    with code.when(code.emit(f"icmp sgt i64 {count}, 0")), code.repeat(count) as index:
        yield index


def _dot(count: Index, left: Storage, right: Storage, strides: tuple[int, int] = (1, 1)) -> Value:
    code = left.code
    total = code.variable(code.spread(0))
    with _repeat_if_any(code, count) as index:
        first, second = (code.linear(index, stride) for stride in strides)
        total.set(total.get() + left.load(first) * right.load(second))
    return total.get()


def matrix_matrix(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    if node.operation.cost(node) > _MOST_PRODUCTS:
        frame.call_numpy(node, arguments, out)
        return
    code, (left, right) = frame.code, arguments
    (rows, inner), columns = node.arguments[0].shape, node.shape[1]
    with code.repeat(rows) as row, code.repeat(columns) as column:
        total = _dot(
            inner, left.starting_at(code.linear(row, inner)), right.starting_at(column), (1, columns)
        )
        out.store(code.linear(row, columns, column), total)


def cholesky(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    """Column by column. As in NumPy, a matrix that is not positive definite gives NaN throughout."""
    code, (matrix,), size = frame.code, arguments, node.shape[0]
    if size > LARGEST_SMALL:
        frame.call_numpy(node, arguments, out)
        return
    out.fill(node.size, 0)
    has_failed = code.variable(code.spread(False, CONDITION))
    with code.repeat(size) as column:
        diagonal, own_row = code.linear(column, size + 1), out.starting_at(code.linear(column, size))
        pivot = matrix.load(diagonal) - _dot(column, own_row, own_row)
        has_failed.set(has_failed.get() | ~((pivot > 0) & (pivot < math.inf)))
        out.store(diagonal, root := pivot.intrinsic("sqrt"))
        reciprocal = 1 / root
        with _repeat_if_any(code, code.linear(column, -1, size - 1)) as below:
            start = code.linear(code.linear(below, 1, column), size, size)
            place = code.linear(column, 1, start)
            rest = matrix.load(place) - _dot(column, out.starting_at(start), own_row)
            out.store(place, rest * reciprocal)
    with code.when(has_failed.get().any()), code.repeat(node.size) as index:
        out.store(index, has_failed.get().choose(math.nan, out.load(index)))


def triangular_solve(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    """By forward substitution. A transposed factor, read from its last element back, is lower triangular."""
    code, (factor, right), size = frame.code, arguments, node.shape[0]
    columns = node.size // size
    # For one column, copying the factor to LAPACK would be as much work as solving.
    if columns > 1 and node.operation.cost(node) > _MOST_PRODUCTS:
        frame.call_numpy(node, arguments, out)
        return
    down, across, next_row = size, 1, columns
    if node.parameters:
        down, across, next_row = -1, -size, -columns
        factor = factor.shifted(size**2 - 1)
        right, out = (each.shifted(node.size - columns) for each in (right, out))
    with code.repeat(size) as row:
        own_row = factor.starting_at(code.linear(row, down))
        reciprocal = 1 / own_row.load(code.linear(row, across))
        with code.repeat(columns) as column:
            place = code.linear(row, next_row, column)
            known = _dot(row, own_row, out.starting_at(column), (across, next_row))
            out.store(place, (right.load(place) - known) * reciprocal)
