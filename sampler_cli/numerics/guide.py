"""Finds the interval that a uniform number falls in, mostly by one look in a table (Chen and Asau, 1974)."""

import numpy as np

from sampler_cli.arrays import Array


class Guide:
    def __init__(self, starts: Array, size: int) -> None:
        """`starts` rises from 0. `size` is a power of two, so that scaling by it is exact."""
        self._starts, self._size = starts, float(size)
        at_edges = starts.searchsorted(np.arange(size + 1) / size, side="right") - 1
        self._table = np.where(at_edges[:-1] == at_edges[1:], at_edges[:-1], -1)  # -1: several, so search

    def __call__(self, u: Array) -> Array:
        """For a vector of numbers in [0, 1)."""
        interval: Array = self._table.take((u * self._size).astype(np.intp), mode="clip")
        shared = np.flatnonzero(interval < 0)
        interval[shared] = self._starts.searchsorted(u[shared], side="right") - 1
        return interval
