"""Adaptive multiple importance sampling (Cornuet and others, 2012), aimed at a target's tails.

The first proposals scatter points over many scales around the draws. Each later round adds proposals at the
points that add most to a variance. Every point is weighted against the mixture of all the proposals.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.numerics.logspace import logaddexp, logsumexp, normalised
from sampler_cli.targets.approximations import Modes, StudentT, WeightedSample
from sampler_cli.targets.unconstrained import Unconstrained

# Points from each kind of proposal.
_CENTRAL = 1500
_SCATTERED = 4500
_LOCAL = 200
_BROAD = 100
_MOST_MODES = 4
_ROUNDS = 4
_NEW_PER_ROUND = 3
MOST_POINTS = _CENTRAL + _SCATTERED + _LOCAL * _MOST_MODES + (_LOCAL + _BROAD) * _ROUNDS * _NEW_PER_ROUND

_MOST_DRAWS = 2000  # to place the proposals
_REACH = 3.0  # the mean log distance of a scattered element, in sds. One in 25 goes beyond 10,000 sds.
_SCATTERED_ELEMENTS = 1.5  # of a point, on average
_LOCAL_WIDTH = 0.2  # of a later proposal, as a share of its distance from the centre
_TAIL = 2.0  # sds from the mean
_NEGLIGIBLE = 1e-4  # of a variance, for one point to add
# Of so many draws, this share must lie where a single point would have less than this weight.
_PROBES = 200
_LEAST_COVERED = 0.8
_LARGEST_WEIGHT = 0.02
_LEAST_DISCRETE_SD = 0.5  # so that a value which never changed has its neighbours tried
_JITTER = 1e-9  # of each variance


class _Scattering(NamedTuple):
    """Independent elements. Most are normal, and the rest are the sinh of a Laplace variable."""

    centre: Array
    scales: Array

    @property
    def _share(self) -> float:
        return min(_SCATTERED_ELEMENTS / len(self.centre), 0.5)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        shape = len(self.centre), count
        is_far = rng.random(shape) < self._share
        steps = np.where(is_far, np.sinh(rng.laplace(0, _REACH, shape)), rng.standard_normal(shape))
        return np.asarray(self.centre + self.scales * steps)

    def log_density(self, points: Array) -> Array:
        steps = np.abs(points - self.centre) / self.scales
        near = math.log((1 - self._share) / math.sqrt(2 * math.pi)) - steps**2 / 2
        far = math.log(self._share / (2 * _REACH)) - np.arcsinh(steps) / _REACH - np.log1p(steps**2) / 2
        return np.asarray(logaddexp(near, far).sum(axis=0) - np.log(self.scales).sum())


_Proposals = list[tuple[StudentT | _Scattering, int]]  # each with its number of points


def _log_mixture(proposals: _Proposals, points: Array) -> Array:
    return logsumexp(np.stack([each.log_density(points) + math.log(count) for each, count in proposals]))


class _Pool:
    """The points so far, with the density of the target and of the mixture of proposals at each."""

    def __init__(self, unconstrained: Unconstrained) -> None:
        self._unconstrained = unconstrained
        self._rng = np.random.default_rng(0)
        self._proposals: _Proposals = []
        self.points = np.empty((unconstrained.dimension, 0))
        self.log_weights = np.empty(0)
        self._log_target = np.empty(0)
        self._log_proposal = np.empty(0)

    def add(self, proposals: _Proposals) -> None:
        """Draw so many points from each proposal. Those where the target has no mass are dropped."""
        new = np.hstack([each.draw(count, self._rng) for each, count in proposals])
        log_target = self._unconstrained.program(self.rounded(new))
        is_possible = np.isfinite(log_target)
        new = new[:, is_possible]
        self._proposals += proposals
        earlier = logaddexp(self._log_proposal, _log_mixture(proposals, self.points))
        self._log_proposal = np.concatenate([earlier, _log_mixture(self._proposals, new)])
        self._log_target = np.concatenate([self._log_target, log_target[is_possible]])
        self.points = np.hstack([self.points, new])
        self.log_weights = self._log_target - self._log_proposal

    def share_covered(self, draws: Array) -> float:
        """The share of the draws that lie where the proposals go too, and not in a spike or a funnel."""
        log_weights = self._unconstrained.program(draws) - _log_mixture(self._proposals, draws)
        return float(np.mean(log_weights - logsumexp(self.log_weights) < math.log(_LARGEST_WEIGHT)))

    def rounded(self, points: Array) -> Array:
        """Rounds the discrete elements, since a whole number stands for the unit around it."""
        return np.where(self._unconstrained.discrete[:, None], np.round(points), points)


def tail_sample(unconstrained: Unconstrained, draws: Array, modes: Modes | None) -> WeightedSample | None:
    """An importance sample that reaches into the tails.

    The draws only place the proposals, so the sample shows mass that they lack. None if it fails to reach the
    mass that they do have, since it would then overstate the rest.
    """
    draws = draws[:, shown_draws(draws.shape[1], _MOST_DRAWS)]
    seen = unconstrained.unconstrain(draws)
    centre = seen.mean(axis=1, keepdims=True)
    floor = np.diag(unconstrained.discrete * _LEAST_DISCRETE_SD**2)
    covariance = np.atleast_2d(np.cov(seen)) + floor
    scales = np.sqrt(np.diag(covariance))[:, None]
    if not (np.isfinite(scales) & (scales > 0)).all():
        return None
    pool = _Pool(unconstrained)
    fitted = [] if modes is None else list(zip(modes.centres.T, modes.factors, strict=True))[:_MOST_MODES]
    pool.add(
        [
            (StudentT(centre, _square_root(covariance)), _CENTRAL),
            (_Scattering(centre, scales), _SCATTERED),
            *((StudentT(mode[:, None], factor), _LOCAL) for mode, factor in fitted),
        ]
    )
    if not pool.log_weights.size:
        return None
    for rounds_left in reversed(range(_ROUNDS + 1)):
        points = unconstrained.constrain(pool.rounded(pool.points))
        weights = normalised(pool.log_weights)
        if not rounds_left or not len(chosen := _most_influential(points, weights, draws)):
            break
        pool.add([each for k in chosen for each in _around(pool.points[:, [k]], centre, covariance)])
    if pool.share_covered(seen[:, shown_draws(seen.shape[1], _PROBES)]) < _LEAST_COVERED:
        return None
    has_weight = weights > 0
    return WeightedSample(points[:, has_weight], weights[has_weight], float(logsumexp(pool.log_weights)))


def _most_influential(points: Array, weights: Array, draws: Array) -> Array:
    """In each tail of each variable, the point that adds most to its variance. The largest few of those."""
    steps = (points - draws.mean(axis=1, keepdims=True)) / draws.std(axis=1, keepdims=True).clip(1e-300)
    signed = weights * steps * np.maximum(np.abs(steps) - _TAIL, 0)
    parts = np.fmax(np.vstack([signed, -signed]), 0)
    largest = parts.max(axis=1)
    tails = np.argsort(-largest)[:_NEW_PER_ROUND]
    return np.asarray(parts[tails[largest[tails] > _NEGLIGIBLE]].argmax(axis=1))


def _around(point: Array, centre: Array, covariance: Array) -> _Proposals:
    """One proposal at the point, drawn out along the line from the centre, where a ridge would run.

    The other is centred on the draws and as wide as the point is far, for a tail that spreads all round.
    """
    offset = point - centre
    squares = np.diag(offset[:, 0] ** 2)
    local = covariance + _LOCAL_WIDTH**2 * (offset @ offset.T + squares / 2)
    return [
        (StudentT(point, _square_root(local)), _LOCAL),
        (StudentT(centre, _square_root(covariance + squares)), _BROAD),
    ]


def _square_root(covariance: Array) -> Array:
    """A Cholesky factor, with a little more on the diagonal, since the draws may lie on a line."""
    return np.linalg.cholesky(covariance + _JITTER * np.diag(np.diag(covariance)))
