"""Bootstrap intervals, each end with its Monte Carlo error (Efron and Tibshirani, 1993)."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

_NORMAL = NormalDist()


class Interval(NamedTuple):
    low: float = math.nan
    high: float = math.nan
    low_error: float = math.nan
    high_error: float = math.nan
    least_tail: float = math.nan  # the smaller share of the resamples that lies beyond an end


def _end(ordered: Array, p: float, companion: Array | float = 0.0) -> tuple[float, float]:
    """`companion` is each resample's effect on p itself."""
    is_below = np.arange(len(ordered)) < max(min(p * len(ordered), len(ordered) - 1), 1)
    step = float(np.std(is_below - companion)) / math.sqrt(len(ordered))
    low, middle, high = np.quantile(ordered, np.clip([p - step, p, p + step], 0, 1))
    return float(middle), float(high - low) / 2


def percentile(ordered: Array, level: float) -> Interval:
    tail = (1 - level) / 2
    (low, low_error), (high, high_error) = _end(ordered, tail), _end(ordered, 1 - tail)
    return Interval(low, high, low_error, high_error, tail)


def basic(plain: Interval, value: float) -> Interval:
    return Interval(
        2 * value - plain.high, 2 * value - plain.low, plain.high_error, plain.low_error, plain.least_tail
    )


def side_of(ordered: Array, value: float) -> Array:
    """1 below the value, 0 above it, and a half where they are equal but for rounding."""
    is_tie = np.abs(ordered - value) <= 1e-13 * abs(value)
    return np.where(is_tie, 0.5, ordered < value)


def bca(ordered: Array, level: float, value: float, acceleration: float) -> Interval:
    below = side_of(ordered, value)
    if math.isnan(acceleration) or not 0 < below.mean() < 1:
        return Interval()
    bias, ends, tails = _NORMAL.inv_cdf(float(below.mean())), [], []
    for p in ((1 - level) / 2, (1 + level) / 2):
        z = bias + _NORMAL.inv_cdf(p)
        if (stretch := 1 - acceleration * z) <= 0:
            return Interval()
        adjusted = bias + z / stretch
        slope = _NORMAL.pdf(adjusted) * (1 + stretch**-2) / _NORMAL.pdf(bias)
        ends.append(_end(ordered, _NORMAL.cdf(adjusted), slope * below))
        tails.append(_NORMAL.cdf(-abs(adjusted)))
    return Interval(ends[0][0], ends[1][0], ends[0][1], ends[1][1], min(tails))
