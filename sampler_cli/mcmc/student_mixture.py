"""A mixture of Student's t distributions, fitted to a burn-in's draws to serve as an independence sampler."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

_COMPONENT_COUNTS = (1, 2, 4, 8)
_ROUNDS = 15  # of EM
_LEAST_GAIN = 0.05  # in the mean log density of held-out draws, for more components to be worth fitting
_RIDGE = 1e-9  # relative, so that a flat cloud of points still has a Cholesky factor
_POOLED_SHARE = 0.02  # of the overall covariance in each pseudo-draw, which keeps a component from collapsing
_LEAST_DEGREES_OF_FREEDOM = 2
# The shares of the fit, of its widened components, and of one wide component over them all.
_DEFENSIVE_SHARES = (0.6, 0.3, 0.1)
_WIDENING = 2  # over the square root of the dimension: how much wider those are


class StudentMixture(NamedTuple):
    shares: Array  # (components,)
    centres: Array  # (components, dimension)
    roots: Array  # (components, dimension, dimension), lower triangular
    inverse_roots: Array

    @property
    def degrees_of_freedom(self) -> int:
        """They grow with the dimension, or the radii would spread far more than a normal target's do."""
        return _LEAST_DEGREES_OF_FREEDOM + len(self.centres[0])

    def squared_distances(self, points: Array) -> Array:
        return np.asarray(np.square(self.inverse_roots @ (points - self.centres[:, :, None])).sum(axis=1))

    @property
    def log_coefficients(self) -> Array:
        log_volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.shares) - log_volumes)[:, None]

    def log_density(self, points: Array) -> Array:
        """Return the log density, up to a constant that depends only on the dimension."""
        power = (self.degrees_of_freedom + len(points)) / 2
        falls = power * np.log1p(self.squared_distances(points) / self.degrees_of_freedom)
        return np.asarray(np.logaddexp.reduce(self.log_coefficients - falls))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        components = self.shares[:-1].cumsum().searchsorted(rng.random(count))
        normals = rng.standard_normal((count, self.centres.shape[1], 1))
        radii = np.sqrt(self.degrees_of_freedom / rng.chisquare(self.degrees_of_freedom, count))
        return np.asarray(self.centres[components].T + radii * (self.roots[components] @ normals)[:, :, 0].T)


def fitted_mixture(draws: Array, rng: np.random.Generator) -> StudentMixture:
    """Fit draws shaped (dimension, chains, steps). Every other chain is held out to choose the components."""
    dimension = len(draws)
    training, held_out = (draws[:, first::2].reshape(dimension, -1) for first in range(2))
    best, best_score = 1, -math.inf
    for components in _COMPONENT_COUNTS:
        score = float(_by_em(training, components, rng).log_density(held_out).mean())
        if score > best_score + _LEAST_GAIN:
            best, best_score = components, score
        elif components > 2 * best:
            break
    points = draws.reshape(dimension, -1)
    return _defensive_mixture(_by_em(points, best, rng), _by_em(points, 1, rng))


def _defensive_mixture(fit: StudentMixture, whole: StudentMixture) -> StudentMixture:
    """Add wider copies. A tail that the burn-in missed would otherwise be seldom reached, and slowly left."""
    widening = 1 + _WIDENING / math.sqrt(fit.centres.shape[1])
    evened = np.sqrt(fit.shares) / np.sqrt(fit.shares).sum()  # the small components are those in the tails
    shares = [
        share * own for share, own in zip(_DEFENSIVE_SHARES, (fit.shares, evened, whole.shares), strict=True)
    ]
    roots = np.concatenate([fit.roots, widening * fit.roots, widening * whole.roots])
    centres = np.concatenate([fit.centres, fit.centres, whole.centres])
    return StudentMixture(np.concatenate(shares), centres, roots, np.linalg.inv(roots))


def _by_em(points: Array, components: int, rng: np.random.Generator) -> StudentMixture:
    """Fit the components as normal ones, so that their t tails are heavier than the draws'."""
    count = points.shape[1]
    whole = _from_memberships(points, np.ones((1, count)), np.zeros(()))
    if components == 1:
        return whole
    pooled = _POOLED_SHARE * whole.roots[0] @ whole.roots[0].T
    seeds = points[:, rng.integers(count, size=components)].T
    mixture = whole._replace(centres=seeds)
    for _ in range(_ROUNDS):
        logs = mixture.log_coefficients - mixture.squared_distances(points) / 2
        memberships = np.exp(logs - logs.max(axis=0)) + _RIDGE
        mixture = _from_memberships(points, memberships / memberships.sum(axis=0), pooled)
    return mixture


def _from_memberships(points: Array, memberships: Array, pooled: Array) -> StudentMixture:
    dimension = len(points)
    sizes = memberships.sum(axis=1)
    centres = memberships @ points.T / sizes[:, None]
    centred = points - centres[:, :, None]
    scatter = (centred * memberships[:, None]) @ centred.transpose(0, 2, 1)
    pseudo_draws = 2 * dimension
    covariances = (scatter + pseudo_draws * pooled) / (sizes + pseudo_draws)[:, None, None]
    covariances += np.diag(_RIDGE * points.var(axis=1) + np.finfo(float).tiny)
    roots = np.linalg.cholesky(covariances)
    return StudentMixture(sizes / sizes.sum(), centres, roots, np.linalg.inv(roots))
