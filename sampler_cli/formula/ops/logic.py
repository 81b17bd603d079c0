"""Comparisons, logical operations, and the choice between two values."""

import math
from collections.abc import Callable

import numpy as np

from sampler_cli.formula.graph import Function, Node
from sampler_cli.formula.ops.base import (
    PIECEWISE_CONSTANT,
    Elementwise,
    Multiply,
    as_condition,
    as_number,
    if_all_are,
)


def _comparison(function: Function, symbol: str) -> Elementwise:
    return Elementwise(function.__name__, function, PIECEWISE_CONSTANT, symbol=symbol, boolean=True)


def _connective(
    function: Function, symbol: str, simplify: Callable[..., Node | None] | None = None
) -> Elementwise:
    return Elementwise(
        function.__name__,
        function,
        PIECEWISE_CONSTANT,
        symbol=symbol,
        convert=lambda *arguments: list(map(as_condition, arguments)),
        boolean=True,
        simplify=simplify,
    )


less = _comparison(np.less, "<")
less_equal = _comparison(np.less_equal, "<=")
equal = _comparison(np.equal, "==")
not_equal = _comparison(np.not_equal, "!=")
COMPARISONS = (less, less_equal, equal, not_equal)

logical_and = _connective(
    np.logical_and, "and", lambda a, b: a if b.scalar == 1 else b if a.scalar == 1 else None
)
logical_or = _connective(np.logical_or, "or")
logical_not = _connective(np.logical_not, "unary not")


def _simplified_choice(condition: Node, if_true: Node, if_false: Node) -> Node | None:
    if condition.value is not None and condition.value.all():
        return if_true
    return if_false if condition.scalar == 0 else None


def _only_bounds(choice: Node) -> bool:
    """Whether one side is -inf or NaN. The gradient means nothing there, so it need not be masked."""
    return any(side.scalar is not None and not math.isfinite(side.scalar) for side in choice.arguments[1:])


def _choice_gradient(node: Node, position: int, adjoint: Node) -> Node:
    if _only_bounds(node):
        return adjoint
    return where(node.arguments[0], adjoint, 0) if position == 1 else where(node.arguments[0], 0, adjoint)


class _Choice(Elementwise):
    """The adjoint is passed on or not, which is cheaper than multiplying it by 1 or 0."""

    def pullback(self, node: Node, position: int, adjoint: Node, multiply: Multiply) -> Node:
        return _choice_gradient(node, position, adjoint)


where: Elementwise = _Choice(
    "where",
    np.where,
    _choice_gradient,
    in_formulas="condition, if_true, if_false",
    convert=lambda condition, *sides: [as_condition(condition), *map(as_number, sides)],
    smooth=True,  # any jump is its condition's
    nonnegative=if_all_are,
    simplify=_simplified_choice,
    selects=lambda node: not _only_bounds(node),
)
