"""`spline(x, n)`: a basis of cubic B-splines, with a row for each value."""

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node

_DEGREE = 3


def spline(x: Node, n: Node, knots_from: Node | None = None) -> Node:
    """The knots lie at quantiles of `knots_from`, which by default is x."""
    if n.scalar is None or not n.scalar.is_integer() or n.scalar <= _DEGREE:
        raise InvalidInput(
            "In spline(x, n), n is the number of basis functions: a whole number of at least 4."
        )
    limits.VECTOR_LENGTH.enforce(n.scalar * x.size, "Use fewer basis functions")
    return basis(x, parameters=_knots(_data(knots_from or x), int(n.scalar)))


def _data(node: Node) -> Array:
    values = ops.as_number(node).value
    if values is None or values.ndim > 1 or not np.isfinite(values).all():
        raise InvalidInput("In spline(x, n), x must be a column of finite numbers, with no unknown in it.")
    return values


def _knots(values: Array, count: int) -> Array:
    if len(distinct := np.unique(values)) < 2:
        raise InvalidInput(
            "spline(x, n) takes its knots from x, which has only one value. To use those of a column, write"
            " spline(x, n, COLUMN)."
        )
    probabilities = np.linspace(0, 1, count - _DEGREE + 1)
    knots = np.quantile(values, probabilities)
    if not (np.diff(knots) > 0).all():  # ties would stack knots, which puts kinks in the curve
        knots = np.quantile(distinct, probabilities)
    return np.pad(knots, _DEGREE, "edge")


@ops.composite
def basis(knots: Array, x: Node) -> Node:
    from scipy.interpolate import BSpline

    values = _data(x)
    curves = BSpline(knots, np.eye(len(knots) - _DEGREE - 1), _DEGREE)
    inside = np.clip(values, knots[0], knots[-1])
    return ops.constant(curves(inside) + (values - inside)[..., None] * curves(inside, nu=1))
