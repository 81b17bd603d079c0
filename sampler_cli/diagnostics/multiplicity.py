"""Limits that allow for the number of elements in a vector, so that false alarms do not grow with it.

R-hat, ESS and Pareto k are noisy, and the worst of thousands is far from the typical one. As in Simes's
(1986) test, the r-th worst of n elements is judged as the worst of n / r. So scalars, short vectors and nine
tenths of a long vector are held to the usual limits.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.numerics.special import normal_quantile

_USUAL_COUNT = 10  # the worst of this many elements must meet the usual limit
# The rate of false alarms that is kept level: R-hat's usual one for ten elements, at an ESS of about 650.
_FALSE_ALARMS = 0.3
# The least of n estimates of one ESS falls as this power of n, in simulated autoregressive chains.
_ESS_DECAY = 0.08


def _multiplicities(worst_first: Sequence[Estimate], among: Sequence[Estimate]) -> Array:
    """For each estimate, how many elements it is the worst of, over the usual count. It is at least 1."""
    sizes = Counter(found.output.family for found in among)
    ranks: Counter[str] = Counter()
    counts = []
    for found in worst_first:
        ranks[found.output.family] += 1
        counts.append(sizes[found.output.family] / ranks[found.output.family])
    return np.asarray(np.maximum(np.array(counts) / _USUAL_COUNT, 1))


def _normal_limits(multiplicity: Array) -> Array:
    return np.asarray(-normal_quantile(_FALSE_ALARMS / _USUAL_COUNT / multiplicity))


def added_errors(worst_first: Sequence[Estimate], among: Sequence[Estimate]) -> Array:
    """How many more standard errors to allow a normal statistic, which only some estimates have."""
    multiplicity = _multiplicities(worst_first, among)
    return np.asarray(_normal_limits(multiplicity) - _normal_limits(np.ones(1)))


def r_hat_limits(usual: float, worst_first: Sequence[Estimate], compared: Array) -> Array:
    """R-hat less 1 is about a multiple of a chi-squared variable, given the number of means `compared`."""
    multiplicity = _multiplicities(worst_first, worst_first)
    variance = 2 / (9 * (compared - 1))

    def chi_squared(z: Array) -> Array:  # over its mean, by Wilson and Hilferty (1931)
        return np.asarray((1 - variance + z * np.sqrt(variance)) ** 3)

    ratio = chi_squared(_normal_limits(multiplicity)) / chi_squared(_normal_limits(np.ones(1)))
    return np.asarray(np.round(1 + (usual - 1) * ratio, 4))


def ess_limits(usual: float, worst_first: Sequence[Estimate]) -> Array:
    return np.asarray(np.round(usual * _multiplicities(worst_first, worst_first) ** -_ESS_DECAY))
