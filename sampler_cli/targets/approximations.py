"""Rough descriptions of a target: a Gaussian or a Student t at each mode, and a weighted sample."""

import math
from typing import NamedTuple, Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics import covariance_roots as roots
from sampler_cli.numerics.logspace import normalised

# Of the Student t distributions that stand in for the Gaussians wherever the tails matter.
_DEGREES_OF_FREEDOM = 5
SMALLEST_SHARE = 1e-7  # of the mass, for a mode to be kept


class StudentT:
    """A multivariate proposal, from a column for its centre and a square root of its scale matrix."""

    def __init__(self, centre: Array, factor: Array) -> None:
        self._centre = centre
        self._factor = factor
        self._whitening = roots.inverse(factor)
        self._power = (_DEGREES_OF_FREEDOM + len(centre)) / 2
        self._log_peak = (
            math.lgamma(self._power)
            - math.lgamma(_DEGREES_OF_FREEDOM / 2)
            - len(centre) / 2 * math.log(_DEGREES_OF_FREEDOM * math.pi)
            - roots.log_determinant(factor)
        )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        steps = rng.standard_normal((len(self._centre), count))
        steps /= np.sqrt(rng.chisquare(_DEGREES_OF_FREEDOM, count) / _DEGREES_OF_FREEDOM)
        return np.asarray(self._centre + roots.times(self._factor, steps))

    def log_density(self, points: Array) -> Array:
        distances = np.square(roots.times(self._whitening, points - self._centre)).sum(axis=0)
        return np.asarray(self._log_peak - self._power * np.log1p(distances / _DEGREES_OF_FREEDOM))


class Modes(NamedTuple):
    """A Laplace approximation at each mode, on the unconstrained scale. The heaviest is first."""

    centres: Array  # (dimension, modes)
    factors: Array  # a square root of each covariance, which for a large target is diagonal and a column
    shares: Array  # rough shares of the mass
    evaluations: int = 0  # that the search counted
    is_cut_short: bool = False  # by the search's budget

    @classmethod
    def heaviest_first(cls, centres: Array, factors: Array, log_densities: Array) -> Self:
        """Weighs modes by their log densities and their volumes, and drops the negligible ones."""
        shares = normalised(log_densities + np.linalg.slogdet(factors)[1])
        order = np.argsort(-shares)[: np.count_nonzero(shares > SMALLEST_SHARE)]
        return cls(centres[:, order], factors[order], shares[order])

    def nearest(self, points: Array) -> Array:
        """For each point, the mode whose Student t density is highest there."""
        fits = zip(self.centres.T, self.factors, strict=True)
        log_densities = [StudentT(centre[:, None], factor).log_density(points) for centre, factor in fits]
        return np.asarray(np.argmax(log_densities, axis=0))


class WeightedSample(NamedTuple):
    points: Array
    weights: Array  # sum to 1
    log_z: float
    is_exact: bool = False  # the nodes of a quadrature, not random points
