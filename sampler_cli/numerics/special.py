"""Special functions. Importing SciPy's takes longer than a small run, so small arrays use `math`."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sampler_cli.arrays import Array

# Up to about this size a scalar loop costs less than the import.
_SMALL = 100_000


@cache
def scipy_special() -> Any:
    import scipy.special

    return scipy.special


def from_scipy(name: str) -> Callable[..., Array]:
    """A function of `scipy.special`, imported at its first call."""

    def call(*arguments: Array) -> Array:
        return np.asarray(getattr(scipy_special(), name)(*arguments))

    return call


def _each(function: Callable[[float], float], values: Array) -> Array:
    return np.fromiter(map(function, values.ravel().tolist()), float, values.size).reshape(values.shape)


def normal_cdf(z: Array) -> Array:
    if z.size > _SMALL:
        return np.asarray(scipy_special().ndtr(z))
    return 0.5 * _each(math.erfc, np.asarray(-z / math.sqrt(2)))


def normal_quantile(probability: Array) -> Array:
    """For probabilities strictly between 0 and 1."""
    if probability.size > _SMALL:
        return np.asarray(scipy_special().ndtri(probability))
    from statistics import NormalDist

    return _each(NormalDist().inv_cdf, probability)


def lgamma(x: Array) -> Array:
    if x.size == 1 and 0 < x.item() < 1e300:
        return _each(math.lgamma, np.asarray(x))
    return np.asarray(scipy_special().gammaln(x))


def normal_limit(tail_probability: float, degrees_of_freedom: float = math.inf) -> float:
    """The upper quantile of a normal, or (to about 1%, from 15 degrees up) of Student's t."""
    z = -float(normal_quantile(np.array(tail_probability)))
    if math.isinf(degrees_of_freedom):
        return z
    return math.sqrt(degrees_of_freedom * math.expm1(z * z / (degrees_of_freedom - 0.5)))
