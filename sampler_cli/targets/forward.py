"""A model with nothing observed, as a function of independent standard normal scores.

Draws of the scores from another distribution then reach far into the model's tails, with known weights.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, TypeGuard

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Sampler, Univariate
from sampler_cli.distributions.location_scale import Normal
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.models.parts import Unknown
from sampler_cli.numerics.special import normal_cdf
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.base import Target

if TYPE_CHECKING:  # importing it would slow the start of runs that have no model
    from sampler_cli.targets.model import ModelTarget

_MOST_POINTS = 2048
_FEWEST_POINTS = 256
_MOST_NUMBERS = 100_000
_WIDE_SD = 4.0  # which puts one draw in 25 beyond a tail probability of 1e-12
_WIDE_SCORES = 2  # in a point, on average. The weights are then bounded, however many scores there are.
_SHIFTS = np.array([-6, -4.5, -3, 3, 4.5, 6])
_LARGEST_SCORE = 8.0  # beyond it, a probability rounds to 1


class ForwardModel:
    """Only the unknowns behind the `steered` nodes get scores. Ordinary draws of the rest are quicker."""

    def __init__(self, target: ModelTarget, steered: Iterable[Node]) -> None:
        self._target = target
        used = set(in_order(steered))
        self._copula = target.model.copula
        used.update(target.scope[name] for name in (self._copula.unknowns if self._copula else ()))
        for unknown in reversed(target.model.unknowns):
            if target.scope[unknown.name] in used:
                used.update(in_order(unknown.prior.parameters))
        self._from_scores: dict[str, tuple[slice, Program]] = {}
        self._samplers: dict[str, Sampler] = {}
        self._size = 0
        for unknown in target.model.unknowns:
            if target.scope[unknown.name] not in used:
                self._samplers[unknown.name] = unknown.prior.sampler(target.point, unknown.shape)
                continue
            is_elementwise = isinstance(unknown.prior, Univariate)
            own = ops.placeholder((math.prod(unknown.shape) if is_elementwise else unknown.prior.uniforms,))
            is_tied = self._copula is not None and unknown.name in self._copula.unknowns
            program = Program([target.point, own], [_value(unknown, own, is_tied)])
            self._from_scores[unknown.name] = slice(self._size, self._size + own.size), program
            self._size += own.size
        self._count = int(np.clip(_MOST_NUMBERS // target.dimension, _FEWEST_POINTS, _MOST_POINTS))

    def _drawn(self, unknown: Unknown, points: Array, scores: Array, rng: np.random.Generator) -> Array:
        if unknown.name in self._samplers:
            try:
                return self._samplers[unknown.name](rng, points)
            except ValueError:  # NumPy refuses parameters out of range
                return np.full(self._count, np.nan)
        span, program = self._from_scores[unknown.name]
        if isinstance(unknown.prior, Normal):
            return program(points, scores[span])
        return program(points, normal_cdf(np.clip(scores[span], -_LARGEST_SCORE, _LARGEST_SCORE)))

    def _points(
        self, scores: Array, rng: np.random.Generator, held: tuple[int, float] | None = None
    ) -> Array:
        points = np.zeros((self._target.dimension, self._count))
        if self._copula:
            tied = [
                self._from_scores[each.unknown.name][0].start + each.position
                for each in self._copula.elements
            ]
            scores = scores.copy()
            scores[tied] = self._copula.correlated(scores[tied])
        for unknown in self._target.model.unknowns:
            values = self._drawn(unknown, points, scores, rng).reshape(-1, self._count)
            points[self._target.rows[unknown.name]] = np.sort(values, axis=0) if unknown.ordered else values
            if held is not None:
                points[held[0]] = held[1]
        return points

    def _scores(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self._size, self._count))

    def widened(self, rng: np.random.Generator) -> WeightedSample:
        """An importance sample in which a few scores of each point are drawn far out."""
        share = min(_WIDE_SCORES / max(self._size, 1), 0.5)
        scores = self._scores(rng)
        scores *= np.where(rng.random(scores.shape) < share, _WIDE_SD, 1)
        log_ratios = scores**2 * (1 - _WIDE_SD**-2) / 2 - math.log(_WIDE_SD)
        log_weights = -np.logaddexp(math.log1p(-share), math.log(share) + log_ratios).sum(axis=0)
        return WeightedSample(self._points(scores, rng), np.exp(log_weights) / self._count, 0.0)

    def shifted_along(self, quantity: Node, rng: np.random.Generator) -> WeightedSample:
        """An importance sample that is moved both ways along the direction in which a quantity changes."""
        scores = self._scores(rng)
        values = Program([self._target.point], [quantity])(self._points(scores, rng))
        direction = scores @ (values.argsort().argsort() - (self._count - 1) / 2)
        direction /= np.linalg.norm(direction)
        scores = self._scores(rng) + np.outer(direction, np.resize(_SHIFTS, self._count))
        ratios = np.exp(np.outer(direction @ scores, _SHIFTS) - _SHIFTS**2 / 2).mean(axis=1)
        return WeightedSample(self._points(scores, rng), 1 / ratios / self._count, 0.0)

    def held_at(self, row: int, value: float, rng: np.random.Generator) -> WeightedSample:
        """The part of the mass where a discrete element has this value."""
        points = self._points(self._scores(rng), rng, (row, value))
        for unknown in self._target.model.unknowns:
            rows = self._target.rows[unknown.name]
            if rows.start <= row < rows.stop and isinstance(unknown.prior, Univariate):
                own = unknown.prior.element(row - rows.start, unknown.shape) if unknown.prior.shape else None
                chance = ops.exp((own or unknown.prior).log_density(ops.constant(value)))
                return WeightedSample(
                    points, Program([self._target.point], [chance])(points) / self._count, 0.0
                )
        return WeightedSample(points, np.zeros(self._count), 0.0)


def _value(unknown: Unknown, own: Node, is_tied: bool) -> Node:
    """From its scores if it is normal, which needs no special function, and else from uniform numbers."""
    prior = unknown.prior
    if not isinstance(prior, Univariate):
        return prior.from_uniforms(own)
    own = vectors.reshape(own, unknown.shape)
    if isinstance(prior, Normal):
        return prior.mean + prior.sd * own
    return prior.quantile(own) if is_tied else prior.from_uniform(own)


def _can_be_drawn(unknown: Unknown) -> bool:
    prior = unknown.prior
    fits = isinstance(prior, Univariate) or prior.shape == unknown.shape
    return prior.is_proper and fits and not (unknown.ordered and prior.shape)


def runs_forwards(target: Target) -> TypeGuard[ModelTarget]:
    """Whether the target's density is just that of proper priors, with or without a copula."""
    if target.model is None or target.model.observations or target.model.other_terms:
        return False
    return all(map(_can_be_drawn, target.model.unknowns))
