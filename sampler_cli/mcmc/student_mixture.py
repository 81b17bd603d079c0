"""A mixture of Student's t distributions, fitted to a burn-in's draws to serve as an independence sampler."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

_PART_COUNTS = (1, 2, 4, 8)
_ROUNDS = 15  # of EM
_LEAST_GAIN = 0.05  # in the mean log density of held-out draws, for more parts to be worth fitting
_RIDGE = 1e-9  # relative, so that a flat cloud of points still has a Cholesky factor
_POOLED_SHARE = 0.02  # of the overall covariance in each pseudo-draw, which keeps a part from collapsing
_LEAST_FREEDOM = 2
_DEFENCE = (0.6, 0.3, 0.1)  # the shares of the fit, of its widened parts, and of one wide part over them all
_WIDENING = 2


class StudentMixture(NamedTuple):
    shares: Array  # (parts,)
    centres: Array  # (parts, dimension)
    roots: Array  # (parts, dimension, dimension), lower triangular
    inverse_roots: Array

    @property
    def freedom(self) -> int:
        """It grows with the dimension, or the radii would spread far more than a normal target's do."""
        return _LEAST_FREEDOM + self.centres.shape[1]

    def squared_distances(self, points: Array) -> Array:
        return np.asarray(np.square(self.inverse_roots @ (points - self.centres[:, :, None])).sum(axis=1))

    @property
    def log_heights(self) -> Array:
        log_volumes = np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)
        return np.asarray(np.log(self.shares) - log_volumes)[:, None]

    def log_density(self, points: Array) -> Array:
        """Up to a constant that depends only on the dimension."""
        falls = (self.freedom + len(points)) / 2 * np.log1p(self.squared_distances(points) / self.freedom)
        return np.asarray(np.logaddexp.reduce(self.log_heights - falls))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        parts = self.shares[:-1].cumsum().searchsorted(rng.random(count))
        normals = rng.standard_normal((count, self.centres.shape[1], 1))
        radii = np.sqrt(self.freedom / rng.chisquare(self.freedom, count))
        return np.asarray(self.centres[parts].T + radii * (self.roots[parts] @ normals)[:, :, 0].T)


def fitted_mixture(draws: Array, rng: np.random.Generator) -> StudentMixture:
    """Fit draws shaped (dimension, chains, steps). Every other chain is held out to choose the parts."""
    dimension = len(draws)
    training, held_out = (draws[:, first::2].reshape(dimension, -1) for first in range(2))
    best, best_score = 1, -math.inf
    for parts in _PART_COUNTS:
        score = float(_by_em(training, parts, rng).log_density(held_out).mean())
        if score > best_score + _LEAST_GAIN:
            best, best_score = parts, score
        elif parts > 2 * best:
            break
    points = draws.reshape(dimension, -1)
    return _defended(_by_em(points, best, rng), _by_em(points, 1, rng))


def _defended(fit: StudentMixture, whole: StudentMixture) -> StudentMixture:
    """Add wider copies. A tail that the burn-in missed would otherwise be seldom reached, and slowly left."""
    widening = 1 + _WIDENING / math.sqrt(fit.centres.shape[1])
    evened = np.sqrt(fit.shares) / np.sqrt(fit.shares).sum()  # the small parts are those in the tails
    shares = [share * own for share, own in zip(_DEFENCE, (fit.shares, evened, whole.shares), strict=True)]
    roots = np.concatenate([fit.roots, widening * fit.roots, widening * whole.roots])
    centres = np.concatenate([fit.centres, fit.centres, whole.centres])
    return StudentMixture(np.concatenate(shares), centres, roots, np.linalg.inv(roots))


def _by_em(points: Array, parts: int, rng: np.random.Generator) -> StudentMixture:
    """The parts are fitted as normal, so that their t tails are to spare."""
    count = points.shape[1]
    whole = _from_memberships(points, np.ones((1, count)), np.zeros(()))
    if parts == 1:
        return whole
    pooled = _POOLED_SHARE * whole.roots[0] @ whole.roots[0].T
    seeds = points[:, rng.integers(count, size=parts)].T
    mixture = whole._replace(centres=seeds)
    for _ in range(_ROUNDS):
        logs = mixture.log_heights - mixture.squared_distances(points) / 2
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
