"""The densities q^(1 - β) p^β between a base q and the target p, and moves that leave each unchanged."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import substitute
from sampler_cli.formula.loops import Subroutine
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.mcmc.integrators import PhasePoint, WhitenedDynamics, leapfrog
from sampler_cli.methods.tempering.bases import Base, robust_sd
from sampler_cli.modes.search import all_modes
from sampler_cli.targets.density import DensityTarget

# In up to two dimensions a random walk mixes as well as HMC does for its cost.
_MOST_WALK_DIMENSIONS = 2
_STEP_JITTER = (-0.9, 0.3)  # of the log step size, so that some steps fit where the curvature is high
_TUNING_GAIN = 1.5  # the change in log step size for each unit of error in the acceptance rate
_OVERFLOW_DISTANCE = 30  # further out a transform may overflow, which is no fault of the target
_SMALLEST_WIDTH = 1e-3  # lets particles that have collapsed to a point move again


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

    def at(self, beta: Array | float) -> Array:
        return np.asarray(self.log_base + beta * self.log_ratio)

    def taken(self, columns: Array | slice) -> "Points":
        return Points(*(part[..., columns] for part in self))

    def replaced(self, chosen: Array, others: "Points") -> "Points":
        return Points(*(np.where(chosen, new, old) for new, old in zip(others, self, strict=True)))


class Path:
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
        self._log_densities = Program([point], [base.log_density, log_density])
        is_opaque = calls_user_code([log_density])
        follows_gradient = target.is_continuous and not is_opaque and dimension > _MOST_WALK_DIMENSIONS
        self.leapfrog_steps = math.ceil(1 + _INTEGRATION_TIME * dimension**0.25) if follows_gradient else 0
        if follows_gradient:
            beta = placeholder()
            (tempered,) = gradient(beta * log_density + (1 - beta) * base.log_density, [point])
            gradient_at = Subroutine([point, beta], [tempered])
            axes, sizes = placeholder((dimension, dimension)), placeholder(point.shape)
            start = PhasePoint(point, placeholder(point.shape), gradient_at(point, beta)[0])
            end = leapfrog(
                start, self.leapfrog_steps, WhitenedDynamics(axes, sizes), lambda at: gradient_at(at, beta)[0]
            )
            self._trajectory = Evaluation([point, start.momentum, beta, axes, sizes], end[:2])
        self._settings = _HMC if follows_gradient else _WALK
        self.first_step = self._settings.scale * dimension**self._settings.exponent
        self.cost = self.leapfrog_steps + 2 if follows_gradient else 1  # evaluations in a move
        self._frames = [self._frame(factor) for factor in all_modes(target).factors]
        # A mode lends its shape to a move half by its mass and half evenly, so that light modes get turns.
        self._mode_cumulative = np.cumsum(all_modes(target).shares + 1 / len(self._frames))[:-1] / 2

    def _frame(self, factor: Array) -> tuple[Array, Array]:
        """Return axes that whiten a mode and decorrelate the base, and the base's precisions on them."""
        if self.base.root is None:
            return factor, np.ones((len(factor), 1))
        axes, widths, _ = np.linalg.svd(np.linalg.solve(factor, self.base.root))
        return factor @ axes, widths[:, None] ** -2.0

    def points(self, position: Array) -> Points:
        log_base, log_density = self._log_densities.outputs(position)
        if (faulty := ~(log_density < np.inf) & (np.abs(position).max(axis=0) < _OVERFLOW_DISTANCE)).any():
            self.target.log_density(self.constrained(position[:, faulty]))
        ratio = log_density - log_base
        return Points(position, log_base, np.where(ratio < np.inf, ratio, -np.inf))

    def drawn(self, count: int, rng: np.random.Generator) -> Points:
        return self.points(self.base.draw(count, rng))

    def constrained(self, position: Array) -> Array:
        is_discrete = self.unconstrained.discrete.reshape(-1, *[1] * (position.ndim - 1))
        return self.unconstrained.constrain(np.where(is_discrete, np.round(position), position))

    def moved(
        self,
        here: Points,
        beta: Array,
        step: Array | float,
        rng: np.random.Generator,
        widths: Array | None = None,
    ) -> tuple[Points, Array]:
        """Make one Metropolis or HMC move, shaped like a random mode. `beta` has a value for each point."""
        axes, precisions = self._frames[self._mode_cumulative.searchsorted(rng.random())]
        if widths is None or len(self._frames) > 1:
            widths = 1 / np.sqrt(beta + (1 - beta) * precisions)
        sizes = step * np.exp(rng.uniform(*_STEP_JITTER, len(beta))) * widths
        momentum = initial_momentum = rng.standard_normal(here.position.shape)
        if self.leapfrog_steps:
            position, momentum = self._trajectory(here.position, momentum, beta, axes[..., None], sizes)
            there = self.points(position)
        else:
            there = self.points(here.position + axes @ (sizes * momentum))
        kinetic_loss = (np.square(initial_momentum) - np.square(momentum)).sum(axis=0) / 2
        accepted = there.at(beta) - here.at(beta) + kinetic_loss > -rng.standard_exponential(len(beta))
        return here.replaced(accepted, there), accepted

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
