"""Bootstrap intervals, each end with its Monte Carlo error (Efron and Tibshirani, 1993)."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

_NORMAL = NormalDist()
TIE_TOLERANCE = 1e-13  # relative; values this close differ only by rounding
TIE = 0.5  # a replicate that equals the value counts as half below it


class Interval(NamedTuple):
    low: float = math.nan
    high: float = math.nan
    low_error: float = math.nan
    high_error: float = math.nan
    least_tail: float = math.nan  # the smaller share of the resamples that lies beyond an end


def _quantile_and_error(ordered: Array, p: float, influence_on_p: Array | float = 0.0) -> tuple[float, float]:
    """Returns the p quantile and its Monte Carlo error.

    If p was itself estimated from the resamples, as in BCa, `influence_on_p` holds each resample's effect on
    it.
    """
    is_below = np.arange(len(ordered)) < max(min(p * len(ordered), len(ordered) - 1), 1)
    step = float(np.std(is_below - influence_on_p)) / math.sqrt(len(ordered))
    low, middle, high = np.quantile(ordered, np.clip([p - step, p, p + step], 0, 1))
    return float(middle), float(high - low) / 2


def percentile(ordered: Array, level: float) -> Interval:
    tail = (1 - level) / 2
    low, low_error = _quantile_and_error(ordered, tail)
    high, high_error = _quantile_and_error(ordered, 1 - tail)
    return Interval(low, high, low_error, high_error, tail)


def basic(percentile_interval: Interval, value: float) -> Interval:
    return Interval(
        2 * value - percentile_interval.high,
        2 * value - percentile_interval.low,
        percentile_interval.high_error,
        percentile_interval.low_error,
        percentile_interval.least_tail,
    )


def side_of(ordered: Array, value: float) -> Array:
    """Returns 1 for a replicate below the value, 0 for one above it, and `TIE` for a tie."""
    is_tie = np.abs(ordered - value) <= TIE_TOLERANCE * abs(value)
    return np.where(is_tie, TIE, ordered < value)


def bca(ordered: Array, level: float, value: float, acceleration: float) -> Interval:
    """Returns the bias-corrected and accelerated interval, which is all NaN where it is undefined."""
    below = side_of(ordered, value)
    if math.isnan(acceleration) or not 0 < below.mean() < 1:
        return Interval()
    bias = _NORMAL.inv_cdf(float(below.mean()))
    ends = []
    tails = []
    for p in ((1 - level) / 2, (1 + level) / 2):
        z = bias + _NORMAL.inv_cdf(p)
        if (denominator := 1 - acceleration * z) <= 0:
            return Interval()
        adjusted = bias + z / denominator
        sensitivity = _NORMAL.pdf(adjusted) * (1 + denominator**-2) / _NORMAL.pdf(bias)
        ends.append(_quantile_and_error(ordered, _NORMAL.cdf(adjusted), sensitivity * below))
        tails.append(_NORMAL.cdf(-abs(adjusted)))
    (low, low_error), (high, high_error) = ends
    return Interval(low, high, low_error, high_error, min(tails))
