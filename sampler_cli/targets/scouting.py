"""A rough picture of a target, made apart from the run: its modes, and weighted points around them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.numerics import search, survey
from sampler_cli.numerics.logspace import logsumexp, normalised

_MOST_PEAKS = 16
_MOST_CLUES = 16
_DEGREES_OF_FREEDOM = 5


class Peaks(NamedTuple):
    """Each mode as a Gaussian, the heaviest first."""

    centres: Array  # (dimension, peaks)
    factors: Array  # (peaks, dimension, dimension): square roots of the covariances
    shares: Array  # rough shares of the mass

    def distances(self, points: Array) -> Array:
        """Squared, from each peak, in its own widths."""
        pairs = zip(np.linalg.inv(self.factors), self.centres.T, strict=True)
        return np.array(
            [np.square(whitening @ (points - centre[:, None])).sum(axis=0) for whitening, centre in pairs]
        )

    def owners(self, points: Array) -> Array:
        """For each point, the peak whose heavy-tailed bump is highest there."""
        falls = (
            (_DEGREES_OF_FREEDOM + len(points)) / 2 * np.log1p(self.distances(points) / _DEGREES_OF_FREEDOM)
        )
        return np.asarray((falls + np.linalg.slogdet(self.factors)[1][:, None]).argmin(axis=0))


class Cloud(NamedTuple):
    points: Array
    weights: Array  # sum to 1
    log_z: float
    is_exact: bool = False  # the nodes of a quadrature, not random points


def find_peaks(log_density: BatchFunction, clues: Sequence[BatchFunction], dimension: int) -> Peaks | None:
    far = np.full(dimension, np.inf)
    centres, heights, widths = survey.climb(log_density, clues[:_MOST_CLUES], -far, far)
    if not len(heights):
        return None
    rough = heights + np.log(widths).sum(axis=0)
    best = np.argsort(-rough)[: min(_MOST_PEAKS, np.count_nonzero(rough >= rough.max() - 30))]
    factors = np.stack([_curvature_factor(log_density, centres[:, peak], widths[:, peak]) for peak in best])
    shares = normalised(heights[best] + np.linalg.slogdet(factors)[1])
    order = np.argsort(-shares)[: np.count_nonzero(shares > 1e-7)]
    return Peaks(centres[:, best[order]], factors[order], shares[order])


def _curvature_factor(log_density: BatchFunction, centre: Array, widths: Array) -> Array:
    """By second differences. A second pass, along the first one's axes, resolves a thin ridge."""
    dimension = len(centre)
    factor = np.diag(widths)
    if dimension > 100:
        return factor
    for _ in range(2):
        first, second = 0.3 * factor[:, :, None], 0.3 * factor[:, None, :]
        corners = np.stack([first + second, -first - second, first - second, second - first], axis=1)
        values = search.values_at(log_density, centre[:, None, None, None] + corners)
        curvature = (values[2] + values[3] - values[0] - values[1]) / (4 * 0.3**2)
        if not np.isfinite(curvature).all():
            break
        strengths, axes = np.linalg.eigh(curvature)
        if strengths[0] < -1e-3:
            break
        factor = factor @ axes / np.sqrt(np.maximum(strengths, 1e-8))
    # Flat curvature does not mean a wide peak (think of a ring), so measure along the new axes.
    along = search.widths(
        lambda steps: log_density(centre[:, None] + factor @ steps), np.zeros((dimension, 1))
    )
    return np.asarray(factor * along.T)


def cloud_around(peaks: Peaks, log_density: BatchFunction, discrete: Array) -> Cloud:
    """Importance sampling from heavy-tailed bumps on the peaks, as wide as they are and wider."""
    rng = np.random.default_rng(0)
    dimension, count = peaks.centres.shape
    stretches = (1.0, 1 + 3 / np.sqrt(dimension), 1 + 20 / dimension)
    bumps = [
        (peaks.centres[:, [k]], stretch * peaks.factors[k]) for k in range(count) for stretch in stretches
    ]
    each = max(min(30_000, 3_000_000 // dimension) // len(bumps), 100)
    df = _DEGREES_OF_FREEDOM

    def standard() -> Array:
        return np.asarray(rng.standard_normal((dimension, each)) / np.sqrt(rng.chisquare(df, each) / df))

    points = np.concatenate([centre + factor @ standard() for centre, factor in bumps], axis=1)
    terms = [
        -(df + dimension)
        / 2
        * np.log1p(np.square(np.linalg.inv(factor) @ (points - centre)).sum(axis=0) / df)
        - np.linalg.slogdet(factor)[1]
        for centre, factor in bumps
    ]
    constant = (
        math.lgamma((df + dimension) / 2) - math.lgamma(df / 2) - dimension / 2 * math.log(df * math.pi)
    )
    points[discrete] = np.round(points[discrete])  # a whole number stands for the unit around it
    log_weights = log_density(points) - (logsumexp(np.stack(terms)) + constant - math.log(len(bumps)))
    usable = np.isfinite(log_weights)
    log_z = float(logsumexp(log_weights[usable])) - math.log(len(log_weights))
    return Cloud(points[:, usable], normalised(log_weights[usable]), log_z)
