"""Log CDFs that have no closed form, as sums of positive terms, so that a far tail keeps its digits."""

import math
from functools import cache

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import log1mexp
from sampler_cli.numerics.special import patched, scipy_special

_CANCELLED = 1e-4  # a difference this small beside its terms is computed in another way
_STEP = 1 / 24  # of the double exponential rule (Takahasi and Mori, 1974)
_NEGLIGIBLE_FALL = 40  # in the log of an integrand
_TERMS_AT_ONCE = 1 << 20


def _skew_normal_short_tail(distance: Array, shape: Array) -> Array:
    """The log of (1 / π) ∫ exp(-distance² (1 + t²) / 2) / (1 + t²) dt, from t = shape >= 0 upwards."""
    special = scipy_special()
    plain = special.ndtr(-distance) - 2 * special.owens_t(distance, shape)

    def by_quadrature(distance: Array, shape: Array) -> Array:
        width = 1 / (distance**2 * shape + distance + 1 / (1 + shape))
        stretch = np.hypot(1, shape)
        whole = np.zeros(distance.shape)
        for s in np.arange(-4, 4, _STEP):
            unit = math.exp(math.pi / 2 * math.sinh(s))
            beyond = width * unit
            fall = distance * beyond * (distance * (shape + beyond / 2))
            whole += np.exp(-fall) * (stretch / np.hypot(1, shape + beyond)) ** 2 * (unit * math.cosh(s))
        front = -((distance * stretch) ** 2) / 2 - 2 * np.log(stretch) + np.log(width)
        return np.asarray(np.where(front > -np.inf, front + np.log(whole * _STEP / 2), -np.inf))

    is_lost = ~(plain > _CANCELLED * special.ndtr(-distance) + 1e-280)
    return patched(np.log(np.abs(plain)), is_lost & ~np.isnan(plain), by_quadrature, distance, shape)


def skew_normal_log_cdf(z: Array, shape: Array) -> Array:
    special = scipy_special()
    distance = np.abs(z)
    short = _skew_normal_short_tail(distance, np.abs(shape))
    both_tails = math.log(2) + special.log_ndtr(-distance)
    long = np.where(both_tails > -np.inf, both_tails + log1mexp(short - both_tails), -np.inf)
    below, above = np.where(shape > 0, short, long), np.where(shape > 0, long, short)
    # Whatever the shape, the mass within a distance of 0 is that of a normal.
    up_to_z = np.logaddexp(below, np.log(special.erf(distance * math.sqrt(0.5))))
    return np.where(z < 0, below, np.where(above < -1, log1mexp(above), up_to_z))


@cache
def _legendre() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return (nodes + 1) / 2, weights / 2


def von_mises_log_cdf(angle: Array, concentration: Array) -> Array:
    start = np.minimum(np.abs(angle), math.pi)
    # The log density falls as 2 * concentration * sin²(angle / 2).
    sine = np.sin(start / 2)
    last = np.minimum(sine**2 + _NEGLIGIBLE_FALL / 2 / concentration, 1)
    length = np.where(last < 1, 2 * np.arcsin(np.sqrt(last)), math.pi) - start
    slope = concentration * np.sin(start)
    length = np.where((last < 1) & (length < 1e-6 * start), _NEGLIGIBLE_FALL / slope, length)
    whole = sum(
        weight * np.exp(-2 * concentration * np.sin(start + length * node / 2) * np.sin(length * node / 2))
        for node, weight in zip(*_legendre(), strict=True)
    )
    normaliser = np.log(2 * math.pi * scipy_special().i0e(concentration))
    tail = np.log(whole * length) - 2 * concentration * sine**2 - normaliser
    return np.where(angle < 0, tail, log1mexp(tail))


def beta_binomial_log_cdf(a: Array, b: Array, x: Array, n: Array) -> Array:
    """Both tails are summed, so that a probability near 1 keeps the digits of its complement."""
    shape = np.broadcast_shapes(a.shape, b.shape, x.shape, n.shape)
    below, above = np.full((2, *shape), -np.inf)
    last = np.zeros(shape)
    counts = np.arange(int(np.nan_to_num(n, posinf=0).max(initial=0)) + 1.0)
    for part in np.array_split(counts, min(counts.size * below.size // _TERMS_AT_ONCE + 1, counts.size)):
        k = part.reshape(-1, *[1] * len(shape))
        # Each probability over the one before. Their common factor cancels in the end.
        ratios = np.log((n - k + 1) / k) + np.log(a + (k - 1)) - np.log(b + (n - k))
        logs = last + np.cumsum(np.where(k == 0, 0, np.where(k <= n, ratios, -np.inf)), axis=0)
        last = logs[-1]
        below = np.logaddexp(below, np.logaddexp.reduce(np.where(k <= x, logs, -np.inf)))
        above = np.logaddexp(above, np.logaddexp.reduce(np.where(k <= x, -np.inf, logs)))
    return np.asarray(-np.logaddexp(0, above - below))
