"""Operations on whole arrays, which have loops of their own. NumPy computes any that is not listed here."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled import linear_algebra
from sampler_cli.formula.backends.compiled.elementwise import checked
from sampler_cli.formula.backends.compiled.frame import Frame, Storage
from sampler_cli.formula.backends.compiled.ir import BITS, CONDITION, Code, Index, Value
from sampler_cli.formula.graph import Node
from sampler_cli.numerics.saddlepoint import LARGE

_ROWS_AT_ONCE = 4  # of a matrix product, whose sums then do not wait for one another
_FEW_ROWS = 32  # which are quicker to count through than to find the first that is chosen

ArrayRule = Callable[[Frame, Node, Sequence[Storage], Storage], None]


def _matrix_vector(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    """Writes the product as a function of its own, which all products of one shape share."""
    code = Code(frame.code.width)
    storages = (*arguments, out)
    matrix, vector, product = (Storage(code, f"%a{n}", each.is_shared) for n, each in enumerate(storages))
    rows, columns = node.arguments[0].shape
    row_stride, column_stride = (1, rows) if node.arguments[0].operation is ops.transpose else (columns, 1)

    def some_rows(first: Index, count: int) -> None:
        sums = [code.variable(code.spread(0)) for _ in range(count)]
        block = matrix.starting_at(code.linear(first, row_stride))
        with code.repeat(columns) as column:
            factor, place = vector.load(column), code.linear(column, column_stride)
            for row, total in enumerate(sums):
                total.set(total.get() + block.shifted(row * row_stride).load(place) * factor)
        for row, total in enumerate(sums):
            product.shifted(row).store(first, total.get())

    blocks, rest = divmod(rows, _ROWS_AT_ONCE)
    if blocks:
        with code.repeat(blocks) as number:
            some_rows(code.linear(number, _ROWS_AT_ONCE), _ROWS_AT_ONCE)
    if rest:
        some_rows(rows - rest, rest)
    frame.code.call(code.function("void", ["ptr"] * 3, ""), *(each.address() for each in storages))


def _cumsum(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    code, columns = frame.code, node.size // node.shape[0]
    with code.repeat(columns) as column:
        total = code.variable(code.spread(-0.0))
        with code.repeat(node.shape[0]) as row:
            place = code.linear(row, columns, column)
            total.set(total.get() + arguments[0].load(place))
            out.store(place, total.get())


def _scatter_add(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    if node.arguments[0].shape != node.arguments[1].shape:
        frame.call_numpy(node, arguments, out)
        return
    out.fill(node.size, 0)
    with frame.code.repeat(node.arguments[0].size) as index:
        position, fits = checked(arguments[1].load(index), node.size)
        out.scatter(position, out.gather(position) + fits.choose(arguments[0].load(index), 0))


@contextmanager
def _chosen_rows(matrix: Storage, node: Node, index: Value) -> Iterator[tuple[Storage, Value]]:
    """A loop over the rows that some lane's index names, each with those lanes. Mostly there is one."""
    code, (rows, columns) = matrix.code, node.shape
    first = (index >= 0).choose(index.intrinsic("floor"), rows).smallest() if rows > _FEW_ROWS else 0
    number = code.variable(code.spread(first))
    with code.repeat_while(lambda: ((number.get() <= index) & (number.get() < rows)).any()):
        lanes = index.equals(number.get())
        with code.when(lanes.any()):
            yield matrix.starting_at(code.linear(number.get().cast(BITS, "fptosi").lane(0), columns)), lanes
        number.set(number.get() + 1)


def _copy_lanes(source: Storage, out: Storage, size: int, lanes: Value) -> None:
    with out.code.repeat(size) as index:
        out.store(index, lanes.choose(source.load(index), out.load(index)))


def _row(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    matrix, index = node.arguments[0], arguments[1].load()
    fits = (index >= 0) & (index < matrix.shape[0]) & index.equals(index.intrinsic("floor"))
    with frame.code.when((~fits).any()):
        out.fill(node.size, math.nan)
    with _chosen_rows(arguments[0], matrix, index) as (row, lanes):
        _copy_lanes(row, out, node.size, lanes)


def write_row(matrix: Storage, node: Node, index: Value, values: Storage) -> None:
    with _chosen_rows(matrix, node, index) as (row, lanes):
        _copy_lanes(values, row, node.shape[1], lanes)


def _with_row(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    out.copy_from(arguments[0], node.size)
    write_row(out, node, arguments[1].load(), arguments[2])


def _repaired(frame: Frame, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
    """The plain formula, unless some element may need the slower way. NumPy leaves the others alone."""
    code = frame.code
    out.copy_from(arguments[0], node.size)
    all_are_large = code.spread(True, CONDITION)
    for size, storage in zip(node.arguments[1 : 1 + node.parameters.sizes], arguments[1:], strict=False):
        is_large = code.variable(code.spread(False, CONDITION))
        with code.repeat(size.size) as index:
            is_large.set(is_large.get() | (storage.load(index) > LARGE))
        all_are_large &= is_large.get()
    with code.when(all_are_large.any()):
        frame.call_numpy(node, arguments, out)


ARRAY_RULES: dict[ops.Operation, ArrayRule] = {
    ops.matrix_vector: _matrix_vector,
    ops.matrix_matrix: linear_algebra.matrix_matrix,
    ops.cholesky: linear_algebra.cholesky,
    ops.triangular_solve: linear_algebra.triangular_solve,
    ops.cumsum: _cumsum,
    ops.scatter_add: _scatter_add,
    ops.row: _row,
    ops.with_row: _with_row,
    ops.repaired: _repaired,
}
