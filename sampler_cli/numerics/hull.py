"""Piecewise exponential envelopes for adaptive rejection sampling, held as log densities."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.guide import GuideTable
from sampler_cli.numerics.logspace import logsumexp

_FLAT = 1e-12  # a piece whose log density falls by less is treated as uniform


def log_masses(log_maxima: Array, decay_rates: Array, widths: Array) -> Array:
    """Returns the log mass of pieces that decay exponentially from their maxima."""
    drop = decay_rates * widths
    spans = np.where(drop > _FLAT, -np.expm1(-drop) / decay_rates, widths)
    return np.where(widths > 0, log_maxima + np.log(spans), -np.inf)


def truncated_exponential_quantile(u: Array, decay_rates: Array, widths: Array) -> Array:
    """Returns the distance from a piece's high end within which lies the fraction u of its mass."""
    drop = decay_rates * widths
    return np.where(drop > _FLAT, -np.log1p(u * np.expm1(-drop)) / decay_rates, u * widths)


class TangentHull:
    """The envelope of tangents above a concave log density, and the squeeze of chords below it."""

    def __init__(self, table: Array, lower: float, upper: float) -> None:
        """`table` has three rows: points, and the function's values and gradients there."""
        x, values, gradients = table[:, np.unique(table[0], return_index=True)[1]]
        self.x = x
        self.values = values
        self.gradients = gradients
        # Every tangent is a bound everywhere, so where rounding blurs a crossing, any place will do.
        crossings = x[:-1] + (np.diff(values) - gradients[1:] * np.diff(x)) / -np.diff(gradients)
        crossings = np.clip(np.where(np.isfinite(crossings), crossings, x[:-1]), x[:-1], x[1:])
        self.edges = np.concatenate([[lower], crossings, [upper]])
        widths = np.diff(self.edges)
        # A flat piece gets a tilt too slight to matter, so that all are drawn from alike.
        decay_rates = np.maximum(np.abs(gradients), 1e-13 / np.maximum(widths, 1e-290))
        high_ends = np.where(gradients > 0, self.edges[1:], self.edges[:-1])
        masses = log_masses(values + gradients * (high_ends - x), decay_rates, widths)
        self.log_total = float(logsumexp(masses))
        # The chords are furthest below a piece at one of its ends. Under that ratio, any point is accepted.
        ends = np.stack([self.edges[:-1], self.edges[1:]])
        self._squeeze_ratios = np.nan_to_num(
            np.exp((self.below(ends) - values - gradients * (ends - x)).min(axis=0))
        ).clip(0, 1)
        shares = (np.exp(masses - self.log_total) * [self._squeeze_ratios, 1 - self._squeeze_ratios]).ravel()
        self._starts = np.concatenate([[0], np.cumsum(shares)[:-1]])
        self._guide = GuideTable(self._starts, 32 << len(shares).bit_length())
        self._stretches = np.tile(np.expm1(-decay_rates * widths), 2) / np.maximum(shares, 1e-300)
        self._scales, self._high_ends = np.tile([np.where(gradients > 0, 1, -1) / decay_rates, high_ends], 2)

    def draw(self, u: Array) -> tuple[Array, Array, Array]:
        """Returns points, the indices of those that need an acceptance test, and their squeeze ratios.

        Each piece is split into the part that lies wholly under the squeeze, whose points are accepted
        untested, and the part above it.
        """
        part = self._guide(u)
        x = u - self._starts.take(part, mode="clip")
        x *= self._stretches.take(part, mode="clip")
        np.log1p(np.maximum(x, -1 + 1e-16, out=x), x)
        x *= self._scales.take(part, mode="clip")
        x += self._high_ends.take(part, mode="clip")
        unsqueezed = np.flatnonzero(part >= len(self.x))
        return x, unsqueezed, self._squeeze_ratios[part[unsqueezed] - len(self.x)]

    def above(self, x: Array) -> Array:
        piece = self.edges[1:-1].searchsorted(x)
        inside = (x >= self.edges[0]) & (x <= self.edges[-1])
        return np.where(inside, self.values[piece] + self.gradients[piece] * (x - self.x[piece]), -np.inf)

    def below(self, x: Array) -> Array:
        return np.asarray(np.interp(x, self.x, self.values, -np.inf, -np.inf))


class SecantHull:
    """One hull for each column of sorted points. It needs no gradients, and bounds only a concave function.

    Between two points it follows the neighbouring secants until they meet, or the chord if that is higher.
    """

    def __init__(self, x: Array, values: Array) -> None:
        if not values.min() > -np.inf:
            lowest = np.where(values > -np.inf, values, np.inf).min(axis=0)
            values = np.maximum(values, np.where(lowest < np.inf, lowest - 10, 0))
        widths = x[1:] - x[:-1]
        gradients = (values[1:] - values[:-1]) / np.maximum(widths, 1e-300)
        gradient_drops = np.maximum(gradients[:-1] - gradients[1:], 1e-300)
        before = np.concatenate([gradient_drops[:1], gradient_drops])
        after = np.concatenate([gradient_drops, gradient_drops[-1:]])
        offsets = widths * (after / (before + after))
        # Knots are the points, an apex between each two, and the two infinities.
        knots, log_values = np.empty((2, 2 * len(x) + 1, x.shape[1]))
        knots[0] = -np.inf
        knots[1::2] = x
        knots[2:-1:2] = x[:-1] + offsets
        knots[-1] = np.inf
        log_values[0] = -np.inf
        log_values[1::2] = values
        log_values[2:-1:2] = values[:-1] + (gradients + before) * offsets
        log_values[-1] = -np.inf
        self._knots = knots[1:-1]
        self._widths = knots[1:] - knots[:-1]
        rising = log_values[1:] > log_values[:-1]
        self._high_ends = np.where(rising, knots[1:], knots[:-1])
        self._directions = 1 - 2.0 * rising
        self._log_maxima = np.maximum(log_values[1:], log_values[:-1])
        self._decay_rates = np.abs(log_values[1:] - log_values[:-1]) / np.maximum(self._widths, 1e-300)
        least_decay = 2 / (x[-1] - x[0])
        self._decay_rates[0] = np.maximum(gradients[0], least_decay)
        self._decay_rates[-1] = np.maximum(-gradients[-1], least_decay)
        self._columns = np.arange(x.shape[1])

    def draw(self, u_piece: Array, u_within: Array) -> tuple[Array, Array]:
        """Draws a point for each column from two uniform numbers, and returns it with the hull's value."""
        masses = log_masses(self._log_maxima, self._decay_rates, self._widths)
        cumulative = np.exp(masses - masses.max(axis=0)).cumsum(axis=0)
        piece = (cumulative[:-1] <= u_piece * cumulative[-1]).sum(axis=0) * len(u_piece) + self._columns
        decay_rates = self._decay_rates.take(piece)
        distance = truncated_exponential_quantile(u_within, decay_rates, self._widths.take(piece))
        return (
            self._high_ends.take(piece) + self._directions.take(piece) * distance,
            self._log_maxima.take(piece) - decay_rates * distance,
        )

    def at(self, x: Array) -> Array:
        piece = (self._knots < x).sum(axis=0) * len(x) + self._columns
        return np.asarray(
            self._log_maxima.take(piece)
            - self._decay_rates.take(piece) * np.abs(x - self._high_ends.take(piece))
        )
