"""Powers, exponentials and logarithms."""

import itertools
import math

import numpy as np

from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops.arithmetic import add, divide, negative, weighted
from sampler_cli.formula.ops.base import Elementwise, always, if_all_are
from sampler_cli.formula.ops.logic import where
from sampler_cli.numerics import logspace


def _simplified_power(base: Node, exponent: Node) -> Node | None:
    match exponent.scalar:
        case 1:
            return base
        case 2 if base.scalar is None:
            return square(base)
        case 3 if base.scalar is None:
            return square(base) * base
        case 4 if base.scalar is None:
            return square(square(base))
        case None if base.scalar == math.e:
            return exp(exponent)
    return None


def _simplified_log(x: Node) -> Node | None:
    if x.operation is exp:
        return x.arguments[0]
    # Two logarithms are cheaper than one for every row.
    if x.operation is where and x.shape and not any(side.shape for side in x.arguments[1:]):
        return where(x.arguments[0], *map(log, x.arguments[1:]))
    return None


def _simplified_xlogy(x: Node, y: Node) -> Node | None:
    if x.scalar is not None:
        return x * log(y) if x.scalar else x
    return weighted(x, log(y)) if y.operation in (exp, where) or x.value is not None else None


power = Elementwise(
    "power",
    np.power,
    lambda y, a, b: [weighted(b, a ** (b - 1)), xlogy(y, a)],
    symbol="^",
    smooth=True,
    nonnegative=lambda a, b: a.nonnegative or (b.scalar is not None and b.scalar % 2 != 1),
    simplify=_simplified_power,
    restricted_domain=True,
)
square = Elementwise("square", np.square, lambda y, x: [2 * x], smooth=True, nonnegative=always)
sqrt = Elementwise(
    "sqrt",
    np.sqrt,
    lambda y, x: [0.5 / y],
    in_formulas="x",
    smooth=True,
    nonnegative=always,
    restricted_domain=True,
)
exp = Elementwise("exp", np.exp, lambda y, x: [y], in_formulas="x", smooth=True, nonnegative=always)
expm1 = Elementwise(
    "expm1", np.expm1, lambda y, x: [y + 1], in_formulas="x", smooth=True, nonnegative=if_all_are
)
log = Elementwise(
    "log", np.log, lambda y, x: [1 / x], smooth=True, simplify=_simplified_log, restricted_domain=True
)
log1p = Elementwise(
    "log1p",
    np.log1p,
    lambda y, x: [1 / (1 + x)],
    in_formulas="x",
    smooth=True,
    nonnegative=if_all_are,
    simplify=lambda x: softplus(x.arguments[0]) if x.operation is exp else None,
    restricted_domain=True,
)
logaddexp = Elementwise(
    "logaddexp",
    logspace.logaddexp,
    lambda y, a, b: [exp(a - y), exp(b - y)],
    in_formulas="a, b",
    smooth=True,
    simplify=lambda a, b: a if b.scalar == -math.inf else None,
    selects=always,
)
log1mexp = Elementwise(
    "log1mexp", logspace.log1mexp, lambda y, x: [-1 / expm1(-x)], smooth=True, restricted_domain=True
)
xlogy: Elementwise = Elementwise(
    "xlogy",
    logspace.xlogy,
    lambda y, a, b: [log(b), weighted(a, 1 / b)],
    smooth=True,
    simplify=_simplified_xlogy,
    restricted_domain=True,
)


def softplus(x: Node) -> Node:
    return logaddexp(0, x)


def expit(x: Node) -> Node:
    return exp(-softplus(-x))


def logit_inside(p: Node) -> Node | None:
    """x, if p is expit(x), 1 / (1 + exp(-x)) or exp(x) / (1 + exp(x)). From x, both p and 1 - p are exact."""
    if p.operation is exp and p.arguments[0].operation is negative:
        inner = p.arguments[0].arguments[0]
        if inner.operation is logaddexp and inner.arguments[0].scalar == 0:
            return -inner.arguments[1]
    if p.operation is divide and p.arguments[1].operation is add:
        share, whole = p.arguments
        for own, other in itertools.permutations(whole.arguments):
            if own is share and all(part.operation is exp or part.scalar == 1 for part in (own, other)):
                return log(own) - log(other)
    return None
