"""One quantity's draws. Each kind of draws has its own averages, and Monte Carlo errors for them."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from sampler_cli.arrays import Array, chunks
from sampler_cli.diagnostics import mixing
from sampler_cli.diagnostics.moments import moments_with_errors, skewness_terms
from sampler_cli.diagnostics.ranks import Ranked, interpolated
from sampler_cli.diagnostics.traces import Trace
from sampler_cli.diagnostics.walkers import WalkerTrace
from sampler_cli.numerics.pareto import pareto_k, tail_length
from sampler_cli.result import Draws

# Chains with fewer effective draws each than this are short, and ordinary R-hat would reject correct runs.
_SHORT_CHAIN = 200
# Chains from one starting point say nothing of its influence until each has mixed by itself.
_MIXED_CHAIN = 10
TAIL_PROBABILITIES = (0.05, 0.95)  # which define the tail ESS
HEAVY_TAIL_REACH = 4  # the range of the draws, over that of their central 90%
# The first 1/200, 1/30 and 1/6 of a chain are compared with the rest, allowing this many standard errors.
_INITIAL_PARTS = (200, 30, 6)
_CHANCE_BIAS = 3.5
_FAR_END = 200  # draws, of which the largest 40 are fitted


def _far_pareto_k(values: Array) -> float:
    """Pareto k of the upper tail, or of its far end if that is plainly lighter, as beyond a rare jump."""
    shape = pareto_k(values)
    if not shape > 0.5 or len(values) < 10 * _FAR_END:
        return shape
    far = pareto_k(np.partition(values, -_FAR_END)[-_FAR_END:])
    return far if far < shape - 3 * (1 + shape) / math.sqrt(tail_length(_FAR_END)) else shape


def needs_nesting(ess: Any, draws: Draws) -> Array:
    """Whether chains with this effective sample size are so many and so short as to need nested R-hat."""
    per_chain = np.divide(ess, draws.points.shape[1])
    is_short = (per_chain < _SHORT_CHAIN) & (draws.started_apart | (per_chain >= _MIXED_CHAIN))
    return np.asarray(is_short & (draws.groups is not None))


def initial_lengths(length: int) -> list[int]:
    return [max(length // parts, 1) for parts in _INITIAL_PARTS]


def bias_beyond_chance(shifts: Any, length: int, error: float) -> float:
    """The most that first draws move the mean, in errors, given the offsets of their own means from it."""
    odds = [first / (length - first) for first in initial_lengths(length)]
    return float(
        max(
            abs(shift) * each / error - _CHANCE_BIAS * math.sqrt(each)
            for shift, each in zip(shifts, odds, strict=True)
        )
    )


class Series(ABC):
    ess: float
    ess_tail = math.nan
    r_hat = math.nan
    nested = False

    def __init__(self, values: Array) -> None:
        self.values = values

    def average(self, terms: Array) -> float:
        return float(terms.mean())

    def average_product(self, first: Array, second: Array) -> float:
        return float(np.vdot(first, second)) / first.size

    @abstractmethod
    def error(self, terms: Array) -> float:
        """The Monte Carlo error of `average(terms)`."""

    def mean(self) -> tuple[float, float]:
        return self.mean_of(self.values)

    def mean_of(self, terms: Array) -> tuple[float, float]:
        return self.average(terms), self.error(terms)

    def undefined_share(self) -> float:
        return float(1 - np.count_nonzero(np.isfinite(self.values)) / self.values.size)

    def moments(self) -> tuple[dict[str, float], dict[str, float]]:
        """The mean, sd, variance and skewness, and their Monte Carlo errors."""
        mean, mean_error = self.mean()
        centred = np.subtract(self.values, self.centre(mean), order="C")
        unit = float(max(centred.max(), -centred.min())) or 1.0  # so that no power overflows
        centred /= unit
        terms = centred * centred
        second = np.float64(self.average(terms))
        second_error = self.error(terms)
        third = self.average_product(terms, centred)
        flat = terms.reshape(-1)  # which is overwritten, to save memory
        for part in chunks(len(flat)) if second else ():
            flat[part] = skewness_terms(centred.reshape(-1)[part], flat[part], second, third)
        errors = (mean_error, second_error, self.error(terms))
        return moments_with_errors(mean, unit, second, third, self.bessel, errors)

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        """For the values 0, 1, ...: the share of each, its Monte Carlo error, and the visits to it."""
        each = (self.values == state for state in range(count))
        shares, errors, visits = np.transpose(
            [(*self.mean_of(here.astype(float)), self.visits(here)) for here in each]
        )
        return shares, errors, visits

    def centre(self, mean: float) -> float:
        """The value that higher moments are taken about."""
        return mean

    @property
    def bessel(self) -> float:
        return self.values.size / max(self.values.size - 1, 1)

    @abstractmethod
    def quantile(self, p: float) -> tuple[float, float]:
        """A quantile and its error: half the gap between those one standard error either side of p."""

    def visits(self, chosen: Array) -> int:
        """How many separate times the draws fall in a set."""
        return int(np.count_nonzero(chosen))

    def share_per_visit(self, chosen: Array, visits: int) -> float:
        """The probability that one visit to a rare set stands for."""
        return 1 / self.values.size

    def initial_bias(self, error: float) -> float:
        return 0.0

    def errors_if_random(self) -> dict[str, float]:
        """For a design: the errors of the moments that as many independent points would have."""
        return {}

    def weights_pareto_k(self, has_mean: bool) -> float:
        """Pareto k, for weighted draws."""
        return math.nan

    def _each_draw(self) -> Array:
        return self.values.ravel()

    def tail_pareto_k(self) -> tuple[float, float]:
        """Pareto k of the heavier tail, and its standard error."""
        flat = self._each_draw()
        flat = flat[:: max(1, int(len(flat) / self.ess))] if self.ess > 0 else flat
        # A narrow mode just inside a tail fits a large k too, but only a heavy tail reaches far out.
        if np.ptp(flat) < HEAVY_TAIL_REACH * np.subtract(*np.quantile(flat, [0.95, 0.05])):
            return math.nan, math.nan
        shape = float(np.fmax(_far_pareto_k(flat), _far_pareto_k(-flat)))
        return shape, (1 + shape) / math.sqrt(tail_length(len(flat)))


class Independent(Series):
    def __init__(self, values: Array) -> None:
        super().__init__(values.ravel())
        self.ess = values.size

    def error(self, terms: Array) -> float:
        return mixing.standard_deviation(terms) / math.sqrt(terms.size) if terms.size > 1 else math.nan

    def shares(self, count: int) -> tuple[Array, Array, Array]:
        visits = np.bincount(self.values.astype(np.intp), minlength=count)[:count]
        shares = visits / self.ess
        return shares, np.sqrt(shares * (1 - shares) / (self.ess - 1)), visits

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self.values)

    def _mass_error(self, p: float) -> float:
        """The error of the share of the draws that lie below a quantile."""
        return math.sqrt(p * (1 - p) / self.ess)

    def quantile(self, p: float) -> tuple[float, float]:
        step = self._mass_error(p)
        low, middle, high = interpolated(self._sorted[None], np.array([p - step, p, p + step]))[0]
        return float(middle), float(high - low) / 2


class Chains(Series):
    """Where the chains mostly reject, `values` holds each run of repeats once."""

    def __init__(self, values: Array, draws: Draws) -> None:
        self._trace = trace = WalkerTrace(values) if draws.interacting else Trace(values).encoded()
        super().__init__(trace.values)
        self.draws = draws
        self.ess = math.nan
        self._ranked = Ranked(trace.values.ravel(), trace.lengths)
        self._tail_sizes: dict[float, float] = {}
        if trace.draws < 4 or not np.isfinite(self._ranked.ends).all():
            return
        halves = trace.split()
        ranked = Ranked(halves.values.ravel(), halves.lengths) if halves.size < trace.size else self._ranked
        # With two values, as an event has, ranks and tails are the series itself over again.
        self._is_binary = ranked.has_two_values
        scores = halves if self._is_binary else halves.with_values(ranked.normal_scores())
        moments = [scores.moments()]
        has_moved = trace.has_moved()
        self.ess = scores.effective_size() if has_moved else math.nan
        del scores
        if not self._is_binary:
            moments.append(halves.with_values(ranked.folded().normal_scores()).moments())
        if has_moved:
            self.ess_tail = float(np.fmin.reduce([self._tail_size(p) for p in TAIL_PROBABILITIES]))
        if draws.groups is not None and needs_nesting(np.fmin(self.ess, self.ess_tail), draws):
            self.nested = True
            each_form = [mixing.nested_r_hat(each, np.repeat(draws.groups, 2)) for each in moments]
        else:
            each_form = [mixing.r_hat(each) for each in moments]
        self.r_hat = float(np.fmax.reduce(each_form))

    def average(self, terms: Array) -> float:
        return self._trace.with_values(terms).mean()

    def average_product(self, first: Array, second: Array) -> float:
        return self._trace.with_values(first).mean_product(second)

    @property
    def bessel(self) -> float:
        return self._trace.size / max(self._trace.size - 1, 1)

    def _each_draw(self) -> Array:
        return self._trace.expanded().ravel()

    def mean(self) -> tuple[float, float]:
        if math.isnan(self.ess):
            return self._trace.mean(), math.nan
        size = self.ess if self._is_binary else self._trace.split().effective_size()
        return self._trace.mean(), self._trace.standard_deviation() / math.sqrt(size)

    def initial_bias(self, error: float) -> float:
        """How far the first draws move the mean, in Monte Carlo errors, beyond what chance would explain."""
        length = self._trace.draws
        mean = self._trace.mean()
        shifts = [self._trace.batch_means(first, 1).mean() - mean for first in initial_lengths(length)]
        return bias_beyond_chance(shifts, length, error)

    def error(self, terms: Array) -> float:
        if math.isnan(self.ess):
            return math.nan
        return self._trace.with_values(terms).error_of_mean(self._trace.size / self.ess)

    def _below(self, p: float) -> Array:
        return np.asarray(self.values <= self._ranked.quantile(np.array(p)), float)

    def _tail_size(self, p: float) -> float:
        if self._is_binary:
            return self.ess
        self._tail_sizes[p] = self._trace.with_values(self._below(p)).encoded().split().effective_size()
        return self._tail_sizes[p]

    def quantile(self, p: float) -> tuple[float, float]:
        if math.isnan(self.ess):
            return float(self._ranked.quantile(np.array(p))), math.nan
        size = self.ess if self._is_binary else self._tail_sizes.get(p)
        step = self.error(self._below(p)) if size is None else math.sqrt(p * (1 - p) / size)
        step = step if step > 0 else math.sqrt(p * (1 - p) / self.ess)
        low, middle, high = self._ranked.quantile(np.array([p - step, p, p + step]))
        return float(middle), float(high - low) / 2

    def visits(self, chosen: Array) -> int:
        return self._trace.with_values(chosen).visits()

    def share_per_visit(self, chosen: Array, visits: int) -> float:
        # With hardly any visits to go by, one is taken to last as long as the longest autocorrelation time.
        slowest = np.fmin.reduce([Trace(row).encoded().split().effective_size() for row in self.draws.points])
        return max(self.average(chosen) / max(visits, 1), 1 / slowest if slowest > 1 else 1.0)
