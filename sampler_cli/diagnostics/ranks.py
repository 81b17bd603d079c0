"""Order statistics and normal scores. A run of repeated states is sorted once, not once per repeat."""

from functools import cached_property, lru_cache

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.special import normal_quantile

_TABULATED = 100_000


def runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal columns starts, and its length, for an array shaped (rows, draws)."""
    starts = np.flatnonzero(np.concatenate([[True], (values[:, 1:] != values[:, :-1]).any(axis=0)]))
    return starts, np.diff(starts, append=values.shape[1])


def _score(ranks: Array, size: int) -> Array:
    return normal_quantile((ranks - 3 / 8) / (size + 1 / 4))


@lru_cache(1)
def _all_scores(size: int) -> Array:
    """Of the ranks 1, 1.5, 2, ..., which all the variables of a run share."""
    return _score(np.arange(2, 2 * size + 1) / 2, size)


class Ranked:
    def __init__(self, values: Array, lengths: Array) -> None:
        """From runs: their values and their lengths."""
        self.values, self.lengths = values, lengths
        self.order = np.argsort(values)
        self.sorted = values[self.order]
        self.cumulative = np.cumsum(lengths[self.order])
        self.size = int(self.cumulative[-1])

    @classmethod
    def of(cls, series: Array) -> "Ranked":
        flat = series.ravel()
        starts, lengths = runs(flat[None])
        return cls(flat[starts], lengths)

    def quantile(self, p: Array) -> Array:
        """Interpolated between order statistics, as NumPy does."""
        position = np.clip(p, 0, 1) * (self.size - 1)
        below = np.floor(position)
        low, high = (
            self.sorted[self.cumulative.searchsorted(rank, side="right")]
            for rank in (below, np.ceil(position))
        )
        return np.asarray(low + (position - below) * (high - low))

    @cached_property
    def median(self) -> float:
        low, high = self.sorted[
            self.cumulative.searchsorted([(self.size - 1) // 2, self.size // 2], side="right")
        ]
        return float(low + high) / 2

    def folded(self) -> "Ranked":
        return Ranked(np.abs(self.values - self.median), self.lengths)

    def normal_scores(self) -> Array:
        """Of every draw, in the original order. Ties share their average rank."""
        starts, lengths = runs(self.sorted[None])
        highest = self.cumulative[starts + lengths - 1]
        ranks = highest - (np.diff(highest, prepend=0) - 1) / 2
        scores = np.empty(len(self.values))
        own = (
            _all_scores(self.size)[(2 * ranks).astype(np.intp) - 2]
            if self.size <= _TABULATED
            else _score(ranks, self.size)
        )
        scores[self.order] = np.repeat(own, lengths)
        return np.repeat(scores, self.lengths)
