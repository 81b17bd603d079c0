"""Special functions: the gamma function's family, and log tail probabilities with their inverses."""

import math
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Function, Node
from sampler_cli.formula.ops.base import Elementwise, Operation
from sampler_cli.formula.ops.powers import exp
from sampler_cli.numerics import tails
from sampler_cli.numerics.special import from_scipy, scipy_special
from sampler_cli.numerics.special import lgamma as log_gamma

RELATIVE_STEP = 1e-6  # of a central difference, whose truncation and rounding errors balance near here


class _Partial(NamedTuple):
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
    """The gradient rule where no derivative is usable, as for an incomplete gamma function in its shape."""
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


def _normal_log_density(z: Node) -> Node:
    return -0.5 * z**2 - 0.5 * math.log(2 * math.pi)


def _tail(function: Function, gradient: Function = by_differences) -> Elementwise:
    return Elementwise(function.__name__, function, gradient, smooth=True)


normal_log_cdf = Elementwise(
    "normal_log_cdf", from_scipy("log_ndtr"), lambda y, z: [exp(_normal_log_density(z) - y)], smooth=True
)
normal_from_log_cdf = _tail(tails.normal_from_log_cdf, lambda z, log_p: [exp(log_p - _normal_log_density(z))])
gamma_log_cdf = _tail(tails.gamma_log_cdf)
gamma_log_sf = _tail(tails.gamma_log_sf)
gamma_from_log_cdf = _tail(tails.gamma_from_log_cdf)
gamma_from_log_sf = _tail(tails.gamma_from_log_sf)
beta_log_cdf = _tail(tails.beta_log_cdf)
beta_from_log_cdf = _tail(tails.beta_from_log_cdf)
t_log_cdf = _tail(tails.t_log_cdf)
t_from_log_cdf = _tail(tails.t_from_log_cdf)
