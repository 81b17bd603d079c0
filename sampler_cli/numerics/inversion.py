"""A fast numerical inverse of a CDF: a polynomial in u on each interval, found through a guide table.

The approach is that of Derflinger, Hörmann and Leydold (2010), on intervals that the quadrature found.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.guide import Guide
from sampler_cli.numerics.piecewise import PiecewiseDensity

_DEGREE = 5
_TOLERANCE = 1e-10
_MOST_INTERVALS = 200_000
_GUIDE_SIZE = 1 << 15
_CHUNK = 1 << 13
_CHEBYSHEV = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2


class InverseCdf:
    """`error` is the largest |F(x(u)) - u| seen at test points between the interpolation nodes."""

    def __init__(self, density: PiecewiseDensity) -> None:
        matters = density.masses > 1e-15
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
        self._guide = Guide(self._starts, _GUIDE_SIZE)

    def __call__(self, u: Array) -> Array:
        """For a vector of numbers in [0, 1)."""
        x = np.empty(len(u))
        for first in range(0, len(u), _CHUNK):
            self._invert(u[first : first + _CHUNK], x[first : first + _CHUNK])
        return x

    def _invert(self, u: Array, x: Array) -> None:
        """`clip` spares a test of each index, and lets `take` write straight into its output."""
        interval = self._guide(u)
        offset = u - self._starts.take(interval, mode="clip")
        taken = self._coefficients[-1].take(interval, mode="clip")
        np.multiply(taken, offset, x)
        for row in self._coefficients[-2:0:-1]:
            x += row.take(interval, None, taken, "clip")
            x *= offset
        low = self._coefficients[0].take(interval, None, offset, "clip")
        x += low
        np.maximum(x, low, out=x)
        np.minimum(x, self._high.take(interval, None, taken, "clip"), out=x)


def _fit(density: PiecewiseDensity, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Each interval's first probability, its polynomial in the probability past that, and its error."""
    x = low[:, None] + (high - low)[:, None] * _CHEBYSHEV
    u = density.cdf(x)
    starts, offsets = u[:, 0], u - u[:, :1]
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
