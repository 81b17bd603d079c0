"""Metropolis-Hastings proposals that jump between parts of a target which local moves do not connect."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.discrete import DiscreteUniform
from sampler_cli.distributions.mixtures import Mixture, VectorMixture
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.models.parts import Unknown
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget

_MOST_STATES = 32  # of a variable, for all to be proposed equally often
_MOST_DECADES = 8  # by which a rescaling widens or narrows


class Jump(ABC):
    rows: Array  # the rows that it may be aimed at

    @abstractmethod
    def propose(self, points: Array, aims: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each point and its row in `aims`: a new point, and the log of the Hastings ratio."""


class Attempt(NamedTuple):
    points: Array
    gain: Array  # in log density
    acceptance: Array


def attempt(
    jump: Jump, target: DensityTarget, points: Array, aims: Array, rng: np.random.Generator
) -> Attempt:
    """Proposes a jump from each point, and works out the probability of accepting it."""
    proposed, log_hastings = jump.propose(points, aims, rng)
    is_inside = ((proposed >= target.lower[:, None]) & (proposed <= target.upper[:, None])).all(axis=0)
    proposed = np.where(is_inside, proposed, points)
    gain = target.program(proposed) - target.program(points)
    log_ratio = gain + log_hastings
    return Attempt(
        proposed, gain, np.where(is_inside & np.isfinite(log_ratio), np.exp(log_ratio.clip(max=0)), 0)
    )


class _Redraw:
    """Draws chosen elements of one unknown afresh, from a distribution that may depend on those before it."""

    def __init__(self, target: DensityTarget, unknown: Unknown, source: Distribution) -> None:
        self.rows = target.rows[unknown.name]
        self._size = self.rows.stop - self.rows.start
        self._is_elementwise = isinstance(source, Univariate)
        self._sampler = source.sampler(target.point, unknown.shape)
        self._log_density = Program([target.point], [source.log_density(target.scope[unknown.name])])
        self._parameters = Program([target.point], [node for node in source.parameters if node.value is None])
        self._conditions = Program([target.point], unknown.prior.conditions)

    def changed(self, old: Array, new: Array) -> Array:
        """The elements whose distribution differs between two batches of points."""
        chosen = np.zeros((self._size, old.shape[1]), bool)
        for before, after in zip(self._parameters.outputs(old), self._parameters.outputs(new), strict=True):
            differs = (before != after).reshape(-1, old.shape[1])
            chosen |= differs if len(differs) == self._size else differs.any(axis=0)
        return chosen

    def apply(self, old: Array, new: Array, chosen: Array, rng: np.random.Generator) -> Array:
        """Redraws the chosen elements of `new` in place, and returns the log of the Hastings ratio."""
        count = old.shape[1]
        is_valid = np.ones(count, bool)
        for holds in self._conditions.outputs(new):
            is_valid &= holds.reshape(-1, count).all(axis=0)
        try:
            values = self._sampler(rng, np.where(is_valid, new, old)).reshape(-1, count)
        except ValueError:  # NumPy refuses parameters that have overflowed
            return np.full(count, -np.inf)
        if not self._is_elementwise:
            chosen = np.asarray(chosen.any(axis=0, keepdims=True))
        new[self.rows] = np.where(chosen, values, new[self.rows])
        logs = (self._log_density(old) - self._log_density(new)).reshape(-1, count)
        return np.where(is_valid, np.where(chosen, logs, 0).sum(axis=0), -np.inf)


class PriorJump(Jump):
    """Redraws one element, and then every element whose prior has changed as a result.

    So a coefficient moves between a spike and a slab, together with any indicator that chooses between them.
    """

    def __init__(self, target: DensityTarget, unknown: Unknown, followers: Sequence[Unknown]) -> None:
        self.name = unknown.name
        self.rows = target.rows_of([unknown.name])
        self._first = _Redraw(target, unknown, _with_equal_weights(unknown.prior))
        self._followers = [_Redraw(target, each, each.prior) for each in followers]

    def propose(self, points: Array, aims: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        new = points.copy()
        log_hastings = self._first.apply(points, new, self.rows[:, None] == aims, rng)
        for follower in self._followers:
            log_hastings += follower.apply(points, new, follower.changed(points, new), rng)
        return new, log_hastings


class Reflection(Jump):
    """Mirrors some rows, so that two given points change places."""

    def __init__(self, rows: Array, first: Array, second: Array) -> None:
        self.rows = rows[:1]
        self._mirrored = rows
        self._sums = (first + second)[rows, None]

    def propose(self, points: Array, aims: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        new = points.copy()
        new[self._mirrored] = self._sums - points[self._mirrored]
        return new, np.zeros(len(aims))


class Rescaling(Jump):
    """Moves one element towards a centre or away from it, by orders of magnitude."""

    def __init__(self, rows: Array, centre: Array) -> None:
        self.rows = rows
        self._centre = centre

    def propose(self, points: Array, aims: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        log_factors = np.log(10) * rng.uniform(-_MOST_DECADES, _MOST_DECADES, len(aims))
        new = points.copy()
        places = aims, np.arange(len(aims))
        new[places] = self._centre[aims] + (points[places] - self._centre[aims]) * np.exp(log_factors)
        return new, log_factors


def _with_equal_weights(prior: Distribution) -> Distribution:
    """The prior with equal weights on its components or states, since the data may favour a rare one."""
    if isinstance(prior, Mixture | VectorMixture):
        return type(prior)([ops.constant(1 / len(prior.weights))] * len(prior.weights), prior.components)
    lower, upper = prior.bounds
    if prior.discrete and isinstance(prior, Univariate) and upper.max() - lower.min() < _MOST_STATES:
        return DiscreteUniform(ops.constant(lower.min()), ops.constant(upper.max()))
    return prior


def _reads(nodes: Sequence[Node], variables: set[Node]) -> bool:
    return not variables.isdisjoint(in_order(nodes))


@cached_on_target
def prior_jumps(target: DensityTarget, frozen: tuple[str, ...] = ()) -> list[PriorJump]:
    """A jump for each unknown that has a mixture for its prior, or that switches the prior of another."""
    if target.model is None or target.has_unknown_cost:
        return []
    unknowns = [
        each
        for each in target.model.unknowns
        if each.prior.is_proper
        and not each.ordered
        and each.name not in (*frozen, *target.model.imputed)
        and (isinstance(each.prior, Univariate) or each.prior.shape == each.shape)
    ]
    jumps = []
    for position, unknown in enumerate(unknowns):
        own = {target.scope[unknown.name]}
        moved = set(own)
        followers = []
        for later in unknowns[position + 1 :]:
            if _reads(later.prior.parameters, moved):
                followers.append(later)
                moved.add(target.scope[later.name])
        tests = [node for each in followers for node in in_order(each.prior.parameters) if node.boolean]
        is_switch = bool(followers) and (unknown.prior.discrete or _reads(tests, own))
        if is_switch or isinstance(unknown.prior.untruncated, Mixture | VectorMixture):
            jumps.append(PriorJump(target, unknown, followers))
    return jumps
