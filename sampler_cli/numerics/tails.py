"""Log tail probabilities of the normal, gamma, beta and t distributions, and their inverses.

SciPy's versions underflow near 1e-308. Beyond that, continued fractions take over, which converge in a
few terms so far out (DLMF 8.9.2 and 8.17.22), and bisection inverts them.
"""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import log1mexp
from sampler_cli.numerics.special import scipy_special

_DEEP = -600.0
_TERMS = 40


def _patched(values: Array, where: Array, function: Callable[..., Array], *arguments: Array) -> Array:
    """`values`, with `function(*arguments)` in the marked places."""
    if not where.any():
        return values
    values = np.array(values)
    where = np.broadcast_to(where, values.shape)
    values[where] = function(*(np.broadcast_to(argument, values.shape)[where] for argument in arguments))
    return values


def _log_of(probability: Array, complement: Array) -> Array:
    return np.where(probability < 0.5, np.log(probability), np.log1p(-complement))


def first_positive_float(holds: Callable[[Array], Array], like: Array, highest: float = np.inf) -> Array:
    """The least positive float at which a monotone condition holds. Such floats sort as their bits do."""
    low = np.zeros(like.shape, np.int64)
    high = np.full(like.shape, highest).view(np.int64)
    for _ in range(63):
        middle = low + (high - low) // 2
        reached = holds(middle.view(np.float64))
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high.view(np.float64)


def _far_gamma_cdf(shape: Array, x: Array) -> Array:
    special = scipy_special()
    series = special.hyp1f1(1, shape + 1, x)
    return np.asarray(shape * np.log(x) - x - special.gammaln(shape + 1) + np.log(series))


def _far_gamma_sf(shape: Array, x: Array) -> Array:
    rest = np.zeros_like(x)
    for term in range(_TERMS, 0, -1):
        rest = term * (shape - term) / (x + 2 * term + 1 - shape + rest)
    return np.asarray(shape * np.log(x) - x - scipy_special().gammaln(shape) - np.log(x + 1 - shape + rest))


def _far_beta_cdf(a: Array, b: Array, x: Array) -> Array:
    rest = np.zeros_like(x)
    for term in range(_TERMS, 0, -1):
        m = term // 2
        numerator = -(a + m) * (a + b + m) if term % 2 else m * (b - m)
        rest = numerator * x / ((a + term - 1) * (a + term)) / (1 + rest)
    front = a * np.log(x) + b * np.log1p(-x) - np.log(a) - scipy_special().betaln(a, b)
    return np.asarray(front - np.log1p(rest))


def gamma_log_cdf(shape: Array, x: Array) -> Array:
    special = scipy_special()
    values = _log_of(special.gammainc(shape, x), special.gammaincc(shape, x))
    return _patched(values, (values < _DEEP) & (x > 0), _far_gamma_cdf, shape, x)


def gamma_log_sf(shape: Array, x: Array) -> Array:
    special = scipy_special()
    values = _log_of(special.gammaincc(shape, x), special.gammainc(shape, x))
    return _patched(values, (values < _DEEP) & (x < np.inf), _far_gamma_sf, shape, x)


def beta_log_cdf(a: Array, b: Array, x: Array) -> Array:
    values = np.log(scipy_special().betainc(a, b, x))
    return _patched(values, (values < _DEEP) & (x > 0), _far_beta_cdf, a, b, x)


def t_log_cdf(df: Array, z: Array) -> Array:
    def far(df: Array, z: Array) -> Array:
        return np.asarray(_far_beta_cdf(df / 2, np.full_like(df, 0.5), df / (df + z * z)) - np.log(2))

    tail = np.log(scipy_special().stdtr(df, -np.abs(z)))
    tail = _patched(tail, (tail < _DEEP) & np.isfinite(z), far, df, z)
    return np.where(z <= 0, tail, log1mexp(tail))


def _is_deep(log_probability: Array, depth: float = _DEEP) -> Array:
    return (log_probability < depth) & (log_probability > -np.inf)


def normal_from_log_cdf(log_p: Array) -> Array:
    def polished(z: Array, log_p: Array) -> Array:
        # So far out the distribution is narrow enough to need the last digits. This is a Newton step.
        return np.asarray(z + (scipy_special().log_ndtr(z) - log_p) / z)

    z = np.asarray(scipy_special().ndtri_exp(log_p))
    return _patched(z, _is_deep(log_p), polished, z, log_p)


def gamma_from_log_cdf(shape: Array, log_p: Array) -> Array:
    def far(shape: Array, log_p: Array) -> Array:
        return first_positive_float(lambda x: gamma_log_cdf(shape, x) >= log_p, log_p)

    return _patched(scipy_special().gammaincinv(shape, np.exp(log_p)), _is_deep(log_p), far, shape, log_p)


def gamma_from_log_sf(shape: Array, log_p: Array) -> Array:
    def far(shape: Array, log_p: Array) -> Array:
        return first_positive_float(lambda x: gamma_log_sf(shape, x) <= log_p, log_p)

    return _patched(scipy_special().gammainccinv(shape, np.exp(log_p)), _is_deep(log_p), far, shape, log_p)


def beta_from_log_cdf(a: Array, b: Array, log_p: Array) -> Array:
    def far(a: Array, b: Array, log_p: Array) -> Array:
        return first_positive_float(lambda x: beta_log_cdf(a, b, x) >= log_p, log_p, highest=1.0)

    values = scipy_special().betaincinv(a, b, np.exp(log_p))
    return _patched(values, _is_deep(log_p, -200.0), far, a, b, log_p)


def t_from_log_cdf(df: Array, log_p: Array) -> Array:
    def far(df: Array, log_p: Array) -> Array:
        return -first_positive_float(lambda z: t_log_cdf(df, -z) <= log_p, log_p)

    values = np.where(log_p == -np.inf, -np.inf, scipy_special().stdtrit(df, np.exp(log_p)))
    return _patched(values, _is_deep(log_p, -40.0), far, df, log_p)
