"""Takes an event apart into branches, any of which makes it true. A branch is comparisons that all must hold.

`or`, `and` and `not` are followed, and so are a `max`, a `min` or an `abs` that a comparison is monotone in.
"""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import NamedTuple

from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node


class Exceedance(NamedTuple):
    """That `value > limit`. They are kept apart, since a huge limit would round their difference."""

    value: Node
    limit: float


Branches = list[tuple[Exceedance, ...]]
_LONGEST_PATH = 20  # of arithmetic between a comparison and an extreme, which bounds the recursion


class _Extreme(NamedTuple):
    is_largest: bool
    candidates: Sequence[Node]

    def mapped(self, function: Callable[[Node], Node], is_increasing: bool = True) -> "_Extreme":
        return _Extreme(self.is_largest == is_increasing, [function(each) for each in self.candidates])


def branches_of(event: Node, most: int) -> Branches:
    """The event's branches. Past `most` of them, some are joined into one by their largest margin."""
    if event.shape:
        raise InvalidInput("This compares a vector. Reduce it to one number, as in max(x) > 5 or min(x) > 5.")
    return _Splitter(most).of_event(event, is_negated=False)


class _Splitter:
    def __init__(self, most: int) -> None:
        self._most = most

    def of_event(self, event: Node, is_negated: bool) -> Branches:
        if event.operation is ops.logical_not:
            return self.of_event(event.arguments[0], not is_negated)
        if event.operation in (ops.logical_or, ops.logical_and):
            sides = [self.of_event(side, is_negated) for side in event.arguments]
            return self._joined(sides, needs_one=(event.operation is ops.logical_or) != is_negated)
        if event.operation not in (ops.less, ops.less_equal):
            raise InvalidInput(
                "An event must compare numbers by <, <=, > or >=, as in stress > strength, so that a point"
                " can be nearer to it or further from it. Join several with `or` and `and`."
            )
        smaller, larger = map(ops.as_number, event.arguments)
        if is_negated:
            smaller, larger = larger, smaller
        if smaller.scalar is not None:
            value, limit = larger, smaller.scalar
        elif larger.scalar is not None:
            value, limit = -smaller, -larger.scalar
        else:
            value, limit = larger - smaller, 0.0
        is_strict = (event.operation is ops.less) != is_negated
        return self._of_value(value, limit if is_strict else math.nextafter(limit, -math.inf))

    def _of_value(self, value: Node, limit: float) -> Branches:
        if extreme := self._extreme(value, _LONGEST_PATH):
            sides = [self._of_value(each, limit) for each in extreme.candidates]
            return self._joined(sides, needs_one=extreme.is_largest)
        return [(Exceedance(value, limit),)]

    def _joined(self, sides: Sequence[Branches], needs_one: bool) -> Branches:
        if (sum if needs_one else math.prod)(map(len, sides)) > self._most:
            sides = [_as_one(side) for side in sides]
        if needs_one:
            return list(dict.fromkeys(branch for side in sides for branch in side))
        return [tuple(dict.fromkeys(sum(choice, ()))) for choice in product(*sides)]

    def _extreme(self, node: Node, depth: int) -> _Extreme | None:
        """The node as the largest or the smallest of several others, if it can be written so."""
        operation, arguments = node.operation, node.arguments
        if not depth or node.shape:
            return None
        if operation in (ops.maximum, ops.minimum):
            return _Extreme(operation is ops.maximum, arguments)
        if operation is ops.absolute:
            return _Extreme(True, [arguments[0], -arguments[0]])
        if operation in (ops.reduce_max, ops.reduce_min) and arguments[0].size <= self._most:
            return _Extreme(operation is ops.reduce_max, vectors.items_of(arguments[0]))
        for position, argument in enumerate(arguments):
            if (slope := _slope(node, position)) and (inner := self._extreme(argument, depth - 1)):
                return inner.mapped(_replacing(node, position), slope > 0)
        return None


def _replacing(node: Node, position: int) -> Callable[[Node], Node]:
    return lambda new: node.with_arguments([*node.arguments[:position], new, *node.arguments[position + 1 :]])


def _slope(node: Node, position: int) -> float:
    """A number with the sign of the node's slope in one argument, or 0 if that is not known."""
    if node.operation in (ops.add, ops.exp):
        return 1
    if node.operation in (ops.subtract, ops.negative):
        return -1 if position == len(node.arguments) - 1 else 1
    if node.operation is ops.multiply or (node.operation is ops.divide and position == 0):
        return node.arguments[1 - position].scalar or 0
    return 0


def _as_one(branches: Branches) -> Branches:
    if len(branches) == 1:
        return branches
    margins = (reduce(ops.minimum, (value - limit for value, limit in branch)) for branch in branches)
    return [(Exceedance(reduce(ops.maximum, margins), 0.0),)]
