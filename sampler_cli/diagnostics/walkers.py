"""One quantity's values along the walkers of an ensemble, which are not independent chains.

The ensemble as a whole is a Markov chain, so the series of its means gives an error that allows for any
dependence between walkers (Goodman and Weare, 2010). That one series is a noisy guide in a short run, so the
error is never taken to be less than independent chains would have.
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics import mixing
from sampler_cli.diagnostics.traces import Trace


class WalkerTrace(Trace):
    def __init__(self, values: Array, pieces: int = 1) -> None:
        super().__init__(values)
        self._pieces = pieces  # into which each walker's series is split

    def with_values(self, values: Array) -> Trace:
        return WalkerTrace(values.reshape(self.values.shape), self._pieces)

    def encoded(self) -> Trace:
        return self

    def split(self) -> Trace:
        return WalkerTrace(mixing.split(self.values), 2 * self._pieces)

    def _error_from_means(self) -> float:
        means = self.values.reshape(-1, self._pieces, self.draws).mean(axis=0)
        size = mixing.effective_size(means)
        return mixing.standard_deviation(means) / math.sqrt(size) if size > 0 else math.nan

    def effective_size(self) -> float:
        size = super().effective_size()
        error = self._error_from_means()
        return min(size, (self.standard_deviation() / error) ** 2) if error > 0 else size

    def error_of_mean(self, time: float) -> float:
        return float(np.fmax(super().error_of_mean(time), self._error_from_means()))
