"""Which draws and variables stand for the rest, when there are too many to show."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array


def shown_draws(count: int, most: int = 5000) -> Array:
    """The positions of the draws that stand for all of them in a scatter plot."""
    return np.linspace(0, count - 1, min(count, most)).astype(int)


def shown_by_weight(weights: Array, count: int) -> Array:
    """The positions of weighted points that together look like the target."""
    return np.minimum(np.cumsum(weights).searchsorted((np.arange(count) + 0.5) / count), len(weights) - 1)


def typical_draws(count: int, weights: Array | None, most: int) -> Array:
    """The positions of some draws that look like the target, whether or not they are weighted."""
    return shown_draws(count, most) if weights is None else shown_by_weight(weights, most)


def interleaved(names: Sequence[str]) -> list[int]:
    """Positions of elements, each vector's first before any one's second, so none crowds out the rest."""
    seen: Counter[str] = Counter()
    turns = []
    for name in names:
        turns.append(seen[family := name.partition("[")[0]])
        seen[family] += 1
    return sorted(range(len(names)), key=turns.__getitem__)
