"""Pareto k, the shape of a sample's upper tail: moments of order 1/k and above do not exist.

The fit is Zhang and Stephens's (2009), with the tail length and the prior of Vehtari, Simpson, Gelman, Yao
and Gabry (2024).
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import normalised

FEWEST_TO_FIT = 5  # values above the threshold
_FEWEST_TAIL_VALUES = 20  # with fewer distinct values, the fitted shape is mostly noise
_PRIOR_SHAPE = 0.5  # the prior of Vehtari et al. shrinks k towards this
_PRIOR_WEIGHT = 10  # and counts for this many observations


def tail_length(size: int, efficiency: float = 1) -> int:
    """How many of the largest values to fit. `efficiency` is the effective sample size for each draw."""
    return math.ceil(min(size / 5, 3 * math.sqrt(size / efficiency)))


def pareto_k(values: Array) -> float:
    """Fits a generalised Pareto distribution to the upper tail, and returns its shape.

    It is NaN if there are too few values, or too few distinct ones.
    """
    length = tail_length(len(values))
    if length < _FEWEST_TAIL_VALUES:
        return math.nan
    top = np.sort(np.partition(values, -length - 1)[-length - 1 :])
    excess = top[top > top[0]] - top[0]
    distinct = np.count_nonzero(np.diff(top) > 1e-10 * np.abs(top[1:]))
    if (distinct < _FEWEST_TAIL_VALUES - 1 and top[0] != 0) or len(excess) < FEWEST_TO_FIT:
        return math.nan
    return fitted_tail(excess)[0]


def fitted_tail(excess: Array) -> tuple[float, float]:
    """The shape and the scale of a generalised Pareto distribution, from values above 0 in rising order."""
    count = len(excess)
    unit = excess[-1]
    excess = np.maximum(excess / unit, 1e-300)
    grid_size = 30 + math.isqrt(count)
    quartile = excess[round(count / 4 + 1e-9) - 1]
    rates = 1 + (1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = normalised(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = float(np.log1p(-rate * excess).mean())
    scale = float(-unit * shape / rate)
    return (count * shape + _PRIOR_WEIGHT * _PRIOR_SHAPE) / (count + _PRIOR_WEIGHT), scale


def weights_k(weights: Array) -> float:
    """Returns Pareto k of the positive weights. Among many zeros, the bulk would be taken for the tail."""
    return pareto_k(weights if weights.min(initial=1) > 0 else weights[weights > 0])
