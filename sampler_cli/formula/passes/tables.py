"""Questions about the tables that a graph looks values up in."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import as_number, constant

_MOST_PEAKS = 8  # of one table, since each costs a search


def knot_counts(root: Node) -> list[Node]:
    """For each look-up: how many of its points lie at or below the value that is looked up."""
    look_ups = [
        node.arguments[:2] for node in in_order([root]) if node.operation in (ops.interp, ops.segment)
    ]
    return [
        ops.segment(x, points)
        + as_number(x >= vectors.take(points, 0))
        + as_number(x >= vectors.take(points, -1))
        for x, points in dict.fromkeys(look_ups)
    ]


def distances_from_peaks(node: Node) -> list[Node]:
    """If the node looks one number up in a fixed table: its distance from each of the heaviest peaks."""
    if node.operation is ops.interp:
        x, points, values = node.arguments
    elif node.operation is ops.gather and node.arguments[1].operation is ops.segment:
        values, (x, points) = node.arguments[0], node.arguments[1].arguments
    else:
        return []
    if x.shape or points.value is None or values.value is None:
        return []
    is_binned = values.size < points.size
    places = (points.value[1:] + points.value[:-1]) / 2 if is_binned else points.value
    widths = np.diff(points.value) if is_binned else np.gradient(points.value)
    return [ops.absolute(x - place) for place in places[_heaviest_peaks(values.value, widths)]]


def _heaviest_peaks(values: Array, widths: Array) -> list[int]:
    """The position of the top of each stretch between two valleys, for those with the most area."""
    steps = np.diff(values)
    moving = np.flatnonzero(steps)
    valleys = moving[1:][(steps[moving[:-1]] < 0) & (steps[moving[1:]] > 0)] + 1
    cuts = np.concatenate([[0], valleys, [len(values)]])
    areas = np.add.reduceat((values - values.min()) * widths, cuts[:-1])
    return [cuts[k] + values[cuts[k] : cuts[k + 1]].argmax() for k in np.argsort(-areas)[:_MOST_PEAKS]]


def as_shifted_and_scaled(vector: Node) -> tuple[Node, Node, Node]:
    """A vector such as `mu + s * points`, as a fixed vector, a shift and a scale. Any other is kept whole."""
    whole = vector, constant(0), constant(1)
    if vector.operation not in (ops.add, ops.subtract, ops.multiply, ops.divide):
        return whole
    inner, number = vector.arguments
    if number.shape and vector.operation in (ops.add, ops.multiply):
        inner, number = number, inner
    if number.shape:
        return whole
    fixed, shift, scale = as_shifted_and_scaled(inner)
    if fixed.value is None:
        return whole
    is_scaled = vector.operation in (ops.multiply, ops.divide)
    return fixed, vector.operation(shift, number), vector.operation(scale, number) if is_scaled else scale
