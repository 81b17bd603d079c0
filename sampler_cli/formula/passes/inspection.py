"""Answers questions about a graph, so that no code outside `formula` need look at an operation."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.dependence import dependents


def _is_smooth_step(node: Node) -> bool:
    if isinstance(node.operation, ops.LoopOperation) and not all(map(is_smooth, node.parameters.outputs)):
        return False
    return node.operation.smooth and not node.boolean


def is_smooth(root: Node) -> bool:
    """Whether it is known to have no jump and no kink."""
    return all(map(_is_smooth_step, in_order([root])))


def is_smooth_in(roots: Sequence[Node], variable: Node) -> bool:
    """The same in one continuous variable. That may be indexed, since it cannot itself be the index."""
    return all(
        node.operation is ops.gather or _is_smooth_step(node) for node in dependents(roots, {variable})
    )


def _uses(roots: Iterable[Node], *operations: ops.Operation) -> bool:
    return any(node.operation in operations for node in ops.with_bodies(roots))


def calls_user_code(roots: Iterable[Node]) -> bool:
    return _uses(roots, ops.user_function, ops.user_gradient)


def user_functions(roots: Iterable[Node]) -> list[Any]:
    """One for each call in these graphs."""
    return [node.parameters for node in ops.with_bodies(roots) if node.operation is ops.user_function]


def has_compiled_loop(roots: Iterable[Node]) -> bool:
    return any(
        isinstance(node.operation, ops.LoopOperation) and node.parameters.is_compiled
        for node in in_order(roots)
    )


def simulations(roots: Iterable[Node]) -> list[Node]:
    """The nodes that are drawn afresh at each point."""
    return [node for node in in_order(roots) if node.operation is ops.simulated]


def ode_solutions(roots: Iterable[Node]) -> list[Node]:
    return [node for node in in_order(roots) if node.operation is ops.ode_solution]


def uses_extremes(root: Node) -> bool:
    """Whether it takes the minimum or the maximum of a vector."""
    return _uses([root], ops.reduce_min, ops.reduce_max)


def uses_order_statistics(root: Node) -> bool:
    return uses_extremes(root) or _uses([root], ops.sort)


def has_mixture(log_densities: Iterable[Node]) -> bool:
    """Whether any holds the logarithm of a sum, each of whose terms may make a mode."""
    return _uses(log_densities, ops.logaddexp, ops.logsumexp)


def is_piecewise(node: Node) -> bool:
    """Whether its last step is a choice, as in a log density that is -inf outside its support."""
    return node.operation is ops.where


def may_be_infinite(root: Node) -> bool:
    """Whether an infinity is written in it."""
    return any(node.value is not None and np.isinf(node.value).any() for node in ops.with_bodies([root]))


def inputs_of(root: Node) -> list[Node]:
    return [node for node in in_order([root]) if node.operation is ops.INPUT]


def exponentiated_rows(root: Node) -> list[int]:
    """The rows of single variables that are the logarithm of a scale, as v is in normal(0, exp(v / 2))."""
    powers = [node for node in in_order([root]) if node.operation is ops.exp and not node.shape]
    inside = in_order(powers, lambda node: () if node.shape else node.arguments)
    return [node.parameters.start for node in inside if node.operation is ops.variable and not node.shape]


class BoundTest(NamedTuple):
    """A comparison of a variable, or of some of its elements, with a constant."""

    node: Node
    limit: Array
    is_lower: bool
    is_whole: bool  # the variable itself is compared, so its elements line up with the limit's


def bound_tests(roots: Sequence[Node], variable: Node) -> list[BoundTest]:
    tests = []
    for node in in_order(roots):
        if node.operation in (ops.less, ops.less_equal):
            smaller, larger = node.arguments
            for side, limit, is_lower in ((larger, smaller, True), (smaller, larger, False)):
                if limit.value is not None and _selected_from(side) is variable:
                    tests.append(BoundTest(node, limit.value, is_lower, side is variable))
    return tests


def _selected_from(node: Node) -> Node:
    """What the node's varying elements are picked from. A column with imputed cells ends with those."""
    while True:
        if node.operation in (ops.take, ops.gather, ops.reduce_min, ops.reshape, ops.transpose):
            node = node.arguments[0]
        elif node.operation is ops.concatenate and all(
            part.value is not None for part in node.arguments[:-1]
        ):
            node = node.arguments[-1]
        else:
            return node
