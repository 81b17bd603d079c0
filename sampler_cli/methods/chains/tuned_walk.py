"""The Gaussian random walk that tunes its own step."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.adaptation.random_walk import JumpDistanceAdapter, RandomWalkAdapter, WalkTuning
from sampler_cli.mcmc.metropolis import Walk
from sampler_cli.mcmc.proposals import correlated_increments
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.kernels import FIRST_RATE, MetropolisKernel, MetropolisState
from sampler_cli.methods.chains.subspace import Subspace
from sampler_cli.methods.chains.transition import KernelReport
from sampler_cli.targets.density import DensityTarget

_MANY_VARIABLES = 30  # a random walk's efficiency falls as 1 / dimension


class TunedWalkState(MetropolisState):
    tuning: WalkTuning


class TunedWalk(MetropolisKernel[TunedWalkState]):
    """Walks on the unconstrained scale, with a step that is learnt in burn-in and then frozen."""

    state_type = TunedWalkState
    adapts = True

    def __init__(self, target: DensityTarget, names: Sequence[str]) -> None:
        self.target = target
        self.unconstrained = unconstrained = target.unconstrained_for(names)
        self.walk = Walk(
            unconstrained.program,
            lambda points, values: target.excused(unconstrained.constrain(points), values),
        )
        self._subspace = Subspace(target, names)
        self.rows = self._subspace.rows
        self._is_fixed = ~np.isin(np.arange(target.dimension), target.rows_of(names))
        self._adapter = RandomWalkAdapter()
        self._jump_adapter = JumpDistanceAdapter()

    def start(self, position: Array) -> TunedWalkState:
        tuning = self._adapter.start(self._subspace.laplace_root())
        return TunedWalkState.starting(recent_rate=np.array(FIRST_RATE), tuning=tuning)

    def noise(self, state: TunedWalkState, rng: np.random.Generator, steps: int, chains: int) -> Array:
        return correlated_increments(
            state.tuning.root, self.rows, self.unconstrained.discrete, rng, steps, chains
        )

    def _unconstrained(self, position: Array) -> Array:
        return self.unconstrained.unconstrain(position)

    def _constrained(self, visited: Array, start: Array, position: Array) -> Array:
        """Transform the draws back. What has not moved repeats `position` to the last digit."""
        if self.unconstrained.is_identity:
            return visited
        stays = (visited == start).all(axis=0) | self._is_fixed.reshape(-1, *[1] * (visited.ndim - 1))
        return np.where(stays, position, self.unconstrained.constrain(visited))

    def adapt(
        self, state: TunedWalkState, points: Array, streams: Streams, progress: float
    ) -> TunedWalkState:
        draws = self.unconstrained.unconstrain(points)
        tuning = self._adapter.update(
            state.tuning, draws[self.rows], float(state.proposals), float(state.accepted), progress
        )
        if (
            progress >= 1
            and self.target.is_continuous
            and self._subspace.is_whole
            and not self.target.has_unknown_cost
        ):
            work = self.unconstrained.program.work_per_point
            tuning, evaluations = self._jump_adapter.update(
                tuning, draws, self.target.unconstrained_log_density, streams.moves, work
            )
            state = state.counted(evaluations=evaluations)
        return replace(state, tuning=tuning)

    def report(self, state: TunedWalkState, points: Array) -> KernelReport:
        if len(self.rows) > _MANY_VARIABLES or not self.target.is_continuous:
            advice = (
                "A random walk is slow on so many variables, or on discrete ones. Use gibbs, or raise"
                " `iterations`."
            )
        else:
            advice = (
                "Raise `iterations` and `burn_in`. If the target has modes far apart, set `sigma_q` to about"
                " their distance."
            )
        return KernelReport(advice, {"sigma_q": np.linalg.norm(state.tuning.root, axis=1).tolist()})
