"""The densities q^(1 - β) p^β between a base q and the target p, and moves that leave each unchanged."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.loop import Evaluation, Loop
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.loops import Subroutine
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.formula.passes.streamlining import streamlined, with_gradient
from sampler_cli.mcmc.integrators import PhasePoint, WhitenedDynamics, kinetic_energy, leapfrog
from sampler_cli.methods.tempering.bases import Base, robust_sd
from sampler_cli.modes.search import tempering_modes
from sampler_cli.targets.density import DensityTarget

# In up to two dimensions a random walk mixes as well as HMC does for its cost.
_MOST_WALK_DIMENSIONS = 2
_STEP_JITTER = (-0.9, 0.3)  # of the log step size, so that some steps fit where the curvature is high
_TUNING_GAIN = 1.5  # the change in log step size for each unit of error in the acceptance rate
_OVERFLOW_DISTANCE = 30  # further out a transform may overflow, which is no fault of the target
_SMALLEST_WIDTH = 1e-3  # lets particles that have collapsed to a point move again
_NUMBERS_AHEAD = 1 << 17  # drawn for one run of the loop, so that they stay in the cache


class _MoveSettings(NamedTuple):
    """The first step size is `scale * dimension**exponent`, as optimal scaling for a Gaussian has it."""

    scale: float
    exponent: float
    target_acceptance: float
    largest_step: float


# The leapfrog is unstable from a step of 2, while a walk's long steps can cross between modes.
_HMC = _MoveSettings(scale=0.9, exponent=-0.25, target_acceptance=0.7, largest_step=1.3)
_WALK = _MoveSettings(scale=2.4, exponent=-0.5, target_acceptance=0.3, largest_step=30)
_INTEGRATION_TIME = 1.5  # about a quarter of a standard normal's period, after which the start is forgotten


class Points(NamedTuple):
    position: Array  # unconstrained, shaped (dimension, count); a discrete variable is its rounded value
    log_base: Array
    log_ratio: Array  # log p - log q

    def first(self, count: int) -> "Points":
        return Points(*(part[..., :count] for part in self))

    def taken(self, columns: Array) -> "Points":
        return Points(*(part.take(columns, -1) for part in self))

    def replaced(self, chosen: Array, others: "Points") -> "Points":
        return Points(*(np.where(chosen, new, old) for new, old in zip(others, self, strict=True)))


def _stacked(rows: Sequence[Array]) -> Array:
    return rows[0][None] if len(rows) == 1 else np.array(rows)


def _log_ratio(log_density: Node, log_base: Node) -> Node:
    return where(log_density - log_base < math.inf, log_density - log_base, -math.inf)


class Path:
    """The tempered densities of one target and base. Points are on the unconstrained scale."""

    def __init__(self, target: DensityTarget, base: Base) -> None:
        self.target = target
        self.base = base
        self.unconstrained = target.unconstrained
        point = self.unconstrained.point
        log_density = self.unconstrained.log_density
        dimension = self.unconstrained.dimension
        if not target.is_continuous:
            log_density = substitute(
                [log_density],
                {point: where(constant(self.unconstrained.discrete), ops.rounded(point), point)},
            )[0]
        self._log_density = log_density
        self._log_densities = Subroutine([point], [base.log_density, log_density])
        is_opaque = calls_user_code([log_density])
        follows_gradient = target.is_continuous and not is_opaque and dimension > _MOST_WALK_DIMENSIONS
        self.leapfrog_steps = math.ceil(1 + _INTEGRATION_TIME * dimension**0.25) if follows_gradient else 0
        self._settings = _HMC if follows_gradient else _WALK
        self.first_step = self._settings.scale * dimension**self._settings.exponent
        self.cost = self.leapfrog_steps + 2 if follows_gradient else 1  # evaluations in a move
        self._frames = [self._frame(factor) for factor in tempering_modes(target).factors]
        # A mode lends its shape to a move half by its mass and half evenly, so that light modes get turns.
        self._mode_cumulative = np.cumsum(tempering_modes(target).shares + 1 / len(self._frames))[:-1] / 2

    def _frame(self, factor: Array) -> tuple[Array, Array]:
        """Return axes that whiten a mode and decorrelate the base, and the base's precisions on them."""
        if self.base.root is None:
            return factor, np.ones((len(factor), 1))
        axes, widths, _ = np.linalg.svd(np.linalg.solve(factor, self.base.root))
        return factor @ axes, widths[:, None] ** -2.0

    @property
    def loops(self) -> list[Loop]:
        return [self._moves, self._evaluation]

    @cached_property
    def _evaluation(self) -> Evaluation:
        log_base, log_density = self._log_densities(self.unconstrained.point)
        return Evaluation(
            [self.unconstrained.point], [log_base, _log_ratio(log_density, log_base), log_density]
        )

    @cached_property
    def _moves(self) -> Loop:
        """Records whether each move was accepted, its proposal, and the target's log density there."""
        shape = self.unconstrained.point.shape
        here = position, log_base, log_ratio = placeholder(shape), placeholder(), placeholder()
        axes, widths, momentum = placeholder(shape * 2), placeholder(shape), placeholder(shape)
        log_jitter, allowed_error, beta, step = (placeholder() for _ in range(4))
        dynamics = WhitenedDynamics(axes, step * ops.exp(log_jitter) * widths)
        proposed, kinetic_change = self._proposal(position, momentum, beta, dynamics)
        new_base, new_density = self._log_densities(proposed)
        new_ratio = _log_ratio(new_density, new_base)
        accepted = (
            log_base + beta * log_ratio - (new_base + beta * new_ratio) + kinetic_change < allowed_error
        )
        there = proposed, new_base, new_ratio
        return Loop(
            carried=here,
            sequences=(axes, widths, log_jitter, momentum, allowed_error),
            fixed=(beta, step),
            following=[where(accepted, new, old) for new, old in zip(there, here, strict=True)],
            recorded=(accepted, proposed, new_density),
        )

    def _proposal(
        self, position: Node, momentum: Node, beta: Node, dynamics: WhitenedDynamics
    ) -> tuple[Node, Node]:
        """Return the end of a trajectory or of a walk's step, and the change in kinetic energy."""
        if not self.leapfrog_steps:
            return position + dynamics.displacement(momentum), constant(0)
        point = self.unconstrained.point
        tempered = beta * self._log_density + (1 - beta) * self.base.log_density
        gradient_at = Subroutine([point, beta], with_gradient(streamlined(tempered), point)[1:])
        start = PhasePoint(position, momentum, gradient_at(position, beta)[0])
        end = leapfrog(start, self.leapfrog_steps, dynamics, lambda at: gradient_at(at, beta)[0])
        return end.position, kinetic_energy(end.momentum) - kinetic_energy(momentum)

    def _refuse_faults(self, position: Array, log_density: Array) -> None:
        """Raise `RunError` if the target's formula is to blame for a NaN or +inf."""
        if log_density.max() < np.inf:
            return
        if (faulty := ~(log_density < np.inf) & (np.abs(position).max(axis=0) < _OVERFLOW_DISTANCE)).any():
            self.target.log_density(self.constrained(position[:, faulty]))

    def points(self, position: Array) -> Points:
        log_base, log_ratio, log_density = self._evaluation(position)
        self._refuse_faults(position, log_density)
        return Points(position, log_base, log_ratio)

    def drawn(self, count: int, rng: np.random.Generator) -> Points:
        return self.points(self.base.draw(count, rng))

    def constrained(self, position: Array) -> Array:
        is_discrete = self.unconstrained.discrete.reshape(-1, *[1] * (position.ndim - 1))
        return self.unconstrained.constrain(np.where(is_discrete, np.round(position), position))

    def moved(
        self,
        here: Points,
        beta: Array,
        step: Array,
        rng: np.random.Generator,
        widths: Array | None = None,
        moves: int = 1,
    ) -> tuple[Points, Array]:
        """Make Metropolis or HMC moves, each shaped like a random mode. Return which accepted the last.

        `beta` and `step` have a value for each point, or one for all.
        """
        dimension, count = here.position.shape
        at_once = max(_NUMBERS_AHEAD // (dimension * max(dimension, count)), 1)
        for done in range(0, moves, at_once):
            ahead = [self._drawn_move(count, beta, widths, rng) for _ in range(min(at_once, moves - done))]
            last, (accepted, proposed, log_densities) = self._moves.run(
                len(ahead), here, list(map(_stacked, zip(*ahead, strict=True))), (beta, step)
            )
            for position, log_density in zip(proposed, log_densities, strict=True):
                self._refuse_faults(position, log_density)
            here = Points(*last)
        return here, accepted[-1]

    def _drawn_move(
        self, count: int, beta: Array, widths: Array | None, rng: np.random.Generator
    ) -> tuple[Array, ...]:
        """Return a row of each of the sequences of `_moves`."""
        axes, precisions = self._frames[self._mode_cumulative.searchsorted(rng.random())]
        if widths is None or len(self._frames) > 1:
            widths = 1 / np.sqrt(beta + (1 - beta) * precisions)
        return (
            axes[..., None],
            widths,
            rng.uniform(*_STEP_JITTER, count),
            rng.standard_normal((len(axes), count)),
            rng.standard_exponential(count),
        )

    def widths(self, here: Points) -> Array:
        """Return the points' spread along the first mode's axes. `moved` uses it if that is the only mode."""
        along = np.linalg.solve(self._frames[0][0], here.position)
        return robust_sd(along)[:, None] + _SMALLEST_WIDTH

    def jumped(self, here: Points, beta: float, rng: np.random.Generator) -> Points:
        """Make an independence Metropolis move to new draws from the base, which may lie in any mode."""
        there = self.drawn(len(here.log_ratio), rng)
        return here.replaced(
            beta * (there.log_ratio - here.log_ratio) > -rng.standard_exponential(len(here.log_ratio)), there
        )

    def tuned(self, step: Array, acceptance: Array) -> Array:
        error = acceptance - self._settings.target_acceptance
        return np.asarray(np.minimum(step * np.exp(_TUNING_GAIN * error), self._settings.largest_step))
