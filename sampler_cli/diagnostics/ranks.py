"""Order statistics and normal scores. A run of repeated states is sorted once, not once per repeat."""

from bisect import bisect_left, bisect_right
from functools import cached_property, lru_cache

import numpy as np

from sampler_cli.arrays import CHUNK, Array
from sampler_cli.numerics.special import normal_quantile

_TABULATED = 100_000  # up to this many draws, the normal scores of all ranks are computed once


def _ties(values: Array) -> tuple[Array, Array]:
    """Where each run of equal values starts, and its length."""
    starts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    return starts, np.diff(starts, append=len(values))


def _score(ranks: Array, size: int) -> Array:
    """Blom's normal scores."""
    return normal_quantile((ranks - 3 / 8) / (size + 1 / 4))


@lru_cache(1)
def _all_scores(size: int) -> Array:
    """The normal scores of the ranks 1, 1.5, 2, ..., which all the variables of a run share."""
    return _score(np.arange(2, 2 * size + 1) / 2, size)


def stacked_scores(stack: Array) -> tuple[Array, Array]:
    """For each of many short series: its values in order, and its normal scores in the stack's own shape."""
    size = stack[0].size
    order = np.argsort(stack.reshape(-1, size), axis=1)
    order += size * np.arange(len(stack))[:, None]
    ordered = stack.take(order)
    is_new = np.ones(order.shape, bool)
    np.not_equal(ordered[:, 1:], ordered[:, :-1], out=is_new[:, 1:])
    starts = np.flatnonzero(is_new)
    lengths = np.diff(starts, append=stack.size)
    below = np.broadcast_to(np.arange(size), order.shape)[is_new]
    scores = np.empty(stack.size)
    scores[order.ravel()] = np.repeat(_all_scores(size).take(2 * below + lengths - 1), lengths)
    return ordered, scores.reshape(stack.shape)


def interpolated(ordered: Array, p: Array) -> Array:
    """Quantiles of each sorted row, as NumPy interpolates them. `p` has a row for each, or one for all."""
    position = np.clip(p, 0, 1) * (ordered.shape[1] - 1)
    rows = np.arange(len(ordered))[:, None]
    low, high = ordered[rows, np.floor(position).astype(int)], ordered[rows, np.ceil(position).astype(int)]
    return np.asarray(low + position % 1 * (high - low))


class Ranked:
    """Draws with their sort order, and little else, since the draws may fill much of the memory."""

    def __init__(self, values: Array, lengths: Array | None = None) -> None:
        """Take the value and the length of each run of repeats. Without lengths, each value is one draw."""
        self._values = values
        self._lengths = lengths
        self.size = len(values) if lengths is None else int(lengths.sum())
        whole = np.int32 if self.size < 2**31 else np.int64
        self._order: Array = np.argsort(values).astype(whole)
        self._through = None if lengths is None else np.cumsum(lengths[self._order], dtype=whole)
        self.ends = values[self._order[[0, -1]]]

    def _at(self, ranks: Array) -> Array:
        places = (
            ranks
            if self._through is None
            else self._through.searchsorted(ranks.astype(self._through.dtype), "right")
        )
        return np.asarray(self._values[self._order[places.astype(np.intp)]])

    def quantile(self, p: Array) -> Array:
        """Interpolate between order statistics, as NumPy does."""
        position = np.clip(p, 0, 1) * (self.size - 1)
        low, high = self._at(np.floor(position)), self._at(np.ceil(position))
        return np.asarray(low + position % 1 * (high - low))

    @cached_property
    def has_two_values(self) -> bool:
        return not ((self._values > self.ends[0]) & (self._values < self.ends[1])).any()

    def folded(self) -> "Ranked":
        distances = self._values - self._at(np.array([(self.size - 1) // 2, self.size // 2])).sum() / 2
        return Ranked(np.abs(distances, out=distances), self._lengths)

    def normal_scores(self) -> Array:
        """The normal score of every value, in the original order. Ties share their average rank."""
        scores = np.empty(len(self._values))
        value_at = self._values.__getitem__
        for first in range(0, len(scores), CHUNK):
            places = self._order[first : first + CHUNK].astype(np.intp)
            ordered = self._values.take(places)
            starts, lengths = _ties(ordered)
            edges = np.append(
                first + starts, bisect_right(self._order, ordered[-1], first + len(places), key=value_at)
            )
            edges[0] = bisect_left(self._order, ordered[0], 0, first, key=value_at)
            below = (
                edges
                if self._through is None
                else np.where(edges, self._through[edges - 1], 0).astype(np.intp)
            )
            twice = below[:-1] + below[1:] + 1
            own = (
                _all_scores(self.size)[twice - 2] if self.size <= _TABULATED else _score(twice / 2, self.size)
            )
            scores[places] = own if len(own) == len(places) else np.repeat(own, lengths)
        return scores
