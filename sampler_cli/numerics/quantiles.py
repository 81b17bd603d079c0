"""Quantiles of the normal, gamma, beta and t distributions, from the log of a tail probability.

SciPy gives a first answer. Where the probability or a shape is extreme, that answer is checked against the
tail itself, and bisection replaces it if it is wrong.
"""

import math
from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.bisection import first_positive_float
from sampler_cli.numerics.logspace import log1mexp
from sampler_cli.numerics.special import normal_quantile_of_log, patched, scipy_special
from sampler_cli.numerics.tails import beta_tail, gamma_tail, is_extreme

_DEEP = -40.0  # a log probability below which some of SciPy's inverses drift
_NEARLY_CERTAIN = -1e-8  # and one above which exp() rounds away half the digits of the other tail
_TOLERANCE = 1e-13  # relative, in a quantile


def _checked(
    guess: Array, reaches: Callable[..., Array], log_p: Array, *shapes: Array, highest: float = np.inf
) -> Array:
    """The guess, replaced by bisection's answer where it is doubtful and proves wrong.

    `reaches(x, log_p, *shapes)` says whether x is at or beyond the quantile.
    """

    def searched(*given: Array) -> Array:
        found = first_positive_float(lambda x: reaches(x, *given), given[0], highest)
        return np.where(found == math.ulp(0), 0.0, found)

    def confirmed(guess: Array, *given: Array) -> Array:
        above = np.minimum(guess * (1 + _TOLERANCE), highest)
        is_right = reaches(above, *given) & ~reaches(guess * (1 - _TOLERANCE), *given)
        return patched(guess, ~is_right, searched, *given)

    is_doubtful = (log_p < _DEEP) | (log_p > _NEARLY_CERTAIN) | np.isnan(guess)
    is_valid = (log_p > -np.inf) & (log_p < 0)
    for shape in shapes:
        is_doubtful = is_doubtful | is_extreme(shape)
        is_valid = is_valid & (shape > 0)
    return patched(guess, is_doubtful & is_valid, confirmed, guess, log_p, *shapes)


def normal_from_log_cdf(log_p: Array) -> Array:
    def far_out(log_p: Array) -> Array:
        # So far out the distribution is narrow enough to need the last digits. This is a Newton step.
        z = scipy_special().ndtri_exp(log_p)
        return np.asarray(z + (scipy_special().log_ndtr(z) - log_p) / z)

    z = normal_quantile_of_log(np.asarray(log_p, float))
    return patched(z, (log_p < -600) & (log_p > -np.inf), far_out, log_p)


def gamma_from_log_cdf(shape: Array, log_p: Array) -> Array:
    def reaches(x: Array, log_p: Array, shape: Array) -> Array:
        return gamma_tail(False, None, shape, x, np.log(x)) >= log_p

    return _checked(scipy_special().gammaincinv(shape, np.exp(log_p)), reaches, log_p, shape)


def gamma_from_log_sf(shape: Array, log_p: Array) -> Array:
    def reaches(x: Array, log_p: Array, shape: Array) -> Array:
        return gamma_tail(True, None, shape, x, np.log(x)) <= log_p

    return _checked(scipy_special().gammainccinv(shape, np.exp(log_p)), reaches, log_p, shape)


def _first_beta_guess(inverse: Callable[..., Array], a: Array, b: Array, log_p: Array) -> Array:
    # SciPy's search can take seconds at huge shapes, so it is not asked there.
    return np.asarray(inverse(np.where(np.maximum(a, b) > 1e12, np.nan, a), b, np.exp(log_p)))


def beta_from_log_cdf(a: Array, b: Array, log_p: Array) -> Array:
    def reaches(x: Array, log_p: Array, a: Array, b: Array) -> Array:
        return beta_tail(None, a, b, np.log(x) - np.log1p(-x)) >= log_p

    guess = _first_beta_guess(scipy_special().betaincinv, a, b, log_p)
    guess = np.where(log_p == 0, 1.0, np.where(log_p == -np.inf, 0.0, guess))
    return _checked(guess, reaches, log_p, a, b, highest=1.0)


def beta_from_log_sf(a: Array, b: Array, log_p: Array) -> Array:
    def reaches(x: Array, log_p: Array, a: Array, b: Array) -> Array:
        return beta_tail(None, b, a, np.log1p(-x) - np.log(x)) <= log_p

    guess = _first_beta_guess(scipy_special().betainccinv, a, b, log_p)
    guess = np.where(log_p == 0, 0.0, np.where(log_p == -np.inf, 1.0, guess))
    return _checked(guess, reaches, log_p, a, b, highest=1.0)


def t_from_log_cdf(df: Array, log_p: Array) -> Array:
    def reaches(distance: Array, log_tail: Array, df: Array) -> Array:
        both = beta_tail(None, df / 2, np.array(0.5), np.log(df) - 2 * np.log(distance))
        return both - math.log(2) <= log_tail

    log_tail = np.minimum(log_p, log1mexp(log_p))
    guess = np.where(log_tail == -np.inf, np.inf, np.abs(scipy_special().stdtrit(df, np.exp(log_p))))
    guess = np.where(log_p > _NEARLY_CERTAIN, np.where(log_p == 0, np.inf, np.nan), guess)
    # A large df is no trouble to SciPy, but a small one gives quantiles beyond its search.
    guess = np.where((guess > 1e30) & (log_tail > -np.inf), np.nan, guess)
    return np.asarray(np.where(log_p < -math.log(2), -1, 1) * _checked(guess, reaches, log_tail, df))
