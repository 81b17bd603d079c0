"""A guide table, which finds a uniform number's interval mostly in one look-up (Chen and Asau, 1974)."""

import numpy as np

from sampler_cli.arrays import Array


class GuideTable:
    def __init__(self, starts: Array, size: int) -> None:
        """`starts` rises from 0. `size` is a power of two, so that scaling by it is exact."""
        self._starts = starts
        self._size = float(size)
        at_edges = starts.searchsorted(np.arange(size + 1) / size, side="right") - 1
        self._table = np.where(at_edges[:-1] == at_edges[1:], at_edges[:-1], -1)  # -1: several, so search

    def __call__(self, u: Array) -> Array:
        """Returns the index of the interval for each of a vector of numbers in [0, 1)."""
        interval: Array = self._table.take((u * self._size).astype(np.intp), mode="clip")
        shared = np.flatnonzero(interval < 0)
        interval[shared] = self._starts.searchsorted(u[shared], side="right") - 1
        return interval
