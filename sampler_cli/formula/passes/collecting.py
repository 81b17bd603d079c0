"""Collects like terms, so that what cancels is not computed: 2 * (a + b) - 2 * b becomes 2 * a."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import constant

_ROUNDING = 1e-14

# Each term's coefficient. The constant 1 holds the offset.
Sum = dict[Node, Array]


def with_terms_collected(root: Node) -> Node:
    """The same value, but for rounding, wherever its terms are finite."""
    sums: dict[Node, Sum] = {}
    for node in in_order([root], lambda node: node.arguments if _is_linear(node) else ()):
        if node.value is not None:
            sums[node] = {constant(1): node.value.astype(float)}
        else:
            sums[node] = _combined(node, sums) if _is_linear(node) else {node: np.array(1.0)}
    terms = (constant(factor) * term for term, factor in sums[root].items() if factor.any())
    return ops.broadcast(sum(terms, constant(0)), root.shape)


def _is_linear(node: Node) -> bool:
    match node.operation:
        case ops.multiply:
            return any(argument.value is not None for argument in node.arguments)
        case ops.divide:
            return node.arguments[1].value is not None
        case ops.reshape:
            return not node.arguments[0].shape
    return node.operation in (ops.add, ops.subtract, ops.negative)


def _combined(node: Node, sums: dict[Node, Sum]) -> Sum:
    first, last = node.arguments[0], node.arguments[-1]
    if node.operation in (ops.add, ops.subtract):
        whole = dict(sums[first])
        for term, factor in sums[last].items():
            total = node.function(whole.get(term, 0.0), factor)
            whole[term] = np.where(np.abs(total) < _ROUNDING * np.abs(factor), 0.0, total)
        return whole
    if node.operation in (ops.multiply, ops.divide):
        varying, fixed = (last, first) if last.value is None else (first, last)
        return {term: node.function(factor, fixed.value) for term, factor in sums[varying].items()}
    return {
        term: -factor if node.operation is ops.negative else factor for term, factor in sums[first].items()
    }
