"""Reads a graph's structure for what sampling its values could miss."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import vectors
from sampler_cli.formula.graph import Node, apply, in_order
from sampler_cli.formula.operations import COMPARISONS
from sampler_cli.formula.program import Program

_MOST_CLUES = 200
_PIECEWISE = (
    "minimum",
    "maximum",
    "min",
    "max",
    "abs",
    "sign",
    "floor",
    "ceil",
    "round",
    "sort",
    "gather",
    "external",
)
_RESTRICTED_DOMAIN = ("log", "log1p", "sqrt", "power", "arcsin", "arccos", "xlogy", "log1mexp")


def clues(root: Node, edges: bool = True) -> list[Node]:
    """Scalar functions whose local maxima mark where `root` may have a peak, an edge or a pole.

    A narrow bump on a wide one is invisible between grid points, but its own exponent is a parabola
    that can be climbed from anywhere.
    """
    found: dict[Node, None] = {}
    for node in in_order([root]):
        for clue in _bumps_at(node) + (_edges_at(node) if edges else []):
            if clue.value is None and clue.size <= _MOST_CLUES:
                flat = vectors.reshape(clue, (clue.size,))
                rows = [vectors.take(flat, row) for row in range(clue.size)] if clue.shape else [clue]
                found.update(dict.fromkeys(rows))
    return [clue for clue in found if clue is not root][:_MOST_CLUES]


def _bumps_at(node: Node) -> list[Node]:
    if node.operation not in ("exp", "logaddexp", "logsumexp"):
        return []
    return [part for part in node.arguments if part.operation not in ("logaddexp", "variable")]


def _edges_at(node: Node) -> list[Node]:
    match node.operation:
        case "log" | "abs" | "sqrt" | "sign":
            return [-apply("abs", node.arguments[0])]
        case "divide":
            return [-apply("abs", node.arguments[1])]
        case name if name in (*COMPARISONS, "minimum", "maximum"):
            return [-apply("abs", node.arguments[0] - node.arguments[1])]
    return []


def outside_domain(root: Node, point: Node, points: Array) -> Array:
    """Which points make a function undefined (log(-1)), as opposed to overflowing (inf - inf)."""
    risky = [node for node in in_order([root]) if node.operation in _RESTRICTED_DOMAIN]
    undefined = np.zeros(points.shape[-1], bool)
    for node in risky:
        result, *arguments = Program([point], [node, *node.arguments]).outputs(points)
        here = np.isnan(result)
        for argument in arguments:
            here &= np.isfinite(argument)
        undefined |= here.reshape(-1, len(undefined)).any(axis=0)
    return undefined


def is_smooth(root: Node) -> bool:
    return all(map(is_smooth_step, in_order([root])))


def is_smooth_step(node: Node) -> bool:
    return not node.boolean and node.operation not in _PIECEWISE
