"""Takes needless work out of a log density and its gradient, for the samplers that call them most.

The log density decides what is accepted, so it is rewritten only in ways that overflow nowhere new. Its
gradient only steers, and `factoring` rearranges that more freely.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, common_shape, in_order, rewritten
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes import logits
from sampler_cli.formula.passes.factoring import factored, uniform
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.scaling import is_moderate


def settled_tests(root: Node, bounds: Mapping[Node, tuple[Array, Array]]) -> dict[Node, Node]:
    """True, for each comparison that holds while the variables lie strictly between their finite bounds."""
    settled = {}
    for node in in_order([root]):
        if node.operation in (ops.less, ops.less_equal):
            low, high = node.arguments
            if low.value is not None and high in bounds:
                least, most = low.value, bounds[high][0]
            elif high.value is not None and low in bounds:
                least, most = bounds[low][1], high.value
            else:
                continue
            if -np.inf < least.max() <= most.min() < np.inf:
                settled[node] = constant(np.ones(node.shape, bool))
    return settled


def streamlined(log_density: Node) -> Node:
    """The same value, but for rounding."""
    return rewritten([log_density], _cheaper)[0]


def _cheaper(node: Node) -> Node | None:
    if (by_level := _before_indexing(node)) is not None:
        return by_level
    match node.operation, node.arguments:
        case ops.reduce_sum, (rows,) if not node.shape:
            return _total(rows)
        case ops.square, (ratio,) if ratio.operation is ops.divide and is_moderate(ratio.arguments[1]):
            return (ratio.arguments[0] * (1 / ratio.arguments[1])) ** 2
        case ((ops.add | ops.subtract | ops.multiply | ops.divide), arguments):
            narrow = tuple(map(_before_broadcasting, arguments))
            if narrow != arguments and common_shape(narrow) == node.shape:
                return node.with_arguments(narrow)
    return None


def _before_indexing(node: Node) -> Node | None:
    """exp(a)[group] for exp(a[group]), which is then computed once for each level."""
    indexed = [argument for argument in node.arguments if argument.shape]
    if not isinstance(node.operation, ops.Elementwise) or node.boolean or not indexed:
        return None
    if any(each.operation is not ops.take for each in indexed):
        return None
    wholes = {each: each.arguments[0] for each in indexed}
    kinds = {(each.parameters, whole.shape) for each, whole in wholes.items()}
    if len(kinds) > 1 or 2 * wholes[indexed[0]].size > node.size:
        return None
    return indexed[0].with_arguments([node.with_arguments(wholes.get(each, each) for each in node.arguments)])


def _before_broadcasting(node: Node) -> Node:
    """v for outer(v, ones(n)), which arithmetic broadcasts by itself."""
    if node.operation is ops.multiply:
        for own, other in (node.arguments, node.arguments[::-1]):
            if uniform(other).scalar == 1:
                return own
    return uniform(node)


def _total(rows: Node) -> Node:
    """Takes what all rows share out of a sum of squares. Other terms may cancel, so they stay by row."""
    inner, offset = rows, constant(0)
    while inner.operation is ops.subtract and inner.arguments[0].shape == rows.shape:
        inner, other = inner.arguments
        if other.shape and other.value is None:
            return ops.reduce_sum(rows)
        offset += vectors.total(other) * (rows.size // other.size)
    if inner.operation is ops.multiply:
        factor, squares = inner.arguments
        if factor.scalar is not None and is_moderate(factor) and squares.operation is ops.square:
            return factor * ops.reduce_sum(squares) - offset
    return ops.reduce_sum(rows)


def with_gradient(log_density: Node, point: Node) -> list[Node]:
    """The log density and its gradient, in forms that share their work."""
    roots = [log_density, *gradient(log_density, [point])]
    for rule in (logits.weight, logits.total_by_products, logits.softplus, _solved_once):
        roots = rewritten(roots, rule)
    value, in_point = roots
    return [value, factored(in_point, kept=set(in_order([value])), finite={point, *_bounded(log_density)})]


def _solved_once(node: Node) -> Node | None:
    """An ODE's solution from the loop that also records its steps, which the gradient runs anyway."""
    if node.operation is not ops.ode_solution:
        return None
    solution: Node = node.parameters.with_steps_recorded(node.arguments[1:])
    return solution


def _bounded(log_density: Node) -> set[Node]:
    """The nodes that must be positive and finite for the log density to be finite."""

    def required(node: Node) -> Sequence[Node]:
        match node.operation, node.arguments:
            case ops.where, (condition, inside, outside) if outside.scalar == -np.inf:
                return condition, inside
            case ops.less, (least, logs) if least.scalar == -np.inf:
                return (logs,)
        return node.arguments if node.operation in (ops.add, ops.reduce_sum, ops.logical_and) else ()

    tests = [node.arguments for node in in_order([log_density], required) if node.operation is ops.less]
    above = {high for low, high in tests if low.scalar is not None and low.scalar >= 0}
    return above & {low for low, high in tests if high.value is not None}
