"""The Gauss-Lobatto quadrature rule used on each interval of an integral, stated on [-1, 1]."""

import numpy as np
from numpy.polynomial import legendre

from sampler_cli.arrays import Array

ORDER = 9  # nodes on each interval
# Lobatto nodes include the ends of an interval. They are pulled in a little, so that a jump or a pole
# exactly on an end stays outside.
NODES: Array = np.concatenate([[-1], legendre.Legendre.basis(ORDER - 1).deriv().roots().real, [1]]) * (
    1 - 1e-9
)
TO_LEGENDRE: Array = np.linalg.inv(legendre.legvander(NODES, ORDER - 1))
WEIGHTS: Array = 2 * TO_LEGENDRE[0]
_TO_INTEGRAL = legendre.legint(TO_LEGENDRE, lbnd=-1)


def nodes_between(low: Array, high: Array) -> Array:
    return np.asarray(low[..., None] + (high - low)[..., None] * ((NODES + 1) / 2))


def position(x: Array, low: Array, high: Array) -> Array:
    return np.asarray(np.clip(2 * (x - low) / (high - low) - 1, -1, 1))


def value_weights(t: Array) -> Array:
    """Weights on the nodes' values that give the polynomial at t."""
    return np.asarray(legendre.legvander(t, ORDER - 1) @ TO_LEGENDRE)


def integral_weights(t: Array) -> Array:
    """Weights on the nodes' values that give the polynomial's integral from -1 to t."""
    return np.asarray(legendre.legvander(t, ORDER) @ _TO_INTEGRAL)
