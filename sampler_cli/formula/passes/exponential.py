"""Takes the exponential of a log density, without the logarithm that a mixture's would take first."""

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant
from sampler_cli.numerics import logspace

_SUMS = (ops.logaddexp, ops.logsumexp)
_DEEPEST = 50  # further down, the plain exponential serves


def exponential(node: Node) -> Node:
    """exp(node) for one number, but for rounding. A negligible term may be raised to a floor."""
    return _scaled(node, constant(0), _DEEPEST)


def _is_sum(node: Node, depth: int) -> bool:
    """Whether it is the logarithm of a sum, but for terms that are added to it."""
    if depth and node.operation in (ops.add, ops.subtract):
        return _is_sum(node.arguments[0], depth - 1)
    if depth and node.operation is ops.where:
        return _is_sum(node.arguments[1], depth - 1)
    return node.operation in _SUMS


def _scaled(node: Node, log_factor: Node, depth: int) -> Node:
    if not (depth and _is_sum(node, depth)):
        return ops.exp(ops.maximum(node + log_factor, logspace.NEGLIGIBLE))
    first, last = node.arguments[0], node.arguments[-1]
    match node.operation:
        case ops.logsumexp:
            return ops.reduce_sum(_scaled(first, log_factor, 0))
        case ops.logaddexp:
            return _scaled(first, log_factor, depth - 1) + _scaled(last, log_factor, 0)
        case ops.where:
            return ops.where(
                first, _scaled(node.arguments[1], log_factor, depth - 1), _scaled(last, log_factor, 0)
            )
    return _scaled(first, node.operation(log_factor, last), depth - 1)
