"""Order statistics and normal scores. A run of repeated states is sorted once, not once per repeat."""

from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.special import normal_quantile


def runs(values: Array) -> tuple[Array, Array]:
    """Where each run of equal columns starts, and its length, for an array shaped (rows, draws)."""
    starts = np.flatnonzero(np.concatenate([[True], (values[:, 1:] != values[:, :-1]).any(axis=0)]))
    return starts, np.diff(starts, append=values.shape[1])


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
        scores[self.order] = np.repeat(normal_quantile((ranks - 3 / 8) / (self.size + 1 / 4)), lengths)
        return np.repeat(scores, self.lengths)
