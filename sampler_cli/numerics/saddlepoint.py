"""Log densities that keep their digits at huge shapes and counts.

As usually written, they are small differences between terms of size n log(n). Here those terms cancel by
algebra, which leaves deviances and the remainders of Stirling's formula (Loader 2000).
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import weighted
from sampler_cli.numerics.special import lgamma, patched, scipy_special

# Up to this shape or count, the usual forms of the log densities are right to within 1e-8.
LARGE = 1e6
_ASYMPTOTIC = 100.0  # from here on, three terms of Stirling's series give every digit
_NEAR = 0.1  # within this of zero, a difference that cancels is summed as a series


def stirling_remainder(a: Array) -> Array:
    """lgamma(a) - a log(a) + a."""
    series = 0.5 * np.log(2 * math.pi / a) + (1 / 12 - (1 / 360 - 1 / 1260 / a / a) / a / a) / a
    return patched(series, a < _ASYMPTOTIC, lambda a: lgamma(a) - a * np.log(a) + a, a)


def stirling_remainder_derivative(a: Array) -> Array:
    """digamma(a) - log(a)."""
    series = -(0.5 + (1 / 12 - (1 / 120 - 1 / 252 / a / a) / a / a) / a) / a
    return patched(series, a < _ASYMPTOTIC, lambda a: scipy_special().digamma(a) - np.log(a), a)


def _factorial_remainder(k: Array) -> Array:
    """log(k!) - k log(k) + k."""
    return np.where(k == 0, 0.0, stirling_remainder(k) + np.log(k))


def log1p_ratio(a: Array, b: Array) -> Array:
    """log(1 + a / b), even if the ratio overflows."""
    values = np.log1p(a / b)
    return patched(values, values == np.inf, lambda a, b: np.log(a) - np.log(b), a, b)


def log1p_square(distance: Array, scale: Array, df: Array) -> Array:
    """log(1 + (distance / scale)^2 / df), even if the square leaves the range of floats."""
    return np.asarray(np.logaddexp(0, 2 * (np.log(np.abs(distance)) - np.log(scale)) - np.log(df)))


def deviance(k: Array, excess: Array, log_ratio: Array) -> Array:
    """k log(k / m) + m - k, given k, m - k and log(m / k). The last is only read if m is far from k."""
    v = excess / k / (2 + excess / k)
    series = np.zeros_like(v)
    for odd in range(15, 1, -2):
        series = (series + 1 / odd) * v * v
    near = v * (excess - 2 * series * k)
    return np.where(np.abs(excess) < _NEAR * k, near, excess - weighted(k, log_ratio))


def log_beta(a: Array, b: Array) -> Array:
    def large(a: Array, b: Array) -> Array:
        return np.asarray(beta_remainder(a, b) - a * log1p_ratio(b, a) - b * log1p_ratio(a, b))

    both = a + b
    return patched(lgamma(a) + lgamma(b) - lgamma(both), both > LARGE, large, a, b)


def digamma_difference(a: Array, b: Array) -> Array:
    """digamma(a + b) - digamma(a)."""

    def large(a: Array, b: Array) -> Array:
        return np.asarray(
            log1p_ratio(b, a) + (stirling_remainder_derivative(a + b) - stirling_remainder_derivative(a))
        )

    digamma = scipy_special().digamma
    return patched(digamma(a + b) - digamma(a), a > LARGE, large, a, b)


def gamma_deviance(shape: Array, x: Array, log_x: Array) -> Array:
    return deviance(shape, x - shape, log_x - np.log(shape))


def beta_deviance(a: Array, b: Array, log_x: Array, log_rest: Array) -> Array:
    """The deviance of a and b from their sum, when that is shared out as x and 1 - x."""
    excess = b * np.exp(log_x) - a * np.exp(log_rest)
    return np.asarray(
        deviance(a, excess, log_x + log1p_ratio(b, a)) + deviance(b, -excess, log_rest + log1p_ratio(a, b))
    )


def beta_remainder(a: Array, b: Array) -> Array:
    return np.asarray(stirling_remainder(a) + stirling_remainder(b) - stirling_remainder(a + b))


def gamma_log_density(shape: Array, rate: Array, x: Array) -> Array:
    deviances = gamma_deviance(shape, rate * x, np.log(rate) + np.log(x))
    return np.where((x == 0) | (shape == np.inf), -np.inf, -deviances - stirling_remainder(shape) - np.log(x))


def inverse_gamma_log_density(shape: Array, scale: Array, x: Array) -> Array:
    deviances = gamma_deviance(shape, scale / x, np.log(scale) - np.log(x))
    return np.where(shape == np.inf, -np.inf, -deviances - stirling_remainder(shape) - np.log(x))


def beta_log_density(a: Array, b: Array, log_x: Array, log_rest: Array) -> Array:
    values = -beta_deviance(a, b, log_x, log_rest) - beta_remainder(a, b) - log_x - log_rest
    return np.where((log_x + log_rest == -np.inf) | (a + b == np.inf), -np.inf, values)


def poisson_log_mass(x: Array, rate: Array) -> Array:
    return np.asarray(-gamma_deviance(x, rate, np.log(rate)) - _factorial_remainder(x))


def binomial_log_mass(n: Array, x: Array, log_p: Array, log_rest: Array) -> Array:
    remainders = _factorial_remainder(n) - _factorial_remainder(x) - _factorial_remainder(n - x)
    return np.asarray(remainders - beta_deviance(x, n - x, log_p, log_rest))


def multinomial_term(n: Array, x: Array, log_p: Array) -> Array:
    """One count's part of the log mass, which is that of independent Poisson counts given their sum."""
    deviances = gamma_deviance(x, n * np.exp(log_p), np.log(n) + log_p)
    return np.asarray(x / n * _factorial_remainder(n) - _factorial_remainder(x) - deviances)


def dirichlet_term(whole: Array, alpha: Array, log_x: Array) -> Array:
    """One element's part of the log density, where the alphas sum to `whole`."""
    # At 0 the density is only finite if alpha is 1, and then any tiny x gives the same.
    log_x = np.where((log_x == -np.inf) & (alpha == 1), -1e3, log_x)
    deviances = gamma_deviance(alpha, whole * np.exp(log_x), np.log(whole) + log_x)
    values = alpha / whole * stirling_remainder(whole) - stirling_remainder(alpha) - deviances - log_x
    return np.where(log_x == -np.inf, (alpha - 1) * log_x, values)


def negative_binomial_log_mass(x: Array, mean: Array, dispersion: Array, x_log_mean: Array) -> Array:
    """`x_log_mean` is x log(mean), which a caller may know where the mean itself underflows."""

    def extreme(x: Array, mean: Array, dispersion: Array, x_log_mean: Array) -> Array:
        growth = log1p_ratio(mean, dispersion)
        log_share = np.where(mean > 0, -log1p_ratio(dispersion, mean), x_log_mean / x - np.log(dispersion))
        deviances = beta_deviance(x, dispersion, log_share, -growth)
        values = np.where(
            x == 0, -dispersion * growth, -deviances - beta_remainder(x, dispersion) - np.log(x)
        )
        # A dispersion that has underflowed leaves all the mass at 0.
        values = np.where(dispersion == 0, np.where(x == 0, 0.0, -np.inf), values)
        return np.where(mean == np.inf, -np.inf, values)

    both = x + dispersion
    ways = lgamma(both) - lgamma(dispersion) - lgamma(x + 1)
    values = ways + x_log_mean - x * np.log(dispersion) - both * np.log1p(mean / dispersion)
    if both.max() <= LARGE and math.isfinite(values.sum()):
        return np.asarray(values)
    is_extreme = ((both > LARGE) | ~np.isfinite(values)) & (x >= 0)
    return patched(values, is_extreme, extreme, x, mean, dispersion, x_log_mean)


def negative_binomial_dispersion_derivative(x: Array, mean: Array, dispersion: Array) -> Array:
    def extreme(x: Array, mean: Array, dispersion: Array) -> Array:
        log_ratio = log1p_ratio(x, dispersion) - log1p_ratio(mean, dispersion)
        deviances = deviance(np.ones_like(x), (x - mean) / (mean + dispersion), log_ratio)
        return np.asarray(
            stirling_remainder_derivative(x + dispersion)
            - stirling_remainder_derivative(dispersion)
            - deviances
        )

    digamma = scipy_special().digamma
    offset = digamma(dispersion) + log1p_ratio(mean, dispersion)
    values = digamma(x + dispersion) - offset + (mean - x) / (mean + dispersion)
    return patched(values, dispersion > LARGE, extreme, x, mean, dispersion)
