"""Finds where a formula changes from one branch to another, and whether it can only be 0 or 1."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order


class Switch(NamedTuple):
    branch: Node  # a whole number for each element, which says on which branch it is
    driver: Node  # the value that changes the branch as it grows
    branches: float  # how many there are


def switches(roots: Iterable[Node]) -> list[Switch]:
    return [found for node in in_order(roots) if node.value is None and (found := _switch(node))]


def _switch(node: Node) -> Switch | None:
    if node.operation in (*ops.COMPARISONS, ops.minimum, ops.maximum):
        first, second = node.arguments
        return Switch(node if node.boolean else first < second, first - second, 2)
    if node.operation is ops.sign:
        return Switch(node.arguments[0] < 0, node.arguments[0], 2)
    if node.operation in (ops.floor, ops.ceil, ops.rounded):
        return Switch(node, node.arguments[0], math.inf)
    if node.operation is ops.mod:
        ratio = node.arguments[0] / node.arguments[1]
        return Switch(ops.floor(ratio), ratio, math.inf)
    return None


def is_indicator(root: Node, binary_variables: Iterable[Node]) -> bool:
    """Whether its form shows that it takes no value but 0 and 1."""
    known = set(binary_variables)
    keeping = (ops.number, ops.multiply, ops.minimum, ops.maximum, ops.take, ops.reshape)
    reducing = (ops.reduce_min, ops.reduce_max, ops.reduce_prod)
    for node in in_order([root]):
        if node.boolean or node.value is not None:
            holds = node.boolean or bool(np.isin(np.asarray(node.value), (0, 1)).all())
        elif node.operation is ops.where:
            holds = known.issuperset(node.arguments[1:])
        elif node.operation is ops.subtract:
            holds = node.arguments[0].scalar == 1 and node.arguments[1] in known
        else:
            holds = node.operation in (*keeping, *reducing) and known.issuperset(node.arguments)
        if holds:
            known.add(node)
    return root in known
