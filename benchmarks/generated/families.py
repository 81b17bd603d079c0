"""The study's own densities and tail probabilities, in logs. They share no code with the product."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special, stats

LOG_2 = math.log(2)
LOG_ROOT_2_PI = math.log(2 * math.pi) / 2
LARGEST_LOG = 690  # a little short of overflow
STIRLING_FROM = 1e3  # the first term left out is then under 3e-12


def log1mexp(log):
    return np.where(log > -LOG_2, np.log(-np.expm1(log)), np.log1p(-np.exp(log)))


class Number:
    """An array with its log and the log of 1 minus it. Give the forms that are known without rounding."""

    def __init__(self, value=None, *, log=None, log_complement=None):
        given = {"value": value, "log": log, "log_complement": log_complement}
        vars(self).update({form: np.asarray(each, float) for form, each in given.items() if each is not None})

    @cached_property
    def value(self):
        return np.exp(np.minimum(self.log, LARGEST_LOG))

    @cached_property
    def log(self):
        return np.log(self.value)

    @cached_property
    def log_complement(self):
        return log1mexp(self.log)

    @property
    def complement(self):
        return Number(log=self.log_complement, log_complement=self.log)


def times(count, log):
    return np.where(count == 0, 0, count * log)


def log_rising_ratio(a, n):
    """The log of Γ(a + n) / (Γ(a) a^n), which tends to 0 as `a` grows."""
    size = a.value
    direct = special.gammaln(size + n) - special.gammaln(size + 1) - (n - 1) * a.log
    series = (size + n - 0.5) * np.log1p(n / size) - n + (1 / (size + n) - 1 / size) / 12
    return np.where(n == 0, 0, np.where(size > STIRLING_FROM, series, direct))


# Each of these four is a distribution function, whose result keeps the digits of both tails.
def expit(z):
    return Number(log=special.log_expit(z), log_complement=special.log_expit(-z))


def normal_cdf(z):
    return Number(log=special.log_ndtr(z), log_complement=special.log_ndtr(-z))


def cauchy_cdf(z):
    return Number(log=np.log(np.arctan2(1, -z) / np.pi), log_complement=np.log(np.arctan2(1, z) / np.pi))


def from_log_hazard(log):
    """1 - exp(-exp(log))."""
    return Number(log=np.where(log < -40, log, log1mexp(-np.exp(log))), log_complement=-np.exp(log))


def _laplace_cdf(z):
    far = -np.abs(z) - LOG_2
    near = log1mexp(far)
    return Number(log=np.where(z < 0, far, near), log_complement=np.where(z < 0, near, far))


def _from_tails(below, above, is_inside=True):
    """A tail that underflowed is NaN, so that the quadrature refuses a model in which it matters."""
    below, above = (np.log(np.where((tail == 0) & is_inside, np.nan, tail)) for tail in (below, above))
    return Number(log=below, log_complement=above)


class Family(NamedTuple):
    log_density: Callable  # of a Number, and then one for each parameter
    cdf: Callable | None
    in_scipy: Callable  # of the parameters' values, to make up data with
    is_discrete: bool = False


def _standardised(x, loc, scale):
    return (x.value - loc.value) * np.exp(-scale.log)


def _location_scale(log_density, cdf, in_scipy):
    return Family(
        lambda x, loc, scale: log_density(_standardised(x, loc, scale)) - scale.log,
        lambda x, loc, scale: cdf(_standardised(x, loc, scale)),
        in_scipy,
    )


def _student_t(x, df, loc, scale):
    constant = log_rising_ratio(Number(df.value / 2), 0.5) - LOG_ROOT_2_PI - scale.log
    return constant - (df.value + 1) / 2 * np.log1p(_standardised(x, loc, scale) ** 2 / df.value)


def _student_t_cdf(x, df, loc, scale):
    z = _standardised(x, loc, scale)
    return _from_tails(special.stdtr(df.value, z), special.stdtr(df.value, -z))


def _gamma(x, shape, rate):
    log = x.log + rate.log
    return shape.value * log - np.exp(log) - x.log - special.gammaln(shape.value)


def _gamma_cdf(x, shape, rate):
    z = x.value * rate.value
    return _from_tails(special.gammainc(shape.value, z), special.gammaincc(shape.value, z), x.value > 0)


def _weibull(x, shape, scale):
    log = shape.value * (x.log - scale.log)
    return shape.log + log - np.exp(log) - x.log


def _uniform(x, low, high):
    is_inside = (low.value <= x.value) & (x.value <= high.value)
    return np.where(is_inside, -np.where(low.value == 0, high.log, np.log(high.value - low.value)), -np.inf)


def _triangular(x, low, mode, high):
    x, low, mode, high = x.value, low.value, mode.value, high.value
    height = np.where(x < mode, (x - low) / (mode - low), (high - x) / (high - mode))
    return np.log(np.maximum(2 * height / (high - low), 0))


def _beta(x, a, b):
    return (a.value - 1) * x.log + (b.value - 1) * x.log_complement - special.betaln(a.value, b.value)


def log_choose(n, k):
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _binomial(x, n, p):
    k, n = x.value, n.value
    return np.where(k <= n, log_choose(n, k) + times(k, p.log) + times(n - k, p.log_complement), -np.inf)


def _poisson_cdf(x, rate):
    below, above = special.gammaincc(x.value + 1, rate.value), special.gammainc(x.value + 1, rate.value)
    return _from_tails(below, above)


def _negative_binomial(x, mean, dispersion):
    k = x.value
    dispersion = Number(log=np.minimum(dispersion.log, LARGEST_LOG / 2))  # long since a Poisson
    decay = (dispersion.value + k) * np.logaddexp(0, mean.log - dispersion.log)
    return times(k, mean.log) - special.gammaln(k + 1) + log_rising_ratio(dispersion, k) - decay


def _discrete_uniform(x, low, high):
    is_inside = (low.value <= x.value) & (x.value <= high.value)
    return np.where(is_inside, -np.log(high.value - low.value + 1), -np.inf)


def _inverse(x):
    return Number(log=-x.log)


def _half(whole, in_scipy):
    return Family(lambda x, scale: LOG_2 + whole.log_density(x, Number(0), scale), None, in_scipy)


_NORMAL = _location_scale(lambda z: -z * z / 2 - LOG_ROOT_2_PI, normal_cdf, stats.norm)
_CAUCHY = _location_scale(lambda z: -np.log(np.pi * (1 + z * z)), cauchy_cdf, stats.cauchy)
FAMILIES = {
    "normal": _NORMAL,
    "cauchy": _CAUCHY,
    "student_t": Family(_student_t, _student_t_cdf, stats.t),
    "laplace": _location_scale(lambda z: -np.abs(z) - LOG_2, _laplace_cdf, stats.laplace),
    "logistic": _location_scale(
        lambda z: 2 * special.log_expit(np.abs(z)) - np.abs(z), expit, stats.logistic
    ),
    "gumbel": _location_scale(
        lambda z: -z - np.exp(-z), lambda z: from_log_hazard(-z).complement, stats.gumbel_r
    ),
    "exponential": Family(
        lambda x, rate: rate.log - np.exp(x.log + rate.log),
        lambda x, rate: from_log_hazard(x.log + rate.log),
        lambda rate: stats.expon(scale=1 / rate),
    ),
    "gamma": Family(_gamma, _gamma_cdf, lambda shape, rate: stats.gamma(shape, scale=1 / rate)),
    "inverse_gamma": Family(
        lambda x, shape, scale: _gamma(_inverse(x), shape, scale) - 2 * x.log,
        lambda x, shape, scale: _gamma_cdf(_inverse(x), shape, scale).complement,
        lambda shape, scale: stats.invgamma(shape, scale=scale),
    ),
    "lognormal": Family(
        lambda x, mu, sigma: _NORMAL.log_density(Number(x.log), mu, sigma) - x.log,
        lambda x, mu, sigma: _NORMAL.cdf(Number(x.log), mu, sigma),
        lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    ),
    "weibull": Family(
        _weibull,
        lambda x, shape, scale: from_log_hazard(shape.value * (x.log - scale.log)),
        lambda shape, scale: stats.weibull_min(shape, scale=scale),
    ),
    "chi_squared": Family(
        lambda x, df: _gamma(x, Number(df.value / 2), Number(0.5)),
        lambda x, df: _gamma_cdf(x, Number(df.value / 2), Number(0.5)),
        stats.chi2,
    ),
    "half_normal": _half(_NORMAL, lambda sd: stats.halfnorm(scale=sd)),
    "half_cauchy": _half(_CAUCHY, lambda scale: stats.halfcauchy(scale=scale)),
    "uniform": Family(_uniform, None, lambda low, high: stats.uniform(low, high - low)),
    "beta": Family(_beta, None, stats.beta),
    "triangular": Family(
        _triangular, None, lambda low, mode, high: stats.triang((mode - low) / (high - low), low, high - low)
    ),
    "bernoulli": Family(lambda x, p: _binomial(x, Number(1), p), None, stats.bernoulli, True),
    "binomial": Family(_binomial, None, lambda n, p: stats.binom(n.astype(int), p), True),
    "poisson": Family(
        lambda x, rate: times(x.value, rate.log) - rate.value - special.gammaln(x.value + 1),
        _poisson_cdf,
        stats.poisson,
        True,
    ),
    "negative_binomial": Family(
        _negative_binomial,
        None,
        # SciPy's search for a quantile may never end at a mean whose data would overflow anyway.
        lambda mean, size: stats.nbinom(size, np.where(mean < 1e30, size / (size + mean), np.nan)),
        True,
    ),
    "geometric": Family(
        lambda x, p: p.log + times(x.value - 1, p.log_complement),
        lambda x, p: Number(log=times(x.value, p.log_complement)).complement,
        stats.geom,
        True,
    ),
    "discrete_uniform": Family(_discrete_uniform, None, lambda low, high: stats.randint(low, high + 1), True),
}
