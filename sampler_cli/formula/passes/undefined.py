"""Keeps a NaN from passing for a number. NumPy takes every comparison with one to be false."""

import math

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import as_number, where

_ALWAYS_DEFINED = (ops.add, ops.subtract, ops.multiply, ops.negative, ops.number)  # at finite arguments


def with_nan_propagated(root: Node) -> Node:
    """The root as a number, which is NaN wherever its value rests on a NaN.

    Conditions follow three-valued logic, so a guard still works: `x > 0 and log(x) < 1` is false at x = -1.
    """
    rebuilt: dict[Node, Node] = {}
    may_be_nan: set[Node] = set()
    for node in in_order([root]):
        if may_be_nan.isdisjoint(node.arguments):
            rebuilt[node] = node
        else:
            rebuilt[node] = _three_valued(node, [as_number(rebuilt[each]) for each in node.arguments])
        if _may_make_nan(node) or not may_be_nan.isdisjoint(node.arguments):
            may_be_nan.add(node)
    return as_number(rebuilt[root])


def _may_make_nan(node: Node) -> bool:
    if node.value is not None:
        return not math.isfinite(node.value.sum())
    is_safe = isinstance(node.operation, ops.Leaf | ops.Indexing) or node.boolean
    return not is_safe and node.operation not in _ALWAYS_DEFINED


def _is_nan(node: Node) -> Node:
    return ops.not_equal(node, node)


def _three_valued(node: Node, arguments: list[Node]) -> Node:
    """Among the arguments, a condition is 0, 1 or NaN."""
    first, last = arguments[0], arguments[-1]
    match node.operation:
        case ops.equal | ops.not_equal if first is last:  # the usual way to ask whether a value is NaN
            return node.with_arguments(arguments)
        case operation if operation in ops.COMPARISONS:
            return where(_is_nan(first) | _is_nan(last), math.nan, node.with_arguments(arguments))
        case ops.logical_and:
            return where(ops.equal(first, 0) | ops.equal(last, 0), 0, first * last)
        case ops.logical_or:
            return where(ops.equal(first, 1) | ops.equal(last, 1), 1, first + last)
        case ops.logical_not:
            return 1 - first
        case ops.number:
            return first
        case ops.where:
            is_open = _is_nan(first) & ops.not_equal(arguments[1], last)
            return where(is_open, math.nan, where(ops.equal(first, 1), arguments[1], last))
        case ops.sort:  # which puts NaN last, where a median would not see it
            return where(_is_nan(ops.reduce_max(first)), math.nan, ops.sort(first))
    return node.with_arguments(arguments)
