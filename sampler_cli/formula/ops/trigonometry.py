"""Circular and hyperbolic functions."""

from typing import Any

import numpy as np

from sampler_cli.formula.graph import Function
from sampler_cli.formula.ops.base import Elementwise, always, if_all_are
from sampler_cli.formula.ops.powers import sqrt


def _smooth(function: Function, derivative: Function, **properties: Any) -> Elementwise:
    return Elementwise(function.__name__, function, derivative, in_formulas="x", smooth=True, **properties)


sin: Elementwise = _smooth(np.sin, lambda y, x: [cos(x)])
cos: Elementwise = _smooth(np.cos, lambda y, x: [-sin(x)])
tan = _smooth(np.tan, lambda y, x: [1 + y**2])
sinh: Elementwise = _smooth(np.sinh, lambda y, x: [cosh(x)], nonnegative=if_all_are)
cosh: Elementwise = _smooth(np.cosh, lambda y, x: [sinh(x)], nonnegative=always)
tanh = _smooth(np.tanh, lambda y, x: [1 - y**2], nonnegative=if_all_are)
arcsin = _smooth(np.arcsin, lambda y, x: [1 / sqrt(1 - x**2)], restricted_domain=True)
arccos = _smooth(np.arccos, lambda y, x: [-1 / sqrt(1 - x**2)], restricted_domain=True)
arctan = _smooth(np.arctan, lambda y, x: [1 / (1 + x**2)])
cauchy_cdf = Elementwise(
    "cauchy_cdf",
    lambda x: np.arctan2(1, -x) / np.pi,
    lambda y, x: [1 / np.pi / (1 + x**2)],
    smooth=True,
    nonnegative=always,
)
# It is not smooth: it jumps from pi to -pi.
arctan2 = Elementwise(
    "arctan2", np.arctan2, lambda y, a, b: [b / (a**2 + b**2), -a / (a**2 + b**2)], in_formulas="a, b"
)
