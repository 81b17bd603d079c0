"""Look-ups in a table of increasing points. Each is a binary search, so a long table costs little more."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops.base import PIECEWISE_CONSTANT, Operation, always
from sampler_cli.formula.ops.gathering import gather, scatter_add
from sampler_cli.formula.ops.logic import where


class TableFault(InvalidInput):
    """A wrong number in a table. Whoever knows the file that `numbers` came from can add its line."""

    def __init__(self, message: str, numbers: Array, position: int) -> None:
        super().__init__(message)
        self.numbers = numbers
        self.position = position


def refuse_first(is_wrong: Array, numbers: Array, demand: str, fix: str) -> None:
    if is_wrong.any():
        position = int(is_wrong.argmax())
        raise TableFault(
            f"{demand}, but row {position + 1} has {numbers[position]:.15g}{fix}", numbers, position
        )


def require_vector(node: Node, role: str, shortest: int) -> None:
    if len(node.shape) != 1 or node.size < shortest:
        raise InvalidInput(
            f"{role} must be a vector of at least {shortest}, not {describe_shape(node.shape)}. Give a column"
            " of the data, or a list such as [0, 1, 2]."
        )
    if node.value is not None:
        refuse_first(~np.isfinite(node.value), node.value, f"{role} must be finite", ". Correct it.")


def require_increasing(points: Node, role: str) -> None:
    """Only fixed points can be checked."""
    require_vector(points, role, 2)
    if (numbers := points.value) is not None:
        steps = np.diff(numbers, prepend=-np.inf)
        first = int((steps <= 0).argmax())
        fix = (
            f" after {numbers[first - 1]:.15g}. Sort the rows, from the smallest up."
            if steps[first]
            else " again. Merge the two rows, or for a jump move one of them a little."
        )
        refuse_first(steps <= 0, numbers, f"{role} must increase", fix)


def _entries(vector: Array, positions: Array) -> Array:
    batch = vector.shape[-1]
    return np.asarray(vector[:, 0].take(positions) if batch == 1 else vector[positions, np.arange(batch)])


def _segment(x: Array, points: Array) -> Array:
    if points.shape[-1] == 1:
        return points[1:-1, 0].searchsorted(x, side="right")
    # NumPy cannot search a different table for each member of the batch.
    found = np.zeros(np.broadcast_shapes(x.shape, points.shape[1:]), np.intp)
    for bit in reversed(range(len(points).bit_length())):
        further = np.minimum(found + (1 << bit), len(points) - 2)
        found = np.where(_entries(points, further) > x, found, further)  # NaN goes last, as in `searchsorted`
    return found


def _interp(x: Array, points: Array, values: Array) -> Array:
    first = _segment(x, points)
    start, end = _entries(points, first), _entries(points, first + 1)
    left, right = _entries(values, first), _entries(values, first + 1)
    gone, to_go = np.maximum(x - start, 0), np.maximum(end - x, 0)
    slope = (right - left) / (end - start)
    # From the nearer point, so that a value next to a zero keeps its digits and its sign.
    result = np.where(gone < to_go, left + slope * gone, right - slope * to_go)
    return (
        result
        if points.shape[-1] == 1
        else np.where((np.diff(points, axis=0) > 0).all(axis=0), result, np.nan)
    )


def _interp_shape(x: Node, points: Node, values: Node) -> Shape:
    require_increasing(points, "In interp(x, points, values), the points")
    require_vector(values, "In interp(x, points, values), the values", 2)
    if points.size != values.size:
        raise InvalidInput(
            f"interp(x, points, values) has {points.size:,} points and {values.size:,} values. Give one value"
            " for each point."
        )
    return x.shape


def _interp_gradient(node: Node, position: int, adjoint: Node) -> Node:
    x, points, values = node.arguments
    first = segment(x, points)
    start, end = gather(points, first), gather(points, first + 1)
    if position < 2:
        slope = (gather(values, first + 1) - gather(values, first)) / (end - start)
        adjoint = where((start <= x) & (x <= end), adjoint * slope, 0)
        if position == 0:
            return adjoint
        adjoint = -adjoint  # moving the points to the right is moving x to the left
    share = where(x < start, 0, where(x > end, 1, (x - start) / (end - start)))
    return scatter_add(adjoint * (1 - share), first, parameters=points.size) + scatter_add(
        adjoint * share, first + 1, parameters=points.size
    )


class _LookUp(Operation):
    """Each element of its first argument is looked up in the whole of the others."""

    def least_read(self, node: Node, marks: Sequence[Array]) -> Array:
        return np.asarray(np.minimum(marks[0], min(mark.min() for mark in marks[1:])))


# The index of the point that begins x's segment. The first and the last segment reach outwards without end.
segment: Operation = _LookUp(
    "segment",
    lambda x, points: np.asarray(_segment(x, points), float),
    PIECEWISE_CONSTANT,
    shape=lambda x, points: x.shape,
    nonnegative=always,
)
interp = _LookUp(
    "interp",
    _interp,
    _interp_gradient,
    shape=_interp_shape,
    in_formulas="x, points, values",
    nonnegative=lambda x, points, values: values.nonnegative,
    selects=always,
)
