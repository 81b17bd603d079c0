"""The mean of independent, unbiased and skewed estimates of a probability, with its error and its check."""

import math

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.numerics.replicates import error_of_mean
from sampler_cli.result import Check, Remedy

_FEWEST_EFFECTIVE = 8


def mean_and_error(estimates: Array) -> tuple[float, float]:
    if len(estimates) < 2 or not estimates.any():
        return math.nan, math.nan
    return float(estimates.mean()), error_of_mean(estimates)


def replicates_check(estimates: Array, advice: str) -> Check:
    effective = kish_size(estimates / estimates.sum()) if estimates.any() else 0.0
    passed = effective >= _FEWEST_EFFECTIVE
    message = f"The {len(estimates):,} independent replicates are worth {effective:,.1f} equal ones"
    message += "." if passed else f", and an error needs {_FEWEST_EFFECTIVE}. {advice}"
    return Check("replicates", passed, effective, _FEWEST_EFFECTIVE, message, Remedy.MORE_DRAWS)
