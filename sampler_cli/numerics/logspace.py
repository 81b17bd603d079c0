"""Arithmetic on numbers that are held as logarithms, and on the weights that they stand for."""

import math

import numpy as np

from sampler_cli.arrays import Array

# Below this size NumPy's own scalar loop wins on call overhead; above it, the SIMD exp and log do.
_SMALL = 200
# exp is slow near underflow, and log1p where the square of its argument is. Such terms change no sum.
NEGLIGIBLE = -300.0
_FLOOR = np.array(NEGLIGIBLE)  # NumPy would convert a float at each call


def logaddexp(a: Array, b: Array, out: Array | None = None) -> Array:
    if a.size < _SMALL and b.size < _SMALL:
        return np.asarray(np.logaddexp(a, b, out))
    larger = np.maximum(a, b)
    gap: Array = np.minimum(a, b, out=out)
    gap -= larger
    np.fmax(gap, _FLOOR, gap)  # fmax also drops the NaN of inf - inf
    np.log1p(np.exp(gap, gap), gap)
    gap += larger
    return gap


def logsumexp(values: Array) -> Array:
    """Over the first axis."""
    if len(values) == 2 and values.ndim > 1:
        return logaddexp(values[0], values[1])
    with np.errstate(invalid="ignore"):
        largest = values.max(axis=0)
        terms = np.exp(np.fmax(values - largest, _FLOOR))
        return np.asarray(largest + np.log(terms.sum(axis=0)))


def log1mexp(log_value: Array) -> Array:
    """log(1 - exp(log_value)), accurate at both ends."""
    return np.where(log_value > -0.693, np.log(-np.expm1(log_value)), np.log1p(-np.exp(log_value)))


def weighted(weight: Array, value: Array) -> Array:
    """A product in which a zero weight wins over an infinite or undefined value."""
    product = np.asarray(weight * value)
    return np.where(weight == 0, 0.0, product) if math.isnan(product.sum()) else product


def xlogy(x: Array, y: Array) -> Array:
    """x log(y), with 0 log(0) = 0."""
    return weighted(x, np.log(y))


def normalised(log_weights: Array) -> Array:
    """The weights themselves, scaled to sum to 1."""
    weights: Array = np.subtract(log_weights, log_weights.max(), dtype=float)
    np.exp(weights, out=weights)
    weights /= weights.sum()
    return weights


def log_mean_and_error(log_values: Array) -> tuple[float, float]:
    """The log of the mean of independent values, and its standard error."""
    values = np.exp(log_values - log_values.max())
    error = values.std() / values.mean() / np.sqrt(len(values))
    return float(log_values.max() + np.log(values.mean())), float(error)


def kish_size(weights: Array) -> float:
    """The effective number of weighted points, (Σw)² / Σw², for weights of any scale."""
    if not (largest := weights.max(initial=0)):
        return 0.0
    relative = weights / largest
    return float(relative.sum() ** 2 / (relative @ relative))
