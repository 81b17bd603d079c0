"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry, 2024)."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.numerics.pareto import FEWEST_TO_FIT, fitted_tail, tail_length

_LEAST_LOG = math.log(np.finfo(float).tiny)
_BOUNDED = 10  # a largest weight within this factor of the usual one needs no smoothing


def reliable_k(draws: int) -> float:
    """The largest Pareto k at which so many draws give a reliable estimate."""
    return min(1 - 1 / math.log10(max(draws, 11)), 0.7)


def smoothed(log_ratios: Array, efficiency: float = 1) -> tuple[Array, float]:
    """Normalised log weights, and Pareto k. `efficiency` is the effective sample size for each draw.

    k is -inf if the largest ratios are tied and ordinary, as they are where the posterior is discrete.
    """
    logs = log_ratios - log_ratios.max()
    length = min(tail_length(len(logs), efficiency), len(logs) - 1)
    cutoff = max(np.partition(logs, -length - 1)[-length - 1], _LEAST_LOG)
    tail = np.flatnonzero(logs > cutoff)
    tail = tail[np.argsort(logs[tail])]
    if len(tail) < FEWEST_TO_FIT:
        shape = -math.inf if cutoff > -math.log(_BOUNDED) and length >= FEWEST_TO_FIT else math.inf
    else:
        shape, scale = fitted_tail(np.exp(logs[tail]) - math.exp(cutoff))
        if math.isfinite(shape):
            log_survival = np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail))
            quantiles = scale * (np.expm1(-shape * log_survival) / shape if shape else -log_survival)
            logs[tail] = np.minimum(np.log(quantiles + math.exp(cutoff)), 0)
    return logs - logsumexp(logs), math.inf if math.isnan(shape) else shape
