"""Reads from a graph where its value may have a mode, an edge or a pole that a grid of points would miss."""

from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.tables import distances_from_peaks

_MOST_FUNCTIONS = 200  # each costs a search


def landmark_functions(root: Node, edges: bool = True) -> list[Node]:
    """Scalar functions whose local maxima mark those places.

    A narrow component on top of a wide one is invisible between grid points, but its own exponent is a
    parabola that can be maximised from anywhere.
    """
    found: dict[Node, None] = {}
    for node in in_order([root]):
        for function in _exponents(node) + (_edges(node) if edges else []):
            if function.value is None and function.size <= _MOST_FUNCTIONS:
                flat = vectors.reshape(function, (function.size,))
                rows = vectors.items_of(flat) if function.shape else [function]
                found.update(dict.fromkeys(rows))
    return [function for function in found if function is not root][:_MOST_FUNCTIONS]


def _exponents(node: Node) -> list[Node]:
    if node.operation not in (ops.exp, ops.logaddexp, ops.logsumexp):
        return []
    return [part for part in node.arguments if part.operation not in (ops.logaddexp, ops.variable)]


def _edges(node: Node) -> list[Node]:
    if node.operation in (ops.log, ops.absolute, ops.sqrt, ops.sign, ops.divide):
        return [-ops.absolute(node.arguments[-1])]
    if node.operation in (*ops.COMPARISONS, ops.minimum, ops.maximum):
        return [-ops.absolute(node.arguments[0] - node.arguments[1])]
    return [-distance for distance in distances_from_peaks(node)]
