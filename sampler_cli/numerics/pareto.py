"""Pareto k, the shape of a sample's upper tail: moments of order 1/k and above do not exist.

The fit is Zhang and Stephens's (2009), with the tail length and the prior of Vehtari, Simpson, Gelman, Yao
and Gabry (2024).
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import normalised

_FEWEST_LEVELS = 20


def tail_length(size: int) -> int:
    return math.ceil(min(size / 5, 3 * math.sqrt(size)))


def pareto_k(values: Array) -> float:
    """NaN where there is no tail to fit: too few values, few distinct ones, or all alike."""
    length = tail_length(len(values))
    if length < _FEWEST_LEVELS:
        return math.nan
    top = np.sort(np.partition(values, -length - 1)[-length - 1 :])
    excess = top[top > top[0]] - top[0]
    distinct = np.count_nonzero(np.diff(top) > 1e-10 * np.abs(top[1:]))
    if (distinct < _FEWEST_LEVELS - 1 and top[0] != 0) or len(excess) < 5:
        return math.nan
    count = len(excess)
    excess = np.maximum(excess / excess[-1], 1e-300)
    grid_size = 30 + math.isqrt(count)
    quartile = excess[round(count / 4 + 1e-9) - 1]
    rates = 1 + (1 - np.sqrt(grid_size / (np.arange(grid_size) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
    rate = normalised(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    shape = float(np.log1p(-rate * excess).mean())
    return (count * shape + 10 * 0.5) / (count + 10)


def weights_k(weights: Array) -> float:
    """Zeros are left out: with few others, the bulk would be taken for the tail."""
    return pareto_k(weights if weights.min(initial=1) > 0 else weights[weights > 0])
