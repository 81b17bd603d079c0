"""The range that a figure should show: nearly all of the mass, without chasing outliers."""

import numpy as np

from sampler_cli.arrays import Array

VIEW_PROBABILITIES = np.array([0.0002, 0.05, 0.95, 0.9998])
_TAIL_REACH = 0.8  # the most that is shown beyond the central 90%, in units of its width
_MARGIN = 0.04  # of the width, on each side
_MOST_WIDENING = 0.4  # of the width, on each side
_DRAWS_EXAMINED = 20_000


def view_of(quantiles: Array) -> tuple[float, float]:
    """The range to show, given the quantiles at `VIEW_PROBABILITIES`."""
    lowest, low, high, highest = map(float, quantiles)
    reach = _TAIL_REACH * (high - low) or np.inf
    lowest, highest = max(lowest, low - reach), min(highest, high + reach)
    margin = _MARGIN * (highest - lowest) or max(0.5, 1e-6 * abs(low))
    return lowest - margin, highest + margin


def widened(view: tuple[float, float], points: Array) -> tuple[float, float]:
    """A range that also holds these points, as far as that leaves the first range large enough to see."""
    low, high = view
    reach, margin = _MOST_WIDENING * (high - low), _MARGIN * (high - low)
    lowest, highest = np.clip([points.min() - margin, points.max() + margin], low - reach, high + reach)
    return min(low, float(lowest)), max(high, float(highest))


def view_of_draws(values: Array) -> tuple[float, float]:
    some = values.ravel()[:: max(1, values.size // _DRAWS_EXAMINED)]
    some = np.sort(some[np.isfinite(some)].astype(float))
    return view_of(some[np.round(VIEW_PROBABILITIES * (len(some) - 1)).astype(int)]) if len(some) else (-1, 1)
