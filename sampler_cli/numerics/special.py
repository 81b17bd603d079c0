"""Special functions. Importing SciPy's takes longer than a small run, so the commonest ones do without."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from sampler_cli.arrays import Array

# Up to about this size a scalar loop costs less than the import.
_SMALL = 100_000
_ERFC_UNDERFLOWS = -37  # standard deviations
# Numerators and denominators for the normal quantile, highest power first (Wichura, 1988, algorithm AS 241).
_CENTRE = (
    (
        2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
        13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665,
    ),
    (
        5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
        5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0,
    ),
)  # fmt: skip
_TAIL = (
    (
        0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
        3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835,
    ),
    (
        1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
        0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0,
    ),
)  # fmt: skip
_FAR_TAIL = (
    (
        2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
        0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103,
    ),
    (
        2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05, 0.0007868691311456133,
        0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0,
    ),
)  # fmt: skip


@cache
def scipy_special() -> Any:
    import scipy.special

    return scipy.special


def from_scipy(name: str) -> Callable[..., Array]:
    """A function of `scipy.special`, imported at its first call."""

    def call(*arguments: Array) -> Array:
        return np.asarray(getattr(scipy_special(), name)(*arguments))

    return call


def patched(values: Array, where: Array, function: Callable[..., Array], *arguments: Array) -> Array:
    """`values`, with `function(*arguments)` in the marked places."""
    if not np.count_nonzero(where):  # quicker than any()
        return values
    values, where, *rest = np.broadcast_arrays(values, where, *arguments)
    values = np.array(values)
    marked = [argument[where] for argument in rest]
    if len(marked[0]) == 1 < values.size:  # `lgamma` rounds differently when given a lone number
        values[where] = function(*(each.repeat(2) for each in marked))[0]
    else:
        values[where] = function(*marked)
    return values


def _each(function: Callable[[float], float], values: Array) -> Array:
    return np.fromiter(map(function, values.ravel().tolist()), float, values.size).reshape(values.shape)


def normal_cdf(z: Array) -> Array:
    if z.size > _SMALL:
        return np.asarray(scipy_special().ndtr(z))
    return 0.5 * _each(math.erfc, np.asarray(-z / math.sqrt(2)))


@cache
def _as_columns(coefficients: tuple[tuple[float, ...], ...]) -> list[Array]:
    return list(np.transpose(coefficients)[:, :, None])


def _rational(coefficients: tuple[tuple[float, ...], ...], x: Array) -> Array:
    """A ratio of polynomials by Horner's rule, in place, which takes half the time of `np.polyval`."""
    first, second, *rest = _as_columns(coefficients)
    both = first * x + second
    for coefficient in rest:
        both *= x
        both += coefficient
    return np.asarray(both[0] / both[1])


def normal_quantile(probability: Array) -> Array:
    """The standard normal quantile, for probabilities strictly between 0 and 1."""
    flat = probability.ravel()
    z = _normal_quantile(flat - 0.5, lambda tail: np.log(np.minimum(flat[tail], 1 - flat[tail])))
    return z.reshape(probability.shape)


def normal_quantile_of_log(log_p: Array) -> Array:
    """The same from logarithms, for probabilities from the smallest float up to 1."""
    flat = log_p.ravel()

    def log_tail(tail: Array) -> Array:
        return np.asarray(np.minimum(flat[tail], np.log(-np.expm1(flat[tail]))))

    with np.errstate(all="ignore"):
        z = _normal_quantile(np.expm1(flat + math.log(2)) / 2, log_tail)
    return np.where(flat == 0, np.inf, np.where(flat == -np.inf, -np.inf, z)).reshape(log_p.shape)


def _normal_quantile(offset: Array, log_tail: Callable[[Array], Array]) -> Array:
    """Algorithm AS 241, from the probabilities less 1/2, and the log of the smaller tail at any positions."""
    z = offset * _rational(_CENTRE, 0.425**2 - offset * offset)
    if len(tail := np.flatnonzero(np.abs(offset) > 0.425)):
        depth = np.sqrt(-log_tail(tail))
        size = _rational(_TAIL, depth - 1.6)
        if (is_far := depth > 5).any():
            size[is_far] = _rational(_FAR_TAIL, depth[is_far] - 5)
        z[tail] = np.copysign(size, offset[tail])
    return np.asarray(z)


def log_ndtr(z: Array) -> Array:
    """The log of the normal CDF. One number, such as a half-normal prior's constant, does without SciPy."""
    if z.size != 1 or -math.inf < z.item() < _ERFC_UNDERFLOWS:
        return np.asarray(scipy_special().log_ndtr(z))
    tail = normal_cdf(-np.abs(z))
    with np.errstate(divide="ignore"):
        return np.where(z > 0, np.log1p(-tail), np.log(tail))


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
