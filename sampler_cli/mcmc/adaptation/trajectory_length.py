"""Tunes HMC's integration time by the change in squared distance from the centre of the draws.

The criterion follows ChEES (Hoffman, Radul and Sountsov, 2021). One long trial trajectory from each of many
draws shows that change at every length, and a length must gain enough of it to pay for its cost. Longer ones
would estimate means better, but more often strand a chain far out in a tail, where the step is unstable.

A sum over many coordinates hides a single slow one. So a few are watched alone, and trajectories are
lengthened for as long as the slowest of them gains enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.formula.ops import placeholder
from sampler_cli.formula.vectors import take, total
from sampler_cli.mcmc import hmc
from sampler_cli.mcmc.adaptation.schedule import SETTLED_AT
from sampler_cli.mcmc.hamiltonian import Hamiltonian
from sampler_cli.mcmc.hmc import SHORTEST_TRAJECTORY, SMALLEST_STEP
from sampler_cli.mcmc.integrators import DisplacementDynamics, PhasePoint, kinetic_energy, leapfrog
from sampler_cli.mcmc.metrics import Metric

_TRIALS_PER_CHAIN = 2  # so that the trials take about a fifth of the burn-in's gradients
_CHAINS_WHEN_CHEAP = 32


class TrialTrajectories:
    """Trajectories that are examined after every step."""

    def __init__(self, hamiltonian: Hamiltonian, watched: Array) -> None:
        self._watched = watched
        self._hamiltonian = hamiltonian
        metric, shape = hamiltonian.metric, (hamiltonian.dimension,)
        here = PhasePoint(placeholder(shape), placeholder(shape), placeholder(shape))
        step_size, centre = placeholder(), placeholder(shape)
        there = leapfrog(here, 1, DisplacementDynamics(metric, step_size), hamiltonian.gradient)
        energy = kinetic_energy(there.momentum) - hamiltonian.log_density(there.position)
        squared_distance = total(metric.whitened(there.position - centre) ** 2)
        fixed = (*hamiltonian.given, *metric, step_size, centre)
        self.loop = Loop(here, (), fixed, there, (energy, squared_distance, take(there.position, watched)))

    def gains(
        self,
        draws: Array,
        count: int,
        parameters: Sequence[Array],
        metric: Metric,
        step_size: Array,
        steps: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return means over `count` trials, weighted by acceptance, with a column for each number of steps.

        The first row is the change in squared distance. Each other is one less a watched autocorrelation.
        """
        points = draws[:, np.linspace(0, draws.shape[1] - 1, count).astype(int)]
        position = self._hamiltonian.moving(points)
        given = self._hamiltonian.given_arrays(points, *parameters)
        log_density, gradient = self._hamiltonian.evaluation(position, *given)
        # Each half of the trials takes its centre from the other. In many dimensions all would move away from
        # a centre that was fitted to their own starts, and half a period would seem best.
        medians = [np.median(half, axis=1) for half in np.hsplit(metric.whitened(position), 2)]
        centre = metric.coloured(np.repeat(np.column_stack(medians[::-1]), count // 2, axis=1))
        step_sizes = step_size * rng.uniform(SMALLEST_STEP, 1, position.shape[1])
        momentum = hmc.standard_momentum(position.shape, rng)
        _, (energies, squared_distances, watched) = self.loop.run(
            steps, (position, momentum, gradient), (), (*given, *metric.arrays, step_sizes, centre)
        )
        errors = energies - (np.square(momentum).sum(axis=0) / 2 - log_density)
        weights = np.nan_to_num(np.exp(-np.maximum(errors, 0)))
        changes = squared_distances - np.square(metric.whitened(position - centre)).sum(axis=0)
        variances = self._hamiltonian.moving(draws)[self._watched].var(axis=1, keepdims=True)
        jumps = np.square(watched - position[self._watched]) / (2 * variances)
        gains = np.concatenate([np.abs(changes)[:, None], jumps], axis=1)
        return np.asarray(np.nansum(gains * weights[:, None], axis=2).T / count)


@dataclass(frozen=True)
class TrajectoryLengthAdapter:
    # Shares of the burn-in. Each change of metric is soon followed by one, and the last sees the final step.
    update_at: tuple[float, ...] = (0.1, 0.2, 0.32, 0.5, 0.62, 0.78, 0.88, 1)
    # A standard normal target forgets its position after a time of π/2, and the jitter shortens trajectories.
    initial_length: float = 2.0
    shortest_length: float = 1.8
    most_steps: int = 256  # bounds the cost of a transition
    most_early_steps: int = 24  # long trajectories are wasted while the metric is still poor
    trials: int = 96  # an even number; on a cheap density they cost little more than one does
    trial_stretch: float = 2  # the trials run this much longer than the present length, so that it can grow
    # The criterion is divided by this power of the steps. At 1 it would be the gain for each gradient, which
    # ignores a transition's fixed cost and favours lengths that explore slow directions badly.
    cost_exponent: float = 0.3
    # The slowest coordinate's gain counts only until its autocorrelation has fallen by this much.
    enough_decorrelation: float = 0.7
    slowest_cost_exponent: float = 0.5

    @classmethod
    def affording(cls, chains: int) -> Self:
        """Return the adapter for a density on which this many chains cost little more than one.

        On a costly one the trials are few, and a gradient costs more than storing and diagnosing a draw.
        """
        trials = min(_TRIALS_PER_CHAIN * chains, cls.trials)
        if chains >= _CHAINS_WHEN_CHEAP:
            return cls(trials=trials)
        return cls(trials=trials, enough_decorrelation=0.5, slowest_cost_exponent=0.8)

    def steps_for(self, length: Array, step_size: Array, progress: float) -> float:
        """Return the most leapfrog steps in a trajectory, not yet rounded."""
        most = self.most_early_steps if 0 < progress < SETTLED_AT else self.most_steps
        return min(float(length / step_size), most)

    def update(
        self,
        length: Array,
        trial: TrialTrajectories,
        metric: Metric,
        step_size: Array,
        draws: Array,
        parameters: Sequence[Array],
        progress: float,
        rng: np.random.Generator,
    ) -> tuple[Array, int]:
        """Return the new length, and the number of gradient evaluations that it took."""
        steps = math.ceil(self.trial_stretch * self.steps_for(length, step_size, progress)) + 1
        gains = trial.gains(draws, self.trials, parameters, metric, step_size, steps, rng)
        sums = np.cumsum(np.pad(gains, ((0, 0), (1, 0))), axis=1)
        # Each candidate is scored by its mean over the jittered numbers of steps.
        candidates = np.arange(1, steps + 1)
        fewest = (SHORTEST_TRAJECTORY * candidates).astype(int)
        means = (sums[:, candidates] - sums[:, fewest]) / (candidates - fewest)
        slowest = np.minimum(means[1:].min(axis=0), self.enough_decorrelation)
        best = max(
            np.argmax(means[0] / candidates**self.cost_exponent),
            np.argmax(slowest / candidates**self.slowest_cost_exponent),
        )
        # The geometric mean with the old length damps the noise.
        damped = np.sqrt(candidates[best] * step_size * length)
        return np.maximum(damped, self.shortest_length), (steps + 1) * self.trials
