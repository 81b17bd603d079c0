"""Arithmetic, rounding, and the smaller or larger of two values."""

import math
from collections.abc import Callable

import numpy as np

from sampler_cli.formula.graph import Function, Node
from sampler_cli.formula.ops.base import (
    PIECEWISE_CONSTANT,
    Elementwise,
    always,
    as_number,
    if_all_are,
    never,
    number,
)
from sampler_cli.formula.ops.logic import where
from sampler_cli.numerics import logspace


def _simplified_product(a: Node, b: Node) -> Node | None:
    if b.scalar == 1:
        return a
    if a.scalar in (1, -1):
        return b if a.scalar == 1 else -b
    # A condition times a value is 0 where it is false, even if the value is undefined there.
    if a.operation is number:
        return where(a.arguments[0], b, 0)
    return where(b.arguments[0], a, 0) if b.operation is number else None


add = Elementwise(
    "add",
    np.add,
    lambda y, a, b: [1, 1],
    symbol="+",
    smooth=True,
    nonnegative=if_all_are,
    simplify=lambda a, b: a if b.scalar == 0 else b if a.scalar == 0 else None,
)
subtract = Elementwise(
    "subtract",
    np.subtract,
    lambda y, a, b: [1, -1],
    symbol="-",
    smooth=True,
    simplify=lambda a, b: a if b.scalar == 0 else -b if a.scalar == 0 else None,
)
multiply = Elementwise(
    "multiply",
    np.multiply,
    lambda y, a, b: [b, a],
    symbol="*",
    smooth=True,
    nonnegative=if_all_are,
    simplify=_simplified_product,
)
divide = Elementwise(
    "divide",
    np.divide,
    lambda y, a, b: [1 / b, -y / b],
    symbol="/",
    smooth=True,
    nonnegative=if_all_are,
    simplify=lambda a, b: a if b.scalar == 1 else None,
)
negative: Elementwise = Elementwise(
    "negative",
    np.negative,
    lambda y, x: [-1],
    symbol="unary -",
    smooth=True,
    simplify=lambda x: x.arguments[0] if x.operation is negative else None,
)
# A product in which a zero weight wins over an infinite or undefined value.
weighted = Elementwise(
    "weighted",
    logspace.weighted,
    lambda y, weight, x: [x, weight],
    smooth=True,
    simplify=lambda weight, x: weight * x if weight.value is not None and weight.value.all() else None,
)

finite_or_zero = Elementwise(
    "finite_or_zero",
    lambda x: x.copy() if math.isfinite(x.sum()) else np.where(np.isfinite(x), x, 0.0),
    lambda y, x: [1],
)


def _step(name: str, function: Function, nonnegative: Callable[..., bool] = never) -> Elementwise:
    return Elementwise(name, function, PIECEWISE_CONSTANT, in_formulas="x", nonnegative=nonnegative)


sign = _step("sign", np.sign)
floor = _step("floor", np.floor, if_all_are)
ceil = _step("ceil", np.ceil, if_all_are)
rounded = _step("round", np.round)

absolute = Elementwise("abs", np.abs, lambda y, x: [sign(x)], in_formulas="x", nonnegative=always)
mod = Elementwise("mod", np.mod, lambda y, a, b: [1, -floor(a / b)], in_formulas="a, b")
minimum = Elementwise(
    "minimum",
    np.minimum,
    lambda y, a, b: [as_number(a <= b), as_number(a > b)],
    nonnegative=if_all_are,
    simplify=lambda a, b: a if b.scalar == math.inf else b if a.scalar == math.inf else None,
    selects=always,
)
maximum = Elementwise(
    "maximum",
    np.maximum,
    lambda y, a, b: [as_number(a >= b), as_number(a < b)],
    nonnegative=lambda a, b: a.nonnegative or b.nonnegative,
    simplify=lambda a, b: a if b.scalar == -math.inf else b if a.scalar == -math.inf else None,
    selects=always,
)
