"""Parts of log densities, in forms that keep their digits at extreme parameters."""

import math
from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops.arithmetic import weighted
from sampler_cli.formula.ops.base import Elementwise, Multiply
from sampler_cli.formula.ops.powers import log, log1p
from sampler_cli.formula.ops.special import by_differences, digamma, lgamma, trigamma
from sampler_cli.numerics import saddlepoint
from sampler_cli.numerics.saddlepoint import LARGE
from sampler_cli.numerics.special import patched


def is_ordinary(node: Node, least: float = 1 / LARGE) -> bool:
    """Whether a parameter is fixed at a size at which the usual formulas are accurate."""
    return node.value is not None and bool(((node.value >= least) & (node.value <= LARGE)).all())


class Repair(NamedTuple):
    """A formula's value by a slower way, which is needed where its first `sizes` arguments are all large."""

    function: Callable[..., Array]
    sizes: int = 1


def _repaired(repair: Repair, plain: Array, *arguments: Array) -> Array:
    size = arguments[0] if repair.sizes == 1 else reduce(np.minimum, arguments[: repair.sizes])
    if plain.size == 1:  # perhaps a constant, which has yet to take the shape of the rest
        plain = np.full(np.broadcast(plain, *arguments).shape, plain)
    return patched(plain, size > LARGE, repair.function, *arguments)


def _plain_if_enough(repair: Repair, plain: Node, *arguments: Node) -> Node | None:
    return plain if any(is_ordinary(size, -math.inf) for size in arguments[: repair.sizes]) else None


class _Repaired(Elementwise):
    """Its gradient is that of the plain formula, whose large terms cancel in the value alone."""

    def pullback(self, node: Node, position: int, adjoint: Node, multiply: Multiply) -> Node | None:
        return None if position else adjoint


# Takes the plain formula and then the arguments of its `Repair`.
repaired: Elementwise = _Repaired(
    "repaired", _repaired, lambda y, *arguments: [1], smooth=True, simplify=_plain_if_enough
)

digamma_difference = Elementwise(
    "digamma_difference",
    saddlepoint.digamma_difference,
    lambda y, a, b: [trigamma(a + b) - trigamma(a), trigamma(a + b)],
    smooth=True,
)
log_beta = Elementwise(
    "log_beta",
    saddlepoint.log_beta,
    lambda y, a, b: [-digamma_difference(a, b), -digamma_difference(b, a)],
    smooth=True,
)


def _t_log_kernel(distance: Array, scale: Array, df: Array) -> Array:
    values = np.log1p((distance / scale) ** 2 / df)
    values = patched(values, values == np.inf, saddlepoint.log1p_square, distance, scale, df)
    return np.asarray(-(df + 1) / 2 * values)


def _t_log_kernel_gradient(y: Node, distance: Node, scale: Node, df: Node) -> list[Node]:
    per_degree = y / (df + 1)
    # (df + 1) z² / (df + z²), in a form that holds where z² or df is huge.
    pull = 1 / (1 / (df + 1) + df / (df + 1) * (scale / distance) ** 2)
    return [weighted(pull, -1 / distance), pull / scale, per_degree + pull / df / 2]


def _plain_t_log_kernel(distance: Node, scale: Node, df: Node) -> Node | None:
    """With such a scale and df, the gradient is too small to matter wherever the square overflows."""
    if not (is_ordinary(scale) and is_ordinary(df, 1)):
        return None
    plain = log1p((distance / scale) ** 2 / df)
    return -((df + 1) / 2) * repaired(plain, plain, distance, scale, df, parameters=_AFTER_OVERFLOW)


def _after_overflow(plain: Array, *arguments: Array) -> Array:
    return saddlepoint.log1p_square(*arguments)


_AFTER_OVERFLOW = Repair(_after_overflow)

# -(df + 1) / 2 * log(1 + (distance / scale)^2 / df)
t_log_kernel = Elementwise(
    "t_log_kernel",
    _t_log_kernel,
    _t_log_kernel_gradient,
    smooth=True,
    simplify=_plain_t_log_kernel,
)


def _plain_negative_binomial(x: Node, mean: Node, dispersion: Node, x_log_mean: Node) -> Node | None:
    if not (is_ordinary(dispersion) and is_ordinary(x, 0)):
        return None
    ways = lgamma(x + dispersion) - lgamma(dispersion) - lgamma(x + 1)
    return ways + x_log_mean - x * log(dispersion) - (x + dispersion) * log1p(mean / dispersion)


def _negative_binomial_gradient(
    y: Node, x: Node, mean: Node, dispersion: Node, x_log_mean: Node
) -> list[Node]:
    share = dispersion / (dispersion + mean)
    in_x = digamma(x + dispersion) - digamma(x + 1) - log1p(dispersion / mean) - share * log(mean)
    return [in_x, -share, negative_binomial_dispersion_derivative(x, mean, dispersion), share]


negative_binomial_dispersion_derivative = Elementwise(
    "negative_binomial_dispersion_derivative",
    saddlepoint.negative_binomial_dispersion_derivative,
    by_differences,
    smooth=True,
)
# Takes x, the mean, the dispersion, and x log(mean).
negative_binomial_log_mass = Elementwise(
    "negative_binomial_log_mass",
    saddlepoint.negative_binomial_log_mass,
    _negative_binomial_gradient,
    smooth=True,
    simplify=_plain_negative_binomial,
)
