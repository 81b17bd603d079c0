"""The range that a figure should show: nearly all of the mass, without chasing outliers."""

from collections import Counter
from collections.abc import Sequence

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


def shown_draws(count: int, most: int = 5000) -> Array:
    """The positions of the draws that stand for all of them in a scatter plot."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def shown_by_weight(weights: Array, count: int) -> Array:
    """The positions of weighted points that together look like the target."""
    return np.minimum(np.cumsum(weights).searchsorted((np.arange(count) + 0.5) / count), len(weights) - 1)


def most_telling(names: Sequence[str]) -> list[int]:
    """Positions of elements, each vector's first before any one's second, so none crowds out the rest."""
    seen: Counter[str] = Counter()
    turns = []
    for name in names:
        turns.append(seen[family := name.partition("[")[0]])
        seen[family] += 1
    return sorted(range(len(names)), key=turns.__getitem__)
