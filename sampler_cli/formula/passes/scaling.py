"""Gathers constant factors, of which a gradient has many: 2 * (-0.5 * x) / 5 becomes one multiplication."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import constant

_MOST_MODERATE = 1e30  # with its reciprocal; a factor beyond could hide an overflow, or cause one


def is_moderate(node: Node) -> bool:
    """Whether it is a constant that can be moved within a product, or inverted."""
    if node.value is None:
        return False
    sizes = np.abs(node.value)
    return bool(((sizes > 1 / _MOST_MODERATE) & (sizes < _MOST_MODERATE)).all())


class _Scaled(NamedTuple):
    factor: Node  # a constant
    core: Node

    @property
    def whole(self) -> Node:
        return self.core if self.factor.scalar == 1 else self.factor * self.core


def with_factors_gathered(roots: Sequence[Node]) -> list[Node]:
    """The same values, but for rounding."""
    nodes = in_order(roots)
    uses = Counter(argument for node in nodes for argument in node.arguments)
    forms: dict[Node, _Scaled] = {}
    for node in nodes:
        parts = [forms[argument] for argument in node.arguments]
        form = _gathered(node, parts) if parts else None
        if form is None or form.core.shape != node.shape or not is_moderate(form.factor):
            wholes = [part.whole for part in parts]
            form = _Scaled(
                constant(1), node.operation.node(wholes, node.shape, node.parameters) if parts else node
            )
        # What several others read is multiplied once, not by each of them.
        forms[node] = _Scaled(constant(1), form.whole) if uses[node] > 1 else form
    return [forms[root].whole for root in roots]


def _gathered(node: Node, parts: list[_Scaled]) -> _Scaled | None:
    first, last = parts[0], parts[-1]
    match node.operation:
        case ops.negative:
            return _Scaled(-first.factor, first.core)
        case ops.multiply if first.core.value is not None:
            return _Scaled(first.core * last.factor, last.core)
        case ops.multiply | ops.divide if last.core.value is not None:
            return _Scaled(node.operation(first.factor, last.core), first.core)
        case ops.multiply | ops.divide:
            return _Scaled(*(node.operation(*pair) for pair in zip(first, last, strict=True)))
        case ops.square:
            return _Scaled(first.factor**2, first.core**2)
        case ops.reduce_sum if not first.factor.shape:
            return _Scaled(first.factor, ops.reduce_sum.node([first.core], node.shape))
        case ops.add | ops.subtract:
            other = last.factor if node.operation is ops.add else -last.factor
            if other is first.factor:
                return _Scaled(other, first.core + last.core)
            if other.scalar == -1:
                return _Scaled(constant(1), first.whole - last.core)
            if first.factor.scalar == -1:
                return _Scaled(constant(1), other * last.core - first.core)
    return None
