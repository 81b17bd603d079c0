"""The statistics of many short chains' series at once, where one at a time would be mostly NumPy's overhead.

They are those of `series.Chains`, which takes the special series: stuck, two-valued or undefined.
"""

import math
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import numpy as np

from sampler_cli.arrays import Array, by_row
from sampler_cli.diagnostics import mixing, series
from sampler_cli.diagnostics.moments import moments_with_errors, skewness_terms
from sampler_cli.diagnostics.ranks import interpolated, stacked_scores
from sampler_cli.diagnostics.traces import Trace, batch_length
from sampler_cli.result import Draws

_STACKED_NUMBERS = 2**17  # enough to hide the cost of a call, and few enough for the cache
_FEWEST_STEPS = 4  # of a chain, for its halves to have variances


def with_stacked_series(
    all_values: Iterable[Array], draws: Draws, probabilities: Collection[float]
) -> Iterator[tuple[Array, series.Chains | None]]:
    """Pair each of the values with its series, or with None if that must be worked out alone."""
    are_independent_chains = draws.kind == "chains" and not draws.interacting
    if (
        not are_independent_chains
        or draws.count > _STACKED_NUMBERS // 2
        or draws.points.shape[2] < _FEWEST_STEPS
    ):
        yield from ((values, None) for values in all_values)
        return
    remaining = iter(all_values)
    while part := list(islice(remaining, _STACKED_NUMBERS // draws.count)):
        values = np.stack(part)
        is_plain = _is_plain(values)
        stack = _Stack(values[is_plain], draws, probabilities) if is_plain.any() else None
        for own, plain, row in zip(part, is_plain.tolist(), (is_plain.cumsum() - 1).tolist(), strict=True):
            yield own, _Stacked(own, draws, stack, row) if stack and plain else None


def _is_plain(values: Array) -> Array:
    halves = mixing.split(values)
    lows, highs = halves.min(axis=2), halves.max(axis=2)
    low, high = lows.min(axis=1)[:, None, None], highs.max(axis=1)[:, None, None]
    has_third_value = ((halves > low) & (halves < high)).any(axis=(1, 2))
    return np.asarray(has_third_value & (lows < highs).any(axis=1) & np.isfinite(values).all(axis=(1, 2)))


class _Stack:
    """Values shaped (series, chains, draws), and a list of each statistic."""

    def __init__(self, values: Array, draws: Draws, probabilities: Collection[float]) -> None:
        self._values = values
        halves = mixing.split(values)
        ordered, scores = stacked_scores(halves)
        folded = stacked_scores(np.abs(halves - _median(ordered)[:, None, None]))[1]
        if halves.size < values.size:
            ordered = np.sort(values.reshape(len(values), -1))
        self._ordered = ordered
        self._ess = mixing.effective_sizes(scores)
        self._tail_sizes = {
            p: mixing.effective_sizes(mixing.split(self._below(p))) for p in series.TAIL_PROBABILITIES
        }
        ess_tail = np.fmin(*self._tail_sizes.values())
        nested = series.needs_nesting(np.fmin(self._ess, ess_tail), draws)
        r_hat = np.fmax(_r_hat(scores, nested, draws), _r_hat(folded, nested, draws))
        ends, bulk = (np.diff(interpolated(ordered, np.array(p)))[:, 0] for p in ((0, 1), (0.05, 0.95)))
        reaches_far = ends >= series.HEAVY_TAIL_REACH * bulk
        self.mixing = list(
            zip(*(each.tolist() for each in (self._ess, ess_tail, r_hat, nested)), strict=True)
        )
        self.reaches_far = reaches_far.tolist()
        self.quantiles = by_row({p: self._quantile(p) for p in probabilities})
        means = values.mean(axis=(1, 2))
        self.moments, self.errors = map(by_row, self._moments(means))
        firsts = series.initial_lengths(values.shape[2])
        self.shifts = np.transpose(
            [values[..., :first].mean(axis=(1, 2)) - means for first in firsts]
        ).tolist()

    def _below(self, p: float) -> Array:
        return np.asarray(self._values <= interpolated(self._ordered, np.array([p]))[:, :, None], float)

    def _quantile(self, p: float) -> Array:
        size = self._tail_sizes.get(p)
        step = self._error(self._below(p)) if size is None else np.sqrt(p * (1 - p) / size)
        step = np.where(step > 0, step, np.sqrt(p * (1 - p) / self._ess))
        low, middle, high = interpolated(self._ordered, p + np.outer(np.nan_to_num(step), [-1, 0, 1])).T
        return np.column_stack([middle, (high - low) / 2])

    def _error(self, terms: Array) -> Array:
        """As `Trace.error_of_mean`, for all the series that have one length of batch together."""
        _, chains, draws = terms.shape
        lengths = batch_length(np.nan_to_num(chains * draws / self._ess), draws)
        errors = np.empty(len(terms))
        for length in set(lengths.tolist()):
            rows = lengths == length
            count = draws // length
            means = (terms if rows.all() else terms[rows])[:, :, : length * count]
            if length > 1:
                means = means.reshape(-1, chains, count, length) @ np.full(length, 1 / length)
            sizes = mixing.effective_sizes(mixing.split(means)) * draws / (length * count)
            spread = means.std(axis=(1, 2), ddof=1)
            errors[rows] = np.where(np.ptp(means, axis=(1, 2)) > 0, spread / np.sqrt(sizes), 0)
        return errors

    def _moments(self, means: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        size = self._values[0].size
        units = np.maximum(self._ordered[:, -1] - means, means - self._ordered[:, 0])
        centred = self._values - means[:, None, None]
        centred /= units[:, None, None]
        squares = centred * centred
        second = squares.mean(axis=(1, 2))
        third = np.vecdot(squares.reshape(-1, size), centred.reshape(-1, size)) / size
        bessel = size / (size - 1)
        errors = (
            units * np.sqrt(second * bessel / mixing.effective_sizes(mixing.split(centred))),
            self._error(squares),
            self._error(skewness_terms(centred, squares, second[:, None, None], third[:, None, None])),
        )
        return moments_with_errors(means, units, second, third, bessel, errors)


def _median(ordered: Array) -> Array:
    return np.asarray((ordered[:, (ordered.shape[1] - 1) // 2] + ordered[:, ordered.shape[1] // 2]) / 2)


def _r_hat(scores: Array, nested: Array, draws: Draws) -> Array:
    length = scores.shape[2]
    means = scores.mean(axis=2)
    centred = scores - means[:, :, None]
    moments = mixing.Moments(means, np.vecdot(centred, centred) / (length - 1), length, has_moved=True)
    found = mixing.r_hat(moments)
    if draws.groups is not None:
        found = np.where(nested, mixing.nested_r_hat(moments, np.repeat(draws.groups, 2)), found)
    return np.where((scores != scores[:, :, :1]).any(axis=(1, 2)), found, np.nan)


class _Stacked(series.Chains):
    """One series of a stack."""

    def __init__(self, values: Array, draws: Draws, stack: _Stack, row: int) -> None:
        self.values = values
        self.draws = draws
        self._trace = Trace(values)
        self._stack = stack
        self._row = row
        self.ess, self.ess_tail, self.r_hat, self.nested = stack.mixing[row]

    def undefined_share(self) -> float:
        return 0.0

    def moments(self) -> tuple[dict[str, float], dict[str, float]]:
        return self._stack.moments[self._row], self._stack.errors[self._row]

    def quantile(self, p: float) -> tuple[float, float]:
        value, error = self._stack.quantiles[self._row][p]
        return value, error

    def initial_bias(self, error: float) -> float:
        return series.bias_beyond_chance(self._stack.shifts[self._row], self._trace.draws, error)

    def tail_pareto_k(self) -> tuple[float, float]:
        return super().tail_pareto_k() if self._stack.reaches_far[self._row] else (math.nan, math.nan)
