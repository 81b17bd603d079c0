"""Special functions: the gamma function's family, and log tail probabilities with their inverses."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Function, Node, Operand
from sampler_cli.formula.ops.base import Elementwise, Multiply, Operation
from sampler_cli.formula.ops.powers import exp
from sampler_cli.formula.ops.trigonometry import sin
from sampler_cli.numerics import quantiles, tail_integrals, tails
from sampler_cli.numerics.special import from_scipy, log_ndtr, patched, scipy_special
from sampler_cli.numerics.special import lgamma as log_gamma

RELATIVE_STEP = 1e-6  # of a central difference, whose truncation and rounding errors balance near here
_FAR_NORMAL_TAIL = -1000  # beyond this, the derivative of the log CDF is taken from its series


class _Partial(NamedTuple):
    """Which partial derivative a `central_difference` is."""

    operation: Operation
    parameters: Any
    position: int


def _central_difference(wanted: _Partial, *arguments: Array) -> Array:
    operation, parameters, position = wanted
    x = arguments[position]
    step = RELATIVE_STEP * np.where(x == 0, 1, np.abs(x))
    before = arguments[:position] if parameters is None else (parameters, *arguments[:position])
    down, up = (operation.evaluate(*before, x + sign * step, *arguments[position + 1 :]) for sign in (-1, 1))
    return np.asarray((up - down) / (2 * step))


def by_differences(y: Node, *arguments: Node) -> list[Node]:
    """The gradient rule where no derivative is usable, as for a quantile in a shape."""
    return [
        central_difference(*arguments, parameters=_Partial(y.operation, y.parameters, position))
        for position in range(len(arguments))
    ]


central_difference = Elementwise("central_difference", _central_difference, by_differences)

trigamma = Elementwise(
    "trigamma", lambda x: np.asarray(scipy_special().polygamma(1, x)), by_differences, smooth=True
)
digamma = Elementwise("digamma", from_scipy("digamma"), lambda y, x: [trigamma(x)], smooth=True)
lgamma = Elementwise("lgamma", log_gamma, lambda y, x: [digamma(x)], in_formulas="x", smooth=True)
erf = Elementwise(
    "erf",
    from_scipy("erf"),
    lambda y, x: [2 / math.sqrt(math.pi) * exp(-(x**2))],
    in_formulas="x",
    smooth=True,
)


def _quantile(function: Function, gradient: Function = by_differences) -> Elementwise:
    return Elementwise(function.__name__, function, gradient, smooth=True)


def _normal_log_cdf_derivative(z: Array, log_cdf: Array) -> Array:
    # Far out, the log density and the log CDF agree in all their digits.
    values = np.exp(-0.5 * z**2 - 0.5 * math.log(2 * math.pi) - log_cdf)
    return patched(values, z < _FAR_NORMAL_TAIL, lambda z: -z - 1 / z, z)


normal_log_cdf_derivative = Elementwise(
    "normal_log_cdf_derivative", _normal_log_cdf_derivative, lambda y, z, log_cdf: [-z * y, -y], smooth=True
)
normal_log_cdf = Elementwise(
    "normal_log_cdf", log_ndtr, lambda y, z: [normal_log_cdf_derivative(z, y)], smooth=True
)


class _GammaTail(Elementwise):
    """Takes the shape, x and log(x), which is known even where x underflows and so carries the gradient."""

    def pullback(self, node: Node, position: int, adjoint: Node, multiply: Multiply) -> Node | None:
        return None if position == 1 else super().pullback(node, position, adjoint, multiply)


def _gamma_tail(name: str, is_upper: bool) -> Elementwise:
    def gradient(y: Node, *arguments: Node) -> list[Operand]:
        in_shape = gamma_tail_derivative(*arguments, parameters=(is_upper, "shape"))
        in_log_x = gamma_tail_derivative(*arguments, parameters=(is_upper, "log_x"))
        return [in_shape, 0, in_log_x]

    return _GammaTail(name, partial(tails.gamma_tail, is_upper, None), gradient, smooth=True)


def _gamma_tail_derivative(wanted: tuple[bool, tails.GammaArgument], *arguments: Array) -> Array:
    return tails.gamma_tail(*wanted, *arguments)


gamma_tail_derivative = Elementwise(
    "gamma_tail_derivative", _gamma_tail_derivative, by_differences, smooth=True
)
gamma_log_cdf = _gamma_tail("gamma_log_cdf", is_upper=False)
gamma_log_sf = _gamma_tail("gamma_log_sf", is_upper=True)

beta_tail_derivative = Elementwise("beta_tail_derivative", tails.beta_tail, by_differences, smooth=True)
# Takes a, b and the log odds of x, which keep the digits of both x and 1 - x.
beta_log_cdf = Elementwise(
    "beta_log_cdf",
    partial(tails.beta_tail, None),
    lambda y, *arguments: [
        beta_tail_derivative(*arguments, parameters=name) for name in ("a", "b", "log_odds")
    ],
    smooth=True,
)

normal_from_log_cdf = _quantile(
    quantiles.normal_from_log_cdf, lambda z, log_p: [1 / normal_log_cdf_derivative(z, log_p)]
)
gamma_from_log_cdf = _quantile(quantiles.gamma_from_log_cdf)
gamma_from_log_sf = _quantile(quantiles.gamma_from_log_sf)
beta_from_log_cdf = _quantile(quantiles.beta_from_log_cdf)
beta_from_log_sf = _quantile(quantiles.beta_from_log_sf)
t_from_log_cdf = _quantile(quantiles.t_from_log_cdf)


def _bessel_ratio(x: Array) -> Array:
    """I₁(x) / I₀(x) - 1. Far out the two agree in most digits, and a series takes over."""
    special = scipy_special()
    return np.where(x < 1e4, special.i1e(x) / special.i0e(x) - 1, -(0.5 + (0.125 + 0.125 / x) / x) / x)


scaled_bessel_derivative = Elementwise("scaled_bessel_derivative", _bessel_ratio, by_differences, smooth=True)
# log(I₀(x)) - x
log_scaled_bessel = Elementwise(
    "log_scaled_bessel",
    lambda x: np.log(scipy_special().i0e(x)),
    lambda y, x: [scaled_bessel_derivative(x)],
    smooth=True,
)


def _skew_normal_gradient(y: Node, z: Node, shape: Node) -> list[Node]:
    stretch = 1 + shape**2
    in_z = exp(normal_log_cdf(shape * z) - z**2 / 2 - y) * math.sqrt(2 / math.pi)
    return [in_z, -exp(-(z**2) * stretch / 2 - y) / (math.pi * stretch)]


skew_normal_log_cdf = Elementwise(
    "skew_normal_log_cdf", tail_integrals.skew_normal_log_cdf, _skew_normal_gradient, smooth=True
)
# Takes the angle from the mean, and the concentration.
von_mises_log_cdf = Elementwise(
    "von_mises_log_cdf",
    tail_integrals.von_mises_log_cdf,
    lambda y, angle, concentration: [
        exp(-2 * concentration * sin(angle / 2) ** 2 - log_scaled_bessel(concentration) - y) / (2 * math.pi),
        by_differences(y, angle, concentration)[1],
    ],
    smooth=True,
)
# Takes a, b, x and n.
beta_binomial_log_cdf = Elementwise(
    "beta_binomial_log_cdf",
    tail_integrals.beta_binomial_log_cdf,
    lambda y, *arguments: [*by_differences(y, *arguments)[:2], 0, 0],
    smooth=True,
)
