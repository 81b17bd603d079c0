"""Takes needless work out of a log density and its gradient, for the samplers that call them most.

The log density decides what is accepted, so it is rewritten only in ways that overflow nowhere new. Its
gradient only steers, and `factoring` rearranges that more freely.
"""

from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.factoring import factored, is_moderate, uniform
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.rows import FEWEST_ROWS


def _rewritten(roots: Sequence[Node], rule: Callable[[Node], Node | None]) -> list[Node]:
    """Applies a rule to each node, after its arguments."""
    rebuilt: dict[Node, Node] = {}
    for node in in_order(roots):
        arguments = tuple(rebuilt[argument] for argument in node.arguments)
        same = node if arguments == node.arguments else node.with_arguments(arguments)
        rebuilt[node] = rule(same) or same
    return [rebuilt[root] for root in roots]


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
    return _rewritten([log_density], _cheaper)[0]


def _cheaper(node: Node) -> Node | None:
    if (by_level := _before_indexing(node)) is not None:
        return by_level
    match node.operation, node.arguments:
        case ops.reduce_sum, (rows,) if not node.shape:
            return _total(rows)
        case ops.square, (ratio,) if ratio.operation is ops.divide and is_moderate(ratio.arguments[1]):
            return (ratio.arguments[0] * (1 / ratio.arguments[1])) ** 2
        case ((ops.add | ops.subtract | ops.multiply | ops.divide), arguments):
            narrow = node.with_arguments(map(_before_broadcasting, arguments))
            return narrow if narrow.shape == node.shape else None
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


def with_gradient(log_density: Node, point: Node, bounded: Collection[Node] = ()) -> list[Node]:
    """The log density and its gradient, in forms that share their work.

    `bounded` are nodes that are finite, and off their bounds, wherever the log density is finite.
    """
    value, slope = _with_shared_exponentials(log_density, gradient(log_density, [point])[0])
    return [value, factored(slope, set(in_order([value])), {point, *bounded})]


def _with_shared_exponentials(value: Node, slope: Node) -> list[Node]:
    """The two weights in the gradient of log(eᵃ + eᵇ) need one exponential and no logarithm."""

    def smaller_share(a: Node, b: Node) -> Node:
        return ops.exp(-ops.absolute(b if a.scalar == 0 else a - b))

    def weight(node: Node) -> Node | None:
        if node.operation is not ops.exp or node.arguments[0].operation is not ops.subtract:
            return None
        own, whole = node.arguments[0].arguments
        if whole.operation is not ops.logaddexp or own not in whole.arguments or whole.size < FEWEST_ROWS:
            return None
        a, b = whole.arguments
        smaller = smaller_share(a, b)
        return ops.maximum(smaller, a >= b if own is a else b >= a) / (1 + smaller)

    def softplus(node: Node) -> Node | None:
        if node.operation is not ops.logaddexp or node.arguments[0].scalar != 0 or node.size < FEWEST_ROWS:
            return None
        return ops.maximum(*node.arguments) + ops.log1p.node([smaller_share(*node.arguments)], node.shape)

    return _rewritten(_rewritten([value, slope], weight), softplus)
