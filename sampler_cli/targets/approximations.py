"""Two rough descriptions of a target: a Gaussian at each mode, and a weighted sample."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics import covariance_roots as roots

# Of the Student t distributions that stand in for the Gaussians wherever the tails matter.
DEGREES_OF_FREEDOM = 5
SMALLEST_SHARE = 1e-7  # of the mass, for a mode to be kept


class Modes(NamedTuple):
    """A Laplace approximation at each mode, on the unconstrained scale. The heaviest is first."""

    centres: Array  # (dimension, modes)
    factors: Array  # a square root of each covariance, which for a large target is diagonal and a column
    shares: Array  # rough shares of the mass
    evaluations: int = 0  # that the search counted
    is_cut_short: bool = False  # by the search's budget

    def nearest(self, points: Array) -> Array:
        """For each point, the mode whose Student t density is highest there."""
        power = (DEGREES_OF_FREEDOM + len(points)) / 2
        drops = []
        for centre, factor in zip(self.centres.T, self.factors, strict=True):
            distances = np.square(roots.times(roots.inverse(factor), points - centre[:, None])).sum(axis=0)
            drops.append(power * np.log1p(distances / DEGREES_OF_FREEDOM) + roots.log_determinant(factor))
        return np.asarray(np.argmin(drops, axis=0))


class WeightedSample(NamedTuple):
    points: Array
    weights: Array  # sum to 1
    log_z: float
    is_exact: bool = False  # the nodes of a quadrature, not random points
