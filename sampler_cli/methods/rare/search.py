"""A second search for an event, which no margin can mislead, since it asks only whether the event holds.

With every input's spread widened, each way to fail is common. Sequential Monte Carlo then narrows the spread
to the true one, and its points end up shared among those ways roughly as the probability is.
"""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.resampling import resampled
from sampler_cli.methods.rare.event import Evaluator
from sampler_cli.methods.rare.levels import crank_nicolson
from sampler_cli.numerics.logspace import kish_size, normalised

_WIDENINGS = (3.0, 5.0)  # the second is tried if the first finds too few points
_FIRST_DRAWS = 4  # for each point that is kept
_FEWEST_HITS = 10
_FARTHEST_SCORE = 8  # beyond this an input's quantile may overflow, and there is no probability to speak of
_MOST_STAGES = 200
_MOVES = 5  # at each stage
_FIRST_STEP = 0.5
_ACCEPTANCE = 0.35  # that the step is tuned to
_DIRECTIONS = 6  # the most clusters
_CLUSTERING_ROUNDS = 8
_GROWING_ROUNDS = 3
_OUTERMOST = 0.99  # the quantile of the levels' points beyond which a cluster may grow
_EDGE = 0.1  # the quantile of a cluster, along its direction, at which its region begins
_LEEWAY = 2  # the factor by which the search's own probability may be too low
_SHORTFALL = 4  # the factor by which the levels must fall short of the search in a region


class Found(NamedTuple):
    scores: Array
    probability: float  # a rough one


class Missed(NamedTuple):
    share: float  # of the event's probability, at least
    scores: Array  # of a typical point there


def search(evaluate: Evaluator, size: int, rng: np.random.Generator) -> Found | None:
    """Return points in the event, or None if widening does not make it common, as for a small region."""
    event = evaluate.event

    def holds(scores: Array) -> Array:
        return event.true_branches(evaluate.allowing_nan(scores.clip(-_FARTHEST_SCORE, _FARTHEST_SCORE))) > 0

    for spread in _WIDENINGS:
        scores = rng.normal(0, spread, (event.dimension, _FIRST_DRAWS * size))
        if (hits := holds(scores)).sum() >= _FEWEST_HITS:
            break
    else:
        return None
    scores = scores[:, hits]
    log_probability = math.log(hits.mean())
    step = _FIRST_STEP
    for _ in range(_MOST_STAGES):
        narrower, log_weights = _narrowed(scores, spread)
        log_probability += float(np.logaddexp.reduce(log_weights)) - math.log(len(log_weights))
        scores = scores[:, resampled(normalised(log_weights), size, "systematic", rng)]
        spread = narrower
        for move in range(_MOVES):
            is_radial = move % 2 == 1
            if is_radial:  # in many dimensions, resampling leaves few distinct radii
                radii = spread * np.sqrt(rng.chisquare(event.dimension, size))
                proposed = scores * radii / np.linalg.norm(scores, axis=0)
            else:
                proposed = spread * crank_nicolson(scores / spread, np.array(step), rng)
            scores = np.where(taken := holds(proposed), proposed, scores)
            if not is_radial:
                step = min(step * math.exp(2 * (taken.mean() - _ACCEPTANCE)), 1)
        if spread == 1:
            return Found(scores, math.exp(log_probability))
    return None


def _narrowed(scores: Array, spread: float) -> tuple[float, Array]:
    """The next spread, at which about half of the points stay effective, and their log weights."""
    squares = np.square(scores).sum(axis=0)
    narrower = 1.0
    while True:
        log_weights = len(scores) * math.log(spread / narrower) - squares * (narrower**-2 - spread**-2) / 2
        if kish_size(normalised(log_weights)) >= len(squares) / 2:
            return narrower, log_weights
        narrower *= (spread / narrower) ** 0.2


def missed_region(searches: list[Found], scores: Array, probability: float) -> Missed | None:
    """The half-space that independent searches agree is most short of points among the levels' `scores`."""
    worst = None
    for own in searches:
        for cluster in _clusters(own.scores):
            members = _grown(cluster, own.scores, scores)
            direction = members.mean(axis=1)
            edge = np.quantile(direction @ members, _EDGE)
            seen = float(np.mean(direction @ scores >= edge))
            due = min(
                float(np.mean(direction @ each.scores >= edge))
                * min(_LEEWAY * each.probability / probability, 1)
                for each in searches
            )
            if due > _SHORTFALL * seen and (worst is None or due - seen > worst.share):
                worst = Missed(due - seen, members[:, np.argsort(direction @ members)[members.shape[1] // 2]])
    return worst


def _grown(cluster: Array, searched: Array, reached: Array) -> Array:
    """The searched points that lie beyond the levels' on the cluster's side, since a region may be split."""
    for _ in range(_GROWING_ROUNDS):
        direction = cluster.mean(axis=1)
        is_beyond = direction @ searched > np.quantile(direction @ reached, _OUTERMOST)
        if is_beyond.sum() < cluster.shape[1] / 2:
            break
        cluster = searched[:, is_beyond]
    return cluster


def _clusters(scores: Array) -> list[Array]:
    """Group the points by direction, with spherical k-means from starts that lie far apart."""
    units = scores / np.linalg.norm(scores, axis=0)
    centres = units[:, :1]
    for _ in range(1, _DIRECTIONS):
        centres = np.column_stack([centres, units[:, (centres.T @ units).max(axis=0).argmin()]])
    for _ in range(_CLUSTERING_ROUNDS):
        labels = (centres.T @ units).argmax(axis=0)
        centres = np.column_stack([units[:, labels == label].sum(axis=1) for label in np.unique(labels)])
        centres /= np.linalg.norm(centres, axis=0)
    return [scores[:, labels == label] for label in np.unique(labels)]
