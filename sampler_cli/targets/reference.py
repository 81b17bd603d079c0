"""An exact answer: what estimates are shown beside, and what draws are tested against."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

# Cells are finer in the tails, where wrong samplers tend to go wrong.
_CUTS = np.array([0.001, 0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99, 0.999])
# A numerical tail index is uncertain, so a moment that only just exists counts as missing.
_INDEX_ERROR = 0.02
_LARGEST_INDEX = 1e6  # a tail with a larger one falls faster than any power
ROUNDING_OF_A_MEAN = 1e-11  # relative; what is zero by symmetry comes out as such noise
_ROUNDING_OF_A_SKEWNESS = 1e-9
FIFTHS = np.array([0.2, 0.4, 0.6, 0.8])
_MOST_PAIRS = 10


class Moments(NamedTuple):
    mean: float
    variance: float
    skewness: float


def finite_moments(tail_index: float, numerical: bool = False) -> float:
    """The highest order of moment that exists."""
    if tail_index > _LARGEST_INDEX:
        return math.inf
    return math.ceil(max(-1, tail_index) - (_INDEX_ERROR if numerical else 0)) - 1


def moments_of(values: Array, weights: Array) -> Moments:
    values, weights = values[weights > 0], weights[weights > 0]
    mean = float(weights @ values)
    centred = values - mean
    variance = float((weights * centred) @ centred)
    skewness = float((weights * centred * centred) @ centred) / variance**1.5 if variance > 0 else math.nan
    mean = 0.0 if abs(mean) < ROUNDING_OF_A_MEAN * float(weights @ np.abs(values)) else mean
    return Moments(mean, variance, 0.0 if abs(skewness) < _ROUNDING_OF_A_SKEWNESS else skewness)


class Marginal(ABC):
    """The distribution of one element. `moments` beyond `finite_moments` are meaningless."""

    finite_moments: float = math.inf
    discrete = False
    has_closed_quantile = False

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def cdf(self, x: Array) -> Array: ...

    @abstractmethod
    def quantile(self, p: Array) -> Array: ...

    @abstractmethod
    def density(self, x: Array) -> Array: ...

    def partition(self, name: str, row: int) -> Partition:
        return interval_partition(name, self, (row,), lambda points: points[row])


class Atoms(Marginal):
    """A distribution on a few sorted values, each the middle of an interval `spacing` wide."""

    discrete = True

    def __init__(
        self, values: Array, probabilities: Array, spacing: float = 1, labels: Sequence[str] = ()
    ) -> None:
        self.values, self.probabilities = values, probabilities / probabilities.sum()
        self.spacing, self.labels = spacing, labels
        self._below = np.concatenate([[0], np.cumsum(self.probabilities)])

    @property
    def moments(self) -> Moments:
        return moments_of(self.values, self.probabilities)

    def cdf(self, x: Array) -> Array:
        return np.asarray(self._below[self.values.searchsorted(x, side="right")])

    def quantile(self, p: Array) -> Array:
        return np.asarray(self.values[self._below[1:-1].searchsorted(p)], float)

    def density(self, x: Array) -> Array:
        near = np.minimum(self.values.searchsorted(x - self.spacing / 2), len(self.values) - 1)
        return np.where(
            np.abs(self.values[near] - x) <= self.spacing / 2, self.probabilities[near] / self.spacing, 0
        )

    def partition(self, name: str, row: int) -> Partition:
        if not self.labels:
            return super().partition(name, row)
        return Partition(
            (row,),
            lambda points: points[row],
            self.probabilities,
            lambda first, last: f"{name} = {self.labels[last]}",
            is_ordered=False,
        )


class Partition(NamedTuple):
    """Cells that cover the space, with their exact probabilities."""

    rows: tuple[int, ...]  # the elements that it looks at
    cell_of: Callable[[Array], Array]
    probabilities: Array
    describe: Callable[[int, int], str]  # words for the union of cells from the first to the second
    is_ordered: bool = True  # so that everything up to a cell is a region too


def _interval_of(values: Array, edges: Array) -> Array:
    """How many edges lie below each value. With so few, comparing is quicker than a binary search."""
    counts = np.zeros(len(values), np.uint8)
    for edge in edges:
        counts += (values > edge).view(np.uint8)
    return counts


def interval_partition(
    label: str, marginal: Marginal, rows: tuple[int, ...], value_of: Callable[[Array], Array]
) -> Partition:
    edges = np.unique(marginal.quantile(_CUTS))
    below = marginal.cdf(edges)
    # A last cell with nothing in it stays only for a discrete variable, to catch values past its end.
    usable = (below < 1) | marginal.discrete
    edges, below = edges[usable], below[usable]

    def describe(first: int, last: int) -> str:
        if last == len(edges):
            return f"{label} > {edges[first - 1]:.5g}" if first else label
        above = f"{edges[first - 1]:.5g} < " if first else ""
        return f"{above}{label} <= {edges[last]:.5g}"

    probabilities = np.maximum(np.diff(np.concatenate([[0], below, [1]])), 0)
    return Partition(rows, lambda points: _interval_of(value_of(points), edges), probabilities, describe)


def tested_pairs(dimension: int) -> range:
    """The elements whose joint distribution with the next one is tested."""
    return range(min(dimension - 1, _MOST_PAIRS))


def rectangles(names: Sequence[str], first: int, cuts: Sequence[Array], probabilities: Array) -> Partition:
    """A partition of the plane of an element and the next, each cut at its `FIFTHS`."""
    across, up = names[first : first + 2]

    def describe(start: int, last: int) -> str:
        if start < last:
            return f"a region of {across} and {up} together"
        return f"fifth {last // 5 + 1} of {across} with fifth {last % 5 + 1} of {up}"

    def cell_of(points: Array) -> Array:
        return np.asarray(5 * _interval_of(points[first], cuts[0]) + _interval_of(points[first + 1], cuts[1]))

    return Partition((first, first + 1), cell_of, np.maximum(probabilities.ravel(), 0), describe)


def independent_pair(names: Sequence[str], marginals: Sequence[Marginal], first: int) -> Partition:
    pair = marginals[first : first + 2]
    cuts = [marginal.quantile(FIFTHS) for marginal in pair]
    across, up = (
        np.diff(marginal.cdf(cut), prepend=0, append=1) for marginal, cut in zip(pair, cuts, strict=True)
    )
    return rectangles(names, first, cuts, np.outer(across, up))


@dataclass(frozen=True)
class Reference:
    """A target's exact marginal distributions and log normalising constant."""

    marginals: Sequence[Marginal]
    log_z: float = 0.0
    joint: Callable[[], list[Partition]] = field(default=list)  # partitions that see dependence
    error: float = 0.0  # in any probability

    def partitions(self, names: Sequence[str], rows: Sequence[int]) -> list[Partition]:
        own = [self.marginals[row].partition(names[row], row) for row in rows]
        return own + [joint for joint in self.joint() if set(joint.rows) <= set(rows)]


class ExactMean(NamedTuple):
    """A quantity's exact mean, and the highest order of moment that it has."""

    mean: float
    finite_moments: float
    constant: bool = False
