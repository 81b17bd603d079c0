"""The mean of independent, unbiased and skewed estimates of a probability, with its error and its check."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Remedy

_FEWEST_EFFECTIVE = 8


def mean_and_error(estimates: Array) -> tuple[float, float]:
    """The error is widened by the Edgeworth term for a studentised mean, so that two errors cover 95%."""
    count = len(estimates)
    if count < 2 or not estimates.any():
        return math.nan, math.nan
    mean, spread = float(estimates.mean()), float(estimates.std(ddof=1))
    skewness = float(np.mean(((estimates - mean) / spread) ** 3)) if spread else 0.0
    return mean, spread / math.sqrt(count) * (1 + (1.7 + 1.1 * skewness**2) / count)


def replicates_check(estimates: Array, advice: str) -> Check:
    effective = kish_size(estimates / estimates.sum()) if estimates.any() else 0.0
    passed = effective >= _FEWEST_EFFECTIVE
    message = f"The {len(estimates):,} independent replicates are worth {effective:,.1f} equal ones"
    message += "." if passed else f", and an error needs {_FEWEST_EFFECTIVE}. {advice}"
    return Check("replicates", passed, effective, _FEWEST_EFFECTIVE, message, Remedy.MORE_DRAWS)
