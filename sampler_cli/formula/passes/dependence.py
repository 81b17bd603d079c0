"""Which parts of a log density depend on a variable, and on which of its elements."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order


def additive_terms(roots: Sequence[Node]) -> list[Node]:
    """Nodes whose elements add up to the same total as the roots', split as far as sums allow."""
    terms, pending = [], [(1.0, root) for root in roots]
    while pending:
        factor, node = pending.pop()
        first, last = (node.arguments[0], node.arguments[-1]) if node.arguments else (node, node)
        match node.operation:
            case ops.reduce_sum | ops.reshape:
                pending.append((factor, first))
            case ops.add | ops.subtract if not node.shape:
                pending += [(factor, first), (factor if node.operation is ops.add else -factor, last)]
            case ops.negative:
                pending.append((-factor, first))
            case ops.multiply | ops.divide if last.scalar:
                pending.append(
                    (factor * last.scalar if node.operation is ops.multiply else factor / last.scalar, first)
                )
            case ops.multiply if first.scalar:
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
    """The span of each node under the roots that depends on the variable."""
    positions = np.arange(variable.size, dtype=float).reshape(variable.shape)
    found = {variable: Span(positions, positions)}
    for node in dependents(roots, {variable}):
        if node is not variable:
            read = [found.get(each) or _empty_span(each) for each in node.arguments]
            first = node.operation.least_read(node, [span.first for span in read])
            last = -node.operation.least_read(node, [-span.last for span in read])
            found[node] = Span(first, last)
    return found


def _empty_span(node: Node) -> Span:
    return Span(np.full(node.shape, np.inf), np.full(node.shape, -np.inf))
