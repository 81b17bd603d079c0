"""One quantity's values along some chains: draw by draw, or run-length encoded where chains mostly reject.

Both forms give the same statistics. The work on the second goes by the number of moves, not of draws.
"""

import math
from copy import copy

import numpy as np

from sampler_cli.arrays import CHUNK, Array
from sampler_cli.diagnostics import mixing

_MOST_MOVES = 0.4  # as a share of the draws; with more, encoding the runs saves nothing
FEWEST_ENCODED = 20_000  # draws; with fewer, the time goes on NumPy's calls, of which encoding makes more
_FEWEST_BATCHES = 200  # in a chain, so that their own autocorrelation can be estimated
_SHORTEST_BATCH = 16  # draws


def batch_length(time: Array | float, draws: int) -> Array:
    """The length of the batches that a chain with this autocorrelation time is averaged in."""
    longest = max(draws // _FEWEST_BATCHES, 1)
    return np.asarray(np.minimum(np.maximum(time / 4, _SHORTEST_BATCH), longest), int)


class Trace:
    """Values shaped (chains, draws)."""

    lengths: Array | None = None  # how many draws each value stands for
    chains: int
    draws: int

    def __init__(self, values: Array) -> None:
        self.values = values
        self.chains, self.draws = values.shape

    @property
    def size(self) -> int:
        return self.chains * self.draws

    def with_values(self, values: Array) -> "Trace":
        """The trace of a function of this one's values."""
        return Trace(values.reshape(self.values.shape))

    def expanded(self) -> Array:
        return self.values

    def encoded(self) -> "Trace":
        """This trace in whichever form is quicker to work on."""
        if self.size < FEWEST_ENCODED:
            return self
        is_new = np.ones(self.values.shape, bool)
        np.not_equal(self.values[:, 1:], self.values[:, :-1], out=is_new[:, 1:])
        if np.count_nonzero(is_new) > _MOST_MOVES * self.size:
            return self
        is_new[:, [self.draws // 2, -(self.draws // 2)]] = True  # so that no run spans a split
        starts = np.flatnonzero(is_new)
        states = self.values.ravel()[starts]
        return RunLengthTrace(states, starts, self.chains, self.draws) if np.isfinite(states).all() else self

    def split(self) -> "Trace":
        return Trace(mixing.split(self.values))

    def mean(self) -> float:
        return float(self.values.mean())

    def mean_product(self, other: Array) -> float:
        return float(np.vdot(self.values, other)) / self.size

    def standard_deviation(self) -> float:
        return mixing.standard_deviation(self.values)

    def has_moved(self) -> bool:
        return bool(np.ptp(self.values, axis=1).any())

    def moments(self) -> mixing.Moments:
        return mixing.moments(self.values)

    def effective_size(self) -> float:
        return mixing.effective_size(self.values)

    def batch_means(self, length: int, count: int) -> Array:
        """The means of each chain's first `count` batches of this length."""
        batches = self.values[:, : length * count].reshape(self.chains, count, length)
        return np.asarray(batches @ np.full(length, 1 / length))

    def visits(self) -> int:
        """How many separate times a trace of booleans is true."""
        chosen = self.values
        return int(np.count_nonzero(chosen[:, 1:] > chosen[:, :-1]) + np.count_nonzero(chosen[:, 0]))

    def error_of_mean(self, time: float) -> float:
        """The Monte Carlo error of the mean, from batches that are short beside the autocorrelation time."""
        length = int(batch_length(time, self.draws))
        count = self.draws // length
        means = self.batch_means(length, count)
        if not means.min() < means.max():
            return 0.0
        size = mixing.effective_size(mixing.split(means)) * self.draws / (length * count)
        return float(means.std(ddof=1)) / math.sqrt(size)


class RunLengthTrace(Trace):
    """One value for each run of repeats. `starts` counts draws through the chains, laid end to end."""

    lengths: Array

    def __init__(self, values: Array, starts: Array, chains: int, draws: int) -> None:
        self.values = values
        self.starts = starts
        self.chains = chains
        self.draws = draws
        self.lengths = np.diff(starts, append=self.size)
        self._first_runs = starts.searchsorted(np.arange(chains) * draws)

    def with_values(self, values: Array) -> Trace:
        other = copy(self)
        other.values = values
        return other

    def expanded(self) -> Array:
        return np.repeat(self.values, self.lengths).reshape(self.chains, self.draws)

    def encoded(self) -> Trace:
        return self

    def split(self) -> Trace:
        half = self.draws // 2
        if self.draws % 2 == 0:
            return RunLengthTrace(self.values, self.starts, 2 * self.chains, half)
        kept = self.starts % self.draws != half
        starts = self.starts[kept]
        starts -= (starts + half) // self.draws  # the middle draws before it
        return RunLengthTrace(self.values[kept], starts, 2 * self.chains, half)

    def mean(self) -> float:
        return float((self.values * self.lengths).sum() / self.size)

    def mean_product(self, other: Array) -> float:
        return float((self.values * self.lengths) @ other) / self.size

    def standard_deviation(self) -> float:
        return math.sqrt(np.square(self.values - self.mean()) @ self.lengths / (self.size - 1))

    def has_moved(self) -> bool:
        is_move = self.values[1:] != self.values[:-1]
        is_move[self._first_runs[1:] - 1] = False
        return bool(is_move.any())

    def _centred(self) -> tuple[Array, Array]:
        """The mean of each chain, and each value less that of its chain."""
        means = np.add.reduceat(self.values * self.lengths, self._first_runs) / self.draws
        return means, self.values - np.repeat(means, np.diff(self._first_runs, append=len(self.values)))

    def moments(self) -> mixing.Moments:
        means, centred = self._centred()
        squares = np.add.reduceat(np.square(centred) * self.lengths, self._first_runs)
        return mixing.Moments(means, squares / (self.draws - 1), self.draws, self.has_moved())

    def effective_size(self) -> float:
        if self.draws < 2 or not self.values.min() < self.values.max():
            return math.nan
        # Each chain is centred, and taken to be 0 before its start and after its end.
        means, centred = self._centred()
        ends = np.append(self._first_runs[1:], len(self.values))
        jumps = np.diff(np.insert(centred, ends, 0), prepend=0)
        times = np.insert(self.starts, ends, np.arange(1, self.chains + 1) * self.draws)
        # A gap of one chain's length keeps the chains further apart than any lag.
        times += self.draws * np.repeat(np.arange(self.chains), ends - self._first_runs + 1)
        times, jumps = times[jumps != 0], jumps[jumps != 0]
        variance = float(np.square(centred) @ self.lengths) / self.size

        def autocovariance(lags: int) -> Array:
            sums = _lagged_sums_of_jumps(times, jumps, lags, most_pairs=self.size)
            if sums is None:
                return mixing.autocovariance(self.expanded(), lags)
            # Those sums are minus the second differences of the autocovariance, which is even in the lag.
            slopes = (sums[0] / 2 - np.cumsum(sums[:-1])) / self.size
            return np.concatenate([[variance], variance + np.cumsum(slopes)])

        change = float(jumps @ jumps) / self.size
        return mixing.geyer_size(autocovariance, means, self.draws, variance, change)

    def batch_means(self, length: int, count: int) -> Array:
        edges = np.arange(self.chains)[:, None] * self.draws + length * np.arange(count + 1)
        runs = self.starts.searchsorted(edges, "right") - 1
        offsets = self.values - np.float64(self.values[0])  # so that a constant has no rounding error
        totals = np.cumsum(offsets * self.lengths)
        sums = totals[runs] - offsets[runs] * (self.starts[runs] + self.lengths[runs] - edges)
        return np.asarray(self.values[0] + np.diff(sums, axis=1) / length)

    def visits(self) -> int:
        is_arrival = self.values & ~np.roll(self.values, 1)
        is_arrival[self._first_runs] = self.values[self._first_runs]
        return int(np.count_nonzero(is_arrival))


def _lagged_sums_of_jumps(times: Array, jumps: Array, lags: int, most_pairs: int) -> Array | None:
    """For each lag, the sum of the products of the jumps that far apart. None if an FFT would be quicker."""
    within_reach = times.searchsorted(times + lags) - np.arange(len(times))
    if (pairs := within_reach.sum()) > most_pairs:
        return None
    sums = np.zeros(lags)
    at_once = max(CHUNK, lags)  # pairs, since all of them would take more memory than the draws
    cuts = np.cumsum(within_reach).searchsorted(np.arange(at_once, pairs, at_once))
    for own in np.split(np.arange(len(times)), cuts):
        counts = within_reach[own]
        first = np.repeat(own, counts)
        second = np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts - own, counts)
        sums += np.bincount(times[second] - times[first], jumps[first] * jumps[second], lags)
    return sums
