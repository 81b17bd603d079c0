"""A model with nothing observed, as a function of independent standard normal scores.

Draws of the scores from another distribution then reach far into the model's tails, with known weights.
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.location_scale import Normal
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.models.parts import Unknown
from sampler_cli.numerics.special import normal_cdf
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.base import Target, cached_on_target
from sampler_cli.targets.model import ModelTarget

_MOST_POINTS = 2048
_FEWEST_POINTS = 256
_MOST_SCORES = 100_000
_WIDE_SD = 4.0  # which puts one draw in 25 beyond a tail probability of 1e-12
_WIDE_SCORES = 2  # in a point, on average. The weights are then bounded, however many scores there are.
_SHIFTS = np.array([-6, -4.5, -3, 3, 4.5, 6])
_LARGEST_SCORE = 8.0  # beyond it, a probability rounds to 1


class ForwardModel:
    def __init__(self, target: ModelTarget) -> None:
        self._target = target
        self._steps: list[tuple[Unknown, slice, Program]] = []
        self._size = 0
        for unknown in target.model.unknowns:
            is_elementwise = isinstance(unknown.prior, Univariate)
            own = ops.placeholder((math.prod(unknown.shape) if is_elementwise else unknown.prior.uniforms,))
            program = Program([target.point, own], [_value(unknown, own)])
            self._steps.append((unknown, slice(self._size, self._size + own.size), program))
            self._size += own.size
        self._count = int(np.clip(_MOST_SCORES // self._size, _FEWEST_POINTS, _MOST_POINTS))

    def _points(self, scores: Array, held: tuple[int, float] | None = None) -> Array:
        points = np.zeros((self._target.dimension, scores.shape[1]))
        for unknown, span, program in self._steps:
            own = scores[span]
            if not isinstance(unknown.prior, Normal):
                own = normal_cdf(np.clip(own, -_LARGEST_SCORE, _LARGEST_SCORE))
            values = program(points, own).reshape(-1, scores.shape[1])
            points[self._target.rows[unknown.name]] = np.sort(values, axis=0) if unknown.ordered else values
            if held is not None:
                points[held[0]] = held[1]
        return points

    def _scores(self, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self._size, self._count))

    def widened(self, rng: np.random.Generator) -> WeightedSample:
        """An importance sample in which a few scores of each point are drawn far out."""
        share = min(_WIDE_SCORES / self._size, 0.5)
        scores = self._scores(rng)
        scores *= np.where(rng.random(scores.shape) < share, _WIDE_SD, 1)
        log_ratios = scores**2 * (1 - _WIDE_SD**-2) / 2 - math.log(_WIDE_SD)
        log_weights = -np.logaddexp(math.log1p(-share), math.log(share) + log_ratios).sum(axis=0)
        return WeightedSample(self._points(scores), np.exp(log_weights) / self._count, 0.0)

    def shifted_along(self, quantity: Node, rng: np.random.Generator) -> WeightedSample:
        """An importance sample that is moved both ways along the direction in which a quantity changes."""
        scores = self._scores(rng)
        values = Program([self._target.point], [quantity])(self._points(scores))
        direction = scores @ (values.argsort().argsort() - (self._count - 1) / 2)
        direction /= np.linalg.norm(direction)
        scores = self._scores(rng) + np.outer(direction, np.resize(_SHIFTS, self._count))
        ratios = np.exp(np.outer(direction @ scores, _SHIFTS) - _SHIFTS**2 / 2).mean(axis=1)
        return WeightedSample(self._points(scores), 1 / ratios / self._count, 0.0)

    def held_at(self, row: int, value: float, rng: np.random.Generator) -> WeightedSample:
        """The part of the mass where a discrete element has this value."""
        points = self._points(self._scores(rng), (row, value))
        for unknown, _, _ in self._steps:
            rows = self._target.rows[unknown.name]
            if rows.start <= row < rows.stop and isinstance(unknown.prior, Univariate):
                own = unknown.prior.element(row - rows.start, unknown.shape) if unknown.prior.shape else None
                chance = ops.exp((own or unknown.prior).log_density(ops.constant(value)))
                return WeightedSample(
                    points, Program([self._target.point], [chance])(points) / self._count, 0.0
                )
        return WeightedSample(points, np.zeros(self._count), 0.0)


def _value(unknown: Unknown, own: Node) -> Node:
    """From its scores if it is normal, which needs no special function, and else from uniform numbers."""
    prior = unknown.prior
    if not isinstance(prior, Univariate):
        return prior.from_uniforms(own)
    own = vectors.reshape(own, unknown.shape)
    return prior.mean + prior.sd * own if isinstance(prior, Normal) else prior.from_uniform(own)


def _can_be_drawn(unknown: Unknown) -> bool:
    prior = unknown.prior
    fits = isinstance(prior, Univariate) or prior.shape == unknown.shape
    return prior.is_proper and fits and not (unknown.ordered and prior.shape)


@cached_on_target
def forward_model(target: Target) -> ForwardModel | None:
    """None unless the target's density is just the product of proper priors."""
    if not isinstance(target, ModelTarget) or target.model.observations or target.model.other_terms:
        return None
    return ForwardModel(target) if all(map(_can_be_drawn, target.model.unknowns)) else None
