"""The survival curve of censored values, with no model."""

import numpy as np

from sampler_cli.arrays import Array

_ITERATIONS = 500  # of Turnbull's EM algorithm


def survival_curve(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Times, and the share that lies above each, from the ends of each value's interval.

    With only right-censoring that is the Kaplan-Meier estimate, and otherwise Turnbull's (1976).
    """
    is_exact = lower == upper
    if (is_exact | (upper == np.inf)).all():
        times, deaths = np.unique(lower[is_exact], return_counts=True)
        at_risk = len(lower) - np.sort(lower).searchsorted(times)
        return times, np.cumprod(1 - deaths / at_risk)
    times = np.unique(upper)
    first = np.where(is_exact, times.searchsorted(lower), times.searchsorted(lower, "right"))
    end = times.searchsorted(upper, "right")
    masses = np.full(len(times), 1 / len(times))
    for _ in range(_ITERATIONS):  # each value is shared out over its interval, by the masses so far
        reached = np.append(0, np.cumsum(masses))
        shares = 1 / (reached[end] - reached[first])
        steps = np.bincount(first, shares, len(times) + 1) - np.bincount(end, shares, len(times) + 1)
        masses *= np.cumsum(steps)[:-1] / len(lower)
    return times[times < np.inf], (1 - np.cumsum(masses))[times < np.inf]
