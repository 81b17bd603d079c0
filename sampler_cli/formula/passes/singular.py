"""Finds where a zero in the data can put a function on a singularity, as t = 0 does in sqrt(D * t).

The derivative there is infinite, though the value does not depend on any variable at all.
"""

from collections.abc import Sequence

import numpy as np

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node

_PRODUCTS = (ops.multiply, ops.divide, ops.weighted, ops.xlogy, ops.power, ops.matrix_vector)


def may_be_singular(nodes: Sequence[Node]) -> set[Node]:
    """Those of the nodes, which are in order, that may have an infinite derivative or argument everywhere."""
    pinned: set[Node] = set()  # some element may keep one value, whatever the variables are
    singular: set[Node] = set()
    for node in nodes:
        if node.boolean or node.value is not None:
            continue
        # Whatever zeros a covariance has, the diagonal of its factor has none.
        if _pins(node) or (node.operation is not ops.cholesky and not pinned.isdisjoint(node.arguments)):
            pinned.add(node)
        has_pole = any(each in pinned or _holds(each, 0) for each in _arguments_with_a_pole(node))
        has_infinity = node.operation is not ops.where and any(
            _holds(each, np.inf) for each in node.arguments
        )
        if has_pole or has_infinity or not singular.isdisjoint(node.arguments):
            singular.add(node)
    return singular


def _holds(node: Node, size: float) -> bool:
    return node.value is not None and bool((np.abs(node.value.astype(float)) == size).any())


def _pins(node: Node) -> bool:
    if node.operation is ops.power and _holds(node.arguments[0], 1):
        return True
    if node.operation is ops.where:
        return any(_holds(side, 0) for side in node.arguments[1:])
    can_pin = node.operation in (*_PRODUCTS, ops.minimum, ops.maximum, ops.stack, ops.concatenate)
    return can_pin and any(_holds(argument, 0) for argument in node.arguments)


def _arguments_with_a_pole(node: Node) -> tuple[Node, ...]:
    if node.operation in (ops.divide, ops.xlogy):
        return node.arguments[1:]
    is_special = isinstance(node.operation, ops.Elementwise) and node.operation.gradient is ops.by_differences
    if is_special or node.operation in (ops.lgamma, ops.arctan2):
        return node.arguments
    return node.arguments[:1] if node.operation.restricted_domain else ()
