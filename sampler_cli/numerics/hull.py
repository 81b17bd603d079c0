"""A density that is exponential on each of some intervals, held as logarithms."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.guide import Guide
from sampler_cli.numerics.logspace import logsumexp


def log_masses(tops: Array, steepness: Array, widths: Array) -> Array:
    """Of pieces that start at a top and fall from there."""
    drop = steepness * widths
    spans = np.where(drop > 1e-12, -np.expm1(-drop) / steepness, widths)
    return np.where(widths > 0, tops + np.log(spans), -np.inf)


def distance_down(u: Array, steepness: Array, widths: Array) -> Array:
    """How far from its top a piece holds the share u of its mass."""
    drop = steepness * widths
    return np.where(drop > 1e-12, -np.log1p(u * np.expm1(-drop)) / steepness, u * widths)


class TangentHull:
    """Tangents lie above a concave function, and the chords between their points lie below it."""

    def __init__(self, table: Array, lower: float, upper: float) -> None:
        """`table` has three rows: points, and the function's values and slopes there."""
        self.x, self.values, self.slopes = x, values, slopes = table[
            :, np.unique(table[0], return_index=True)[1]
        ]
        # Every tangent is a bound everywhere, so where rounding blurs a crossing, any place will do.
        crossings = x[:-1] + (np.diff(values) - slopes[1:] * np.diff(x)) / -np.diff(slopes)
        crossings = np.clip(np.where(np.isfinite(crossings), crossings, x[:-1]), x[:-1], x[1:])
        self.edges = np.concatenate([[lower], crossings, [upper]])
        widths = np.diff(self.edges)
        # A flat piece gets a tilt too slight to matter, so that all are drawn from alike.
        steepness = np.maximum(np.abs(slopes), 1e-13 / np.maximum(widths, 1e-290))
        summits = np.where(slopes > 0, self.edges[1:], self.edges[:-1])
        masses = log_masses(values + slopes * (summits - x), steepness, widths)
        self.log_total = float(logsumexp(masses))
        # The chords are furthest below a piece at one of its ends. Up to that height, all its points pass.
        ends = np.stack([self.edges[:-1], self.edges[1:]])
        self._sure = np.nan_to_num(
            np.exp((self.below(ends) - values - slopes * (ends - x)).min(axis=0))
        ).clip(0, 1)
        shares = (np.exp(masses - self.log_total) * [self._sure, 1 - self._sure]).ravel()
        self._starts = np.concatenate([[0], np.cumsum(shares)[:-1]])
        self._guide = Guide(self._starts, 32 << len(shares).bit_length())
        self._stretches = np.tile(np.expm1(-steepness * widths), 2) / np.maximum(shares, 1e-300)
        self._scales, self._summits = np.tile([np.where(slopes > 0, 1, -1) / steepness, summits], 2)

    def draw(self, u: Array) -> tuple[Array, Array, Array]:
        """Points, which few of them need a test, and the share of the hull above which each of those lies."""
        part = self._guide(u)
        x = u - self._starts.take(part, mode="clip")
        x *= self._stretches.take(part, mode="clip")
        np.log1p(np.maximum(x, -1 + 1e-16, out=x), x)
        x *= self._scales.take(part, mode="clip")
        x += self._summits.take(part, mode="clip")
        doubtful = np.flatnonzero(part >= len(self.x))
        return x, doubtful, self._sure[part[doubtful] - len(self.x)]

    def above(self, x: Array) -> Array:
        piece = self.edges[1:-1].searchsorted(x)
        inside = (x >= self.edges[0]) & (x <= self.edges[-1])
        return np.where(inside, self.values[piece] + self.slopes[piece] * (x - self.x[piece]), -np.inf)

    def below(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.x, self.values, -np.inf, -np.inf))


class SecantHull:
    """One hull for each column of sorted points. It needs no slopes, and bounds only a concave function.

    Between two points it follows the neighbouring secants until they meet, or the chord if that is higher.
    """

    def __init__(self, x: Array, values: Array) -> None:
        if not values.min() > -np.inf:
            lowest = np.where(values > -np.inf, values, np.inf).min(axis=0)
            values = np.maximum(values, np.where(lowest < np.inf, lowest - 10, 0))
        widths = x[1:] - x[:-1]
        slopes = (values[1:] - values[:-1]) / np.maximum(widths, 1e-300)
        bends = np.maximum(slopes[:-1] - slopes[1:], 1e-300)
        before, after = np.concatenate([bends[:1], bends]), np.concatenate([bends, bends[-1:]])
        offsets = widths * (after / (before + after))
        # Knots are the points, a peak between each two, and the two infinities.
        knots, heights = np.empty((2, 2 * len(x) + 1, x.shape[1]))
        knots[0], knots[1::2], knots[2:-1:2], knots[-1] = -np.inf, x, x[:-1] + offsets, np.inf
        heights[0], heights[1::2], heights[2:-1:2], heights[-1] = (
            -np.inf,
            values,
            values[:-1] + (slopes + before) * offsets,
            -np.inf,
        )
        self._knots, self._widths = knots[1:-1], knots[1:] - knots[:-1]
        rising = heights[1:] > heights[:-1]
        self._summits, self._downhill = np.where(rising, knots[1:], knots[:-1]), 1 - 2.0 * rising
        self._tops = np.maximum(heights[1:], heights[:-1])
        self._steepness = np.abs(heights[1:] - heights[:-1]) / np.maximum(self._widths, 1e-300)
        gentlest = 2 / (x[-1] - x[0])
        self._steepness[0], self._steepness[-1] = (
            np.maximum(slopes[0], gentlest),
            np.maximum(-slopes[-1], gentlest),
        )
        self._columns = np.arange(x.shape[1])

    def draw(self, pick: Array, place: Array) -> tuple[Array, Array]:
        """A point in each column from two uniform numbers, and the hull there."""
        masses = log_masses(self._tops, self._steepness, self._widths)
        cumulative = np.exp(masses - masses.max(axis=0)).cumsum(axis=0)
        piece = (cumulative[:-1] <= pick * cumulative[-1]).sum(axis=0) * len(pick) + self._columns
        steepness = self._steepness.take(piece)
        distance = distance_down(place, steepness, self._widths.take(piece))
        return (
            self._summits.take(piece) + self._downhill.take(piece) * distance,
            self._tops.take(piece) - steepness * distance,
        )

    def at(self, x: Array) -> Array:
        piece = (self._knots < x).sum(axis=0) * len(x) + self._columns
        return np.asarray(
            self._tops.take(piece) - self._steepness.take(piece) * np.abs(x - self._summits.take(piece))
        )
