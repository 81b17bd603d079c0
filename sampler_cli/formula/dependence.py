"""Which parts of a log density depend on a variable, and on which of its elements."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.operations import ELEMENTWISE

_REARRANGING = ("stack", "concatenate", "reshape", "transpose", "take")
_REDUCING = ("sum", "prod", "min", "max", "logsumexp")


def additive_terms(roots: Sequence[Node]) -> list[Node]:
    """Nodes whose elements add up to the same total as the roots', split as far as sums allow."""
    terms, pending = [], [(1.0, root) for root in roots]
    while pending:
        factor, node = pending.pop()
        first, last = (node.arguments[0], node.arguments[-1]) if node.arguments else (node, node)
        match node.operation:
            case "sum" | "reshape":
                pending.append((factor, first))
            case "add" | "subtract" if not node.shape:
                pending += [(factor, first), (factor if node.operation == "add" else -factor, last)]
            case "negative":
                pending.append((-factor, first))
            case "multiply" | "divide" if last.scalar:
                pending.append(
                    (factor * last.scalar if node.operation == "multiply" else factor / last.scalar, first)
                )
            case "multiply" if first.scalar:
                pending.append((factor * first.scalar, last))
            case _:
                terms.append(factor * node)
    return terms[::-1]


def dependents(roots: Sequence[Node], sources: Collection[Node]) -> list[Node]:
    """The sources, and the nodes under the roots that are computed from them, each after its arguments."""
    found: dict[Node, None] = {}
    for node in in_order(roots, lambda node: () if node in sources else node.arguments):
        if node in sources or any(argument in found for argument in node.arguments):
            found[node] = None
    return list(found)


class Span(NamedTuple):
    """For each element of a node: the first and the last element of the variable that it may depend on.

    They are inf and -inf where it depends on none.
    """

    first: Array
    last: Array


def spans(roots: Sequence[Node], variable: Node) -> dict[Node, Span]:
    positions = np.arange(variable.size, dtype=float).reshape(variable.shape)
    found = {variable: Span(positions, positions)}
    for node in dependents(roots, {variable}):
        if node is not variable:
            firsts = [
                found[each].first if each in found else np.full(each.shape, np.inf) for each in node.arguments
            ]
            lasts = [
                -found[each].last if each in found else np.full(each.shape, np.inf) for each in node.arguments
            ]
            found[node] = Span(_least(node, firsts), -_least(node, lasts))
    return found


def _least(node: Node, marks: list[Array]) -> Array:
    """For each element of the node, the least mark among the elements that it is computed from."""
    if node.operation in _REARRANGING:
        return np.asarray(node.function(*(mark[..., None] for mark in marks))[..., 0])
    if node.operation in _REDUCING:
        return np.asarray(marks[0].min(axis=0))
    if node.operation == "gather":
        marks = [marks[0].min(), marks[1]]
    elif node.operation not in ELEMENTWISE:
        marks = [mark.min() for mark in marks]
    return np.asarray(np.minimum.reduce([np.broadcast_to(mark, node.shape) for mark in marks]))
