"""The densities q^(1 - β) p^β between a base q and the target p, and moves that leave each unchanged."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import substitute
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.methods.tempering.bases import Base
from sampler_cli.modes.search import all_modes
from sampler_cli.targets.density import DensityTarget


class Points(NamedTuple):
    free: Array  # (dimension, count); a whole number stands for the unit around it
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
        self.target, self.base, self.scale = target, base, target.unconstrained
        point, beta, log_density = self.scale.point, placeholder(), self.scale.log_density
        if not target.is_continuous:
            log_density = substitute(
                [log_density], {point: where(constant(self.scale.discrete), ops.rounded(point), point)}
            )[0]
        self._logs = Program([point], [base.log_density, log_density])
        is_opaque = calls_user_code([log_density])
        follows_gradient = target.is_continuous and not is_opaque and self.scale.dimension > 2
        self.leapfrog_steps = math.ceil(1 + 1.5 * self.scale.dimension**0.25) if follows_gradient else 0
        if follows_gradient:
            self._slope = Program(
                [point, beta], gradient(beta * log_density + (1 - beta) * base.log_density, [point])
            )
        self.first_step = (
            0.9 * self.scale.dimension**-0.25 if follows_gradient else 2.4 * self.scale.dimension**-0.5
        )
        self._aim = 0.7 if follows_gradient else 0.3
        self.cost = max(self.leapfrog_steps + 2 * follows_gradient, 1)  # evaluations in a move
        self._frames = [self._frame(factor) for factor in all_modes(target).factors]
        self._turns = np.cumsum(all_modes(target).shares + 1 / len(self._frames))[:-1] / 2

    def _frame(self, factor: Array) -> tuple[Array, Array]:
        """Axes along which a mode has unit widths and the base is uncorrelated, and the base's precisions."""
        if self.base.root is None:
            return factor, np.ones((len(factor), 1))
        axes, widths, _ = np.linalg.svd(np.linalg.solve(factor, self.base.root))
        return factor @ axes, widths[:, None] ** -2.0

    def points(self, free: Array) -> Points:
        log_base, log_density = self._logs.outputs(free)
        if (faulty := ~(log_density < np.inf) & (np.abs(free).max(axis=0) < 30)).any():
            self.target.log_density(self.written(free[:, faulty]))
        ratio = log_density - log_base
        return Points(free, log_base, np.where(ratio < np.inf, ratio, -np.inf))

    def drawn(self, count: int, rng: np.random.Generator) -> Points:
        return self.points(self.base.draw(count, rng))

    def written(self, free: Array) -> Array:
        is_whole = self.scale.discrete.reshape(-1, *[1] * (free.ndim - 1))
        return self.scale.constrain(np.where(is_whole, np.round(free), free))

    def moved(
        self,
        here: Points,
        beta: Array,
        step: Array | float,
        rng: np.random.Generator,
        widths: Array | None = None,
    ) -> tuple[Points, Array]:
        """With the shape of one mode, picked at random. `beta` has a value for each point."""
        axes, precisions = self._frames[self._turns.searchsorted(rng.random())]
        if widths is None or len(self._frames) > 1:
            widths = 1 / np.sqrt(beta + (1 - beta) * precisions)
        sizes = step * np.exp(rng.uniform(-0.9, 0.3, len(beta))) * widths
        momentum = first = rng.standard_normal(here.free.shape)
        x = here.free if self.leapfrog_steps else here.free + axes @ (sizes * momentum)
        for turn in range(self.leapfrog_steps + bool(self.leapfrog_steps)):
            x = x + axes @ (sizes * momentum) if turn else x
            momentum = momentum + (1 if 0 < turn < self.leapfrog_steps else 0.5) * sizes * (
                axes.T @ self._slope(x, beta)
            )
        there = self.points(x)
        gain = there.at(beta) - here.at(beta) + (np.square(first) - np.square(momentum)).sum(axis=0) / 2
        accepted = gain > -rng.standard_exponential(len(beta))
        return here.replaced(accepted, there), accepted

    def widths(self, here: Points) -> Array:
        """The points' spread along the first mode's axes, which `moved` uses if there is no other mode."""
        along = np.linalg.solve(self._frames[0][0], here.free)
        return np.asarray(np.subtract(*np.quantile(along, [0.84, 0.16], axis=1, keepdims=True)) / 2 + 1e-3)

    def jumped(self, here: Points, beta: float, rng: np.random.Generator) -> Points:
        """To fresh draws from the base, which may lie in any mode."""
        there = self.drawn(len(here.log_ratio), rng)
        return here.replaced(
            beta * (there.log_ratio - here.log_ratio) > -rng.standard_exponential(len(here.log_ratio)), there
        )

    def tuned(self, step: Array, acceptance: Array) -> Array:
        return np.asarray(
            np.minimum(step * np.exp(1.5 * (acceptance - self._aim)), 1.3 if self.leapfrog_steps else 30)
        )
