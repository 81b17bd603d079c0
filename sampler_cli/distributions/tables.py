"""Densities given as a table: a curve through points, or a histogram."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import NONNEGATIVE, REAL, Univariate, parameter, require
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import as_number, constant, exp, gather, log, where
from sampler_cli.formula.passes.tables import as_shifted_and_scaled
from sampler_cli.formula.vectors import take, total

# A table checks its own signs, since it can say in which row one is wrong.
_HEIGHTS = NONNEGATIVE._replace(holds=lambda value: np.ones(value.shape, bool))
_TINY = 1e-300
# The three-point Gauss-Legendre rule on [0, 1]. It is exact for a line times a cubic.
_NODES = 0.5 + math.sqrt(0.15) * np.array([[-1], [0], [1]])
_WEIGHTS = np.array([[5], [8], [5]]) / 18
_ROUNDING = 1e-13  # a mean or a skewness this small is zero by symmetry


def _starts(vector: Node) -> Node:
    return take(vector, slice(-1))


def _ends(vector: Node) -> Node:
    return take(vector, slice(1, None))


class _Trapezoids:
    """A density that runs straight from `left` to `right` on each segment between the points."""

    def __init__(self, points: Node, left: Node, right: Node) -> None:
        self.points = points
        self.widths = _ends(points) - _starts(points)
        areas = ops.cumsum(self.widths * (left + right) / 2)
        self.area = take(areas, -1)
        self.left = left / self.area
        self.right = right / self.area
        self.below = vectors.concatenate([constant(0), areas / self.area])  # the CDF at each point

    def mirrored(self) -> _Trapezoids:
        """The density of -x. Its CDF keeps the digits that 1 - CDF would lose in the right tail."""
        parts = (-self.points, self.right, self.left)
        return _Trapezoids(*(take(part, slice(None, None, -1)) for part in parts))

    def _segment(self, index: Node) -> list[Node]:
        """Its start, its width, and the density at its two ends."""
        return [gather(each, index) for each in (self.points, self.widths, self.left, self.right)]

    def cdf(self, x: Node) -> Node:
        own = ops.segment(x, self.points)
        start, width, left, right = self._segment(own)
        gone = ops.maximum(x - start, 0)
        return ops.minimum(gather(self.below, own) + gone * (left + (right - left) * (gone / width) / 2), 1)

    def quantile(self, p: Node) -> Node:
        # A hair lower, so that where the CDF is flat at p, the quantile is the start of that stretch.
        p = ops.maximum(p * (1 - 2.0**-53), _TINY)
        own = ops.segment(p, self.below)
        start, width, left, right = self._segment(own)
        before = gather(self.below, own)
        share = (p - before) / (gather(self.below, own + 1) - before)
        # The root of the quadratic, in the form in which nothing cancels.
        lean = left / (left + right)
        root = lean + ops.sqrt(lean**2 * (1 - share) + (1 - lean) ** 2 * share)
        return ops.minimum(start + width * share / ops.maximum(root, _TINY), gather(self.points, own + 1))

    def moments(self) -> tuple[Node, Node, Node]:
        along = constant(_NODES)
        x = _starts(self.points) + along * self.widths
        masses = constant(_WEIGHTS) * self.widths * (self.left + along * (self.right - self.left))
        mean = total(masses * x)
        variance = total(masses * (x - mean) ** 2)
        skewness = total(masses * ((x - mean) / ops.sqrt(variance)) ** 3)
        return (
            where(mean**2 < _ROUNDING**2 * variance, 0, mean),
            variance,
            where(ops.absolute(skewness) < _ROUNDING, 0, skewness),
        )


class _Table(Univariate):
    """The table is held apart from a shift and a scale, so that `points + mu` costs no more than `points`."""

    _trapezoids: _Trapezoids

    def _read(self, points: Node, heights: Node, points_role: str, heights_role: str) -> None:
        call = f"{self.name}({points_role}, {heights_role})"
        self._points, self._shift, self._scale = as_shifted_and_scaled(points)
        self._heights = heights
        ops.require_increasing(self._points, f"In {call}, the {points_role}")
        ops.require_vector(heights, f"In {call}, the {heights_role}", 1)
        if (numbers := heights.value) is not None:
            demand = f"In {call}, the {heights_role} cannot be negative"
            fix = f". Correct it, or write max({heights_role}, 0) to count such values as zero."
            ops.refuse_first(numbers < 0, numbers, demand, fix)
        require(
            total(heights) > 0,
            f"In {call}, the {heights_role} are all zero, so their total is 0. Make at least one positive.",
        )

    @cached_property
    def _mirrored(self) -> _Trapezoids:
        return self._trapezoids.mirrored()

    @property
    def parameters(self) -> list[Node]:
        return [
            self._shift,
            self._scale,
            *(each for each in (self._points, self._heights) if each.value is None),
        ]

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        shift, scale, *varying = parameters
        if not varying:
            moved = copy.copy(self)
            moved._shift, moved._scale = shift, scale
            return moved
        if not all(each.shape for each in varying):  # the search for a quantile takes only single numbers
            raise InvalidInput(
                f"In a truncated mixture, the table of {self.name} must be fixed, but for a shift and a"
                " scale. Truncate each part of the mixture instead."
            )
        points, heights = (
            varying.pop(0) if each.value is None else each for each in (self._points, self._heights)
        )
        return super().with_parameters([shift + scale * points, heights])

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        return self

    @property
    def shape(self) -> Shape:
        return ()

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self._placed(take(self._points, 0)), self._placed(take(self._points, -1))

    def _placed(self, z: Node) -> Node:
        return self._shift + self._scale * z

    def _standardised(self, x: Node) -> Node:
        return (x - self._shift) / self._scale

    @abstractmethod
    def _density(self, z: Node) -> Node: ...

    @property
    def _is_valid(self) -> Node:
        """Only a table that holds unknowns can fail this."""
        least_width, least_height = map(ops.reduce_min, (self._trapezoids.widths, self._heights))
        return (self._scale > 0) & (least_width > 0) & (least_height >= 0) & (self._trapezoids.area > 0)

    def inner_log_density(self, x: Node) -> Node:
        return where(self._is_valid, log(self._density(self._standardised(x))) - log(self._scale), -math.inf)

    def inner_log_cdf(self, x: Node) -> Node:
        return log(self._trapezoids.cdf(self._standardised(x)))

    def inner_log_sf(self, x: Node) -> Node:
        return log(self._mirrored.cdf(-self._standardised(x)))

    def quantile(self, p: Node) -> Node:
        return where(self._is_valid, self._placed(self._trapezoids.quantile(p)), math.nan)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.quantile(exp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return where(self._is_valid, self._placed(-self._mirrored.quantile(exp(log_p))), math.nan)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        mean, variance, skewness = self._trapezoids.moments()
        return self._placed(mean), self._scale**2 * variance, skewness


@dataclass
class Tabulated(_Table):
    """The density is linear between the points and 0 outside them. The heights need not be normalised."""

    name = "tabulated"
    points: Node = parameter(REAL)
    heights: Node = parameter(_HEIGHTS)

    def __post_init__(self) -> None:
        self._read(self.points, self.heights, "points", "heights")
        if self.points.size != self.heights.size:
            binned = (
                ", or use histogram(edges, counts) for bins"
                if self.points.size == self.heights.size + 1
                else ""
            )
            raise InvalidInput(
                f"tabulated(points, heights) has {self.points.size:,} points and {self.heights.size:,}"
                f" heights. Give one height for each point{binned}."
            )
        self._trapezoids = _Trapezoids(self._points, _starts(self.heights), _ends(self.heights))

    def _density(self, z: Node) -> Node:
        return ops.interp(z, self._points, self.heights) / self._trapezoids.area


@dataclass
class Histogram(_Table):
    """Each bin has its count's share of the mass, whatever its width."""

    name = "histogram"
    edges: Node = parameter(REAL)
    counts: Node = parameter(_HEIGHTS)

    def __post_init__(self) -> None:
        self._read(_joined(self.edges), self.counts, "edges", "counts")
        if self._points.size != self.counts.size + 1:
            raise InvalidInput(
                f"histogram(edges, counts) has {self._points.size:,} edges and {self.counts.size:,} counts,"
                " but needs one edge more than counts. In a file, add a last row with the upper edge and an"
                " empty count. If two columns hold each bin's ends, write histogram([lower, upper], counts)."
            )
        heights = self.counts / (_ends(self._points) - _starts(self._points))
        self._trapezoids = _Trapezoids(self._points, heights, heights)

    @property
    def fixed_edges(self) -> Array | None:
        """The edges as numbers, unless they depend on unknowns."""
        return self._placed(self._points).value

    def _density(self, z: Node) -> Node:
        return gather(self._trapezoids.left, ops.segment(z, self._points))


def figure_data_of(distribution: object) -> dict[str, Array]:
    """What figures need of a target that is this distribution: a histogram's edges."""
    edges = distribution.fixed_edges if isinstance(distribution, Histogram) else None
    return {} if edges is None else {"edges/0": edges}


def _joined(edges: Node) -> Node:
    """The edges, from `[lower, upper]` if they are written so."""
    if edges.value is None or edges.shape[:-1] != (2,):
        return edges
    lower, upper = edges.value
    is_apart = np.append(False, ~np.isclose(lower[1:], upper[:-1], rtol=1e-12, atol=0))
    demand = "In histogram([lower, upper], counts), each bin must start where the one before it ends"
    fix = (
        f" after {upper[is_apart.argmax() - 1]:.15g}. Sort the rows, and give a gap a bin with a count of 0."
    )
    ops.refuse_first(is_apart, lower, demand, fix)
    return constant(np.append(lower, upper[-1]))


def as_argument(name: str, node: Node) -> Node:
    """An argument of the named distribution, as numbers.

    Beside a column of edges, a column of counts has one cell to spare, so its last may be empty.
    """
    text = ops.text_of(node)
    cells = text.numbers if text and name == Histogram.name else None
    if cells is not None and cells.ndim == 1 and not np.isnan(cells[:-1]).any():
        return constant(cells[:-1])
    return as_number(node)
