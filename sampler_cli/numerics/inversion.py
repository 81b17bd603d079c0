"""A fast numerical inverse of a CDF: a polynomial in u on each interval, found through a guide table.

The approach is that of Derflinger, Hörmann and Leydold (2010), on intervals that the quadrature found.
Where the inverse is smooth, cubics on equal steps of u stand in for it, since they need no search.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.guide import GuideTable
from sampler_cli.numerics.piecewise import PiecewiseDensity

_DEGREE = 5  # of the polynomial on each interval
_TOLERANCE = 1e-10  # in probability, for each interval
_MOST_INTERVALS = 200_000  # bounds the set-up time for a rough density
_GUIDE_SIZE = 1 << 15  # large enough that few cells span two intervals
_CHUNK = 1 << 13  # draws evaluated at once, so that the temporaries stay in cache
_STEPS = 1 << 11  # equal steps of u, each with its own cubic
_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_NEGLIGIBLE_MASS = 1e-15  # an interval with less is left out, and its mass is added to the error


class InverseCdf:
    """`error` is the largest |F(x(u)) - u| seen at test points between the interpolation nodes."""

    def __init__(self, density: PiecewiseDensity) -> None:
        matters = density.masses > _NEGLIGIBLE_MASS
        low, high = density.edges[:-1][matters], density.edges[1:][matters]
        finished: list[tuple[Array, ...]] = []
        count = 0
        while len(low):
            starts, coefficients, errors = _fit(density, low, high)
            middle = low + (high - low) / 2
            done = (errors <= _TOLERANCE) | (middle <= low) | (middle >= high)
            # Neighbouring floats differ by some probability, which no polynomial can undercut.
            done |= errors <= 2 * np.spacing(np.abs(middle)) * density.density(middle)
            done |= count + 2 * len(low) > _MOST_INTERVALS
            finished.append((starts[done], coefficients[done], low[done], high[done], errors[done]))
            count += int(done.sum())
            low, high = (
                np.concatenate([low[~done], middle[~done]]),
                np.concatenate([middle[~done], high[~done]]),
            )
        starts, coefficients, low, high, errors = map(np.concatenate, zip(*finished, strict=True))
        order = np.argsort(low)
        self.error = float(errors.max() + density.masses[~matters].sum())
        self._starts = np.concatenate([[0], starts[order][1:]])
        self._coefficients = np.ascontiguousarray(coefficients[order].T)
        self._high = high[order]
        self._guide = GuideTable(self._starts, _GUIDE_SIZE)
        self._cubics, error = self._even_cubics(density)
        self.error = max(self.error, error)

    def __call__(self, u: Array) -> Array:
        """Returns the quantiles of a vector of numbers in [0, 1)."""
        x = np.empty(len(u))
        for first in range(0, len(u), _CHUNK):
            share = u[first : first + _CHUNK] * _STEPS
            step = np.floor(share)
            share -= step
            _polynomial(self._cubics, step.astype(np.intp), share, x[first : first + _CHUNK])
        rough = np.flatnonzero(np.isnan(x))
        x[rough] = self._by_interval(u[rough])
        return x

    def _by_interval(self, u: Array) -> Array:
        interval = self._guide(u)
        x = _polynomial(self._coefficients, interval, u - self._starts[interval], np.empty(len(u)))
        return np.asarray(x.clip(self._coefficients[0][interval], self._high[interval]))

    def _even_cubics(self, density: PiecewiseDensity) -> tuple[Array, float]:
        """Fits a cubic on each equal step of u, and returns the coefficients and the largest error.

        A step whose cubic misses the tolerance gets NaN.
        """
        nodes = np.array([0, 0.25, 0.75, 1])
        tests = np.array([0.1, 0.4, 0.6, 0.9])
        inner = np.arange(1, _STEPS - 1)
        x = self._by_interval((inner + nodes[:, None]).ravel() / _STEPS).reshape(len(nodes), -1)
        fitted = np.linalg.solve(np.vander(nodes, increasing=True), x - x[0])
        fitted[0] = x[0]
        guesses = np.vander(tests, increasing=True) @ fitted
        reached = density.cdf(guesses.clip(x[0], x[-1]))
        errors = np.abs(reached - (inner + tests[:, None]) / _STEPS).max(axis=0)
        cubics = np.full((len(nodes), _STEPS), np.nan)
        is_close = errors <= _TOLERANCE
        cubics[:, inner[is_close]] = fitted[:, is_close]
        return cubics, float(errors[is_close].max(initial=0))


def _polynomial(coefficients: Array, which: Array, at: Array, out: Array) -> Array:
    """Evaluates the chosen polynomials by Horner's rule.

    The mode `clip` skips the test of each index, and lets `take` write straight into its output.
    """
    coefficients[-1].take(which, None, out, "clip")
    taken = np.empty_like(out)
    for row in coefficients[-2::-1]:
        out *= at
        out += row.take(which, None, taken, "clip")
    return out


def _fit(density: PiecewiseDensity, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Returns each interval's starting probability, its polynomial in u minus that, and its error."""
    x = low[:, None] + (high - low)[:, None] * _CHEBYSHEV
    u = density.cdf(x)
    starts = u[:, 0]
    offsets = u - u[:, :1]
    mass = offsets[:, -1:]

    differences = x - low[:, None]
    for order in range(1, _DEGREE + 1):
        spans = offsets[:, order:] - offsets[:, :-order]
        differences[:, order:] = (differences[:, order:] - differences[:, order - 1 : -1]) / spans
    coefficients = np.zeros_like(x)
    for order in range(_DEGREE, -1, -1):  # from Newton's form to powers
        coefficients = np.roll(coefficients, 1, axis=1) - offsets[:, order, None] * coefficients
        coefficients[:, 0] += differences[:, order]
    straight = ~np.isfinite(coefficients).all(axis=1) | (mass[:, 0] < _TOLERANCE)
    coefficients[straight] = 0
    coefficients[straight, 1] = ((high - low) / np.maximum(mass[:, 0], 1e-16))[straight]
    coefficients[:, 0] = low

    gaps = np.diff(offsets, axis=1)
    tests = np.concatenate([offsets[:, :-1] + share * gaps for share in (0.25, 0.5, 0.75)], axis=1)
    guesses = np.zeros_like(tests)
    for column in coefficients.T[::-1]:
        guesses = guesses * tests + column[:, None]
    reached = density.cdf(np.clip(np.nan_to_num(guesses), low[:, None], high[:, None]))
    return starts, coefficients, np.abs(reached - starts[:, None] - tests).max(axis=1)
