"""Random draws by NumPy, except at the extreme parameters where its generators lose their digits.

Their acceptance tests subtract terms as large as the shape or the count. Where that matters, a normal draw
with a correction for skewness is right to within one part in the variance.
"""

import numpy as np

from sampler_cli.arrays import Array, Shape

_HUGE = 1e10  # a variance at which both errors are negligible
SMALL_SHAPE = 0.05  # below this, gamma draws begin to underflow


def _nearly_normal(rng: np.random.Generator, size: Shape, mean: Array, variance: Array, skew: Array) -> Array:
    """A Cornish-Fisher approximation. `skew` is the third cumulant over the variance."""
    z = rng.standard_normal(size)
    return np.where(mean == np.inf, mean, mean + (np.sqrt(variance) * z + skew * (z * z - 1) / 6))


def gamma(rng: np.random.Generator, size: Shape, shape: Array) -> Array:
    draws = rng.standard_gamma(shape, size)
    if (is_huge := shape > _HUGE).any():
        return np.where(is_huge, _nearly_normal(rng, size, shape, shape, np.array(2.0)), draws)
    return draws


def _log_gamma(rng: np.random.Generator, size: Shape, shape: Array) -> Array:
    return np.asarray(np.log(gamma(rng, size, shape + 1)) - rng.standard_exponential(size) / shape)


def gamma_with_rate(rng: np.random.Generator, size: Shape, shape: Array, rate: Array) -> Array:
    if ((shape < SMALL_SHAPE) & (rate < 1 / _HUGE)).any():
        return np.asarray(np.exp(_log_gamma(rng, size, shape) - np.log(rate)))
    return np.asarray(gamma(rng, size, shape) / rate)


def beta(rng: np.random.Generator, size: Shape, a: Array, b: Array) -> Array:
    if (np.maximum(a, b) > _HUGE).any():
        first, second = gamma(rng, size, a), gamma(rng, size, b)
        return np.asarray(first / (first + second))
    return rng.beta(a, b, size)


def dirichlet(rng: np.random.Generator, size: Shape, alpha: Array) -> Array:
    """The elements lie along the last axis but one."""
    if (alpha < SMALL_SHAPE).any():
        logs = _log_gamma(rng, size, alpha)
        parts = np.exp(logs - logs.max(axis=-2, keepdims=True))
    else:
        parts = gamma(rng, size, alpha)
    parts = np.maximum(parts, 1e-300)
    return np.asarray(parts / parts.sum(axis=-2, keepdims=True))


def poisson(rng: np.random.Generator, size: Shape, rate: Array) -> Array:
    draws = rng.poisson(np.minimum(rate, _HUGE), size).astype(float)
    if (is_huge := rate > _HUGE).any():
        return np.where(is_huge, np.round(_nearly_normal(rng, size, rate, rate, np.array(1.0))), draws)
    return draws


def negative_binomial(rng: np.random.Generator, size: Shape, mean: Array, dispersion: Array) -> Array:
    dispersion = np.clip(dispersion, 1e-300, 1e100)  # beyond these, no draw could tell the difference
    return poisson(rng, size, gamma(rng, size, dispersion) / dispersion * mean)


def binomial(rng: np.random.Generator, size: Shape, n: Array, p: Array) -> Array:
    if not (is_huge := n > 100 * _HUGE).any():
        return rng.binomial(n.astype(np.int64), p, size).astype(float)
    # Of so many trials, the rarer outcome is either a Poisson count or nearly normal.
    rarer = np.minimum(p, 1 - p)
    counts = np.round(_nearly_normal(rng, size, n * rarer, n * rarer * (1 - rarer), 1 - 2 * rarer))
    counts = np.where(rarer < 1e-6, poisson(rng, size, n * rarer), counts)
    return np.where(
        is_huge, np.where(p > 0.5, n - counts, counts), binomial(rng, size, np.where(is_huge, 0, n), p)
    )


def multinomial(rng: np.random.Generator, size: Shape, n: Array, weights: Array) -> Array:
    """The elements lie along the last axis but one."""
    shares = np.broadcast_to(weights / weights.sum(axis=0), size)
    if not (n > _HUGE).any():
        counts = rng.multinomial(n.astype(np.int64), np.moveaxis(shares, -2, -1))
        return np.moveaxis(counts, -1, -2).astype(float)
    draws = np.empty(size)
    for index in range(size[-2]):
        share = np.nan_to_num(shares[..., index, :] / shares[..., index:, :].sum(axis=-2))
        draws[..., index, :] = binomial(rng, share.shape, n, share)
        n = n - draws[..., index, :]
    return draws
