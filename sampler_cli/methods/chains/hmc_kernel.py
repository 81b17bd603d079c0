"""The HMC kernel, which also tunes the length of its trajectories."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.adaptation.schedule import Window
from sampler_cli.mcmc.adaptation.trajectory_length import TrajectoryLengthAdapter, TrialTrajectories
from sampler_cli.mcmc.hamiltonian import Transitions
from sampler_cli.mcmc.hmc import Hmc
from sampler_cli.mcmc.state import Shared
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.affordable import affordable_chains
from sampler_cli.methods.chains.hamiltonian import HamiltonianKernel, HamiltonianState
from sampler_cli.methods.chains.transition import KernelReport, Statistics

_MOST_WATCHED = 12  # among more, the slowest would be so by chance


class HmcKernelState(HamiltonianState):
    length: Shared  # the longest integration time


class HmcKernel(HamiltonianKernel[HmcKernelState]):
    name = "hmc"
    state_type = HmcKernelState

    def _build_loops(self) -> None:
        self._hmc = Hmc(self._hamiltonian)
        self._trial = TrialTrajectories(self._hamiltonian, self._watched_rows())
        self._length_adapter = TrajectoryLengthAdapter.affording(
            affordable_chains(self.target.work_per_point)
        )

    def _watched_rows(self) -> Array:
        """Those of the shortest variables, since a model's slowest unknowns are mostly its shared ones."""
        sizes = np.zeros(self.unconstrained.dimension)
        for rows in self.unconstrained.rows.values():
            sizes[rows] = len(sizes[rows])
        return np.argsort(self._hamiltonian.moving(sizes), kind="stable")[:_MOST_WATCHED]

    @property
    def loops(self) -> list[Loop]:
        return [self._hmc.loop, *super().loops, self._trial.loop]

    def start(self, position: Array) -> HmcKernelState:
        return self._starting(position, length=np.array(self._length_adapter.initial_length))

    def inheriting(self, arrays: State, position: Array) -> HmcKernelState:
        state = super().inheriting(arrays, position)
        return replace(state, length=arrays.get("length", state.length))

    def _most_steps(self, state: HmcKernelState) -> float:
        return self._length_adapter.steps_for(state.length, state.step_size.value, float(state.progress))

    def _transitions(
        self, state: HmcKernelState, count: int, position: Array, given: Sequence[Array], streams: Streams
    ) -> tuple[HmcKernelState, Transitions, Statistics]:
        metric, step_size = state.estimate.metric, state.step_size.value
        made = self._hmc.run(count, position, given, metric, step_size, self._most_steps(state), *streams)
        return state, made, {}

    def _adapt_trajectories(
        self, state: HmcKernelState, draws: Array, window: Window, streams: Streams
    ) -> HmcKernelState:
        if not window.passes(self._length_adapter.update_at):
            return state
        length, evaluations = self._length_adapter.update(
            state.length,
            self._trial,
            state.estimate.metric,
            state.step_size.value,
            draws,
            self._coordinates.arrays(state.centring),
            window.end,
            streams.moves,
        )
        return replace(state.counted(evaluations=evaluations), length=length)

    def report(self, state: HmcKernelState, points: Array) -> KernelReport:
        report = super().report(state, points)
        steps = math.ceil(self._most_steps(state))
        return report._replace(results=report.results | {"leapfrog_steps": steps})
