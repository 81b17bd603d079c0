"""Two rough descriptions of a target: a Gaussian at each mode, and a weighted sample."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

# Of the Student t distributions that stand in for the Gaussians wherever the tails matter.
DEGREES_OF_FREEDOM = 5
SMALLEST_SHARE = 1e-7  # of the mass, for a mode to be kept


class Modes(NamedTuple):
    """A Laplace approximation at each mode, on the unconstrained scale. The heaviest is first."""

    centres: Array  # (dimension, modes)
    factors: Array  # (modes, dimension, dimension): square roots of the covariances
    shares: Array  # rough shares of the mass

    def distances(self, points: Array) -> Array:
        """The squared Mahalanobis distance of each point from each mode."""
        pairs = zip(np.linalg.inv(self.factors), self.centres.T, strict=True)
        return np.array(
            [np.square(whitening @ (points - centre[:, None])).sum(axis=0) for whitening, centre in pairs]
        )

    def nearest(self, points: Array) -> Array:
        """For each point, the mode whose Student t density is highest there."""
        power = (DEGREES_OF_FREEDOM + len(points)) / 2
        drops = power * np.log1p(self.distances(points) / DEGREES_OF_FREEDOM)
        return np.asarray((drops + np.linalg.slogdet(self.factors)[1][:, None]).argmin(axis=0))


class WeightedSample(NamedTuple):
    points: Array
    weights: Array  # sum to 1
    log_z: float
    is_exact: bool = False  # the nodes of a quadrature, not random points
