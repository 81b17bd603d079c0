"""The range that a figure should show: nearly all of the mass, without chasing outliers."""

import numpy as np

from sampler_cli.arrays import Array

VIEW_PROBABILITIES = np.array([0.0002, 0.05, 0.95, 0.9998])


def view_of(quantiles: Array) -> tuple[float, float]:
    lowest, low, high, highest = map(float, quantiles)
    reach = 0.8 * (high - low) or np.inf
    lowest, highest = max(lowest, low - reach), min(highest, high + reach)
    margin = 0.04 * (highest - lowest) or max(0.5, 1e-6 * abs(low))
    return lowest - margin, highest + margin


def view_of_draws(values: Array) -> tuple[float, float]:
    some = values.ravel()[:: max(1, values.size // 20_000)]
    some = np.sort(some[np.isfinite(some)].astype(float))
    return view_of(some[np.round(VIEW_PROBABILITIES * (len(some) - 1)).astype(int)]) if len(some) else (-1, 1)
