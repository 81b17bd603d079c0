"""The HMC kernel: transitions on the unconstrained scale, with adapters for the step, length and metric."""

import math
from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.adaptation.metric import MetricAdapter, MetricEstimate
from sampler_cli.mcmc.adaptation.schedule import Window
from sampler_cli.mcmc.adaptation.step_size import StepSize, StepSizeAdapter
from sampler_cli.mcmc.adaptation.trajectory_length import TrajectoryLengthAdapter, TrialTrajectories
from sampler_cli.mcmc.hamiltonian import Hamiltonian, is_divergent
from sampler_cli.mcmc.hmc import Hmc
from sampler_cli.mcmc.metrics import Metric
from sampler_cli.mcmc.state import Collected, Shared, WindowCounter
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.divergences import divergence_report
from sampler_cli.methods.chains.subspace import Subspace
from sampler_cli.methods.chains.transition import Counts, Kernel, KernelReport, Statistic, Statistics
from sampler_cli.targets.density import DensityTarget

DEFAULT_ACCEPTANCE = 0.85  # above the 0.65 that is best for a Gaussian, since real targets vary in curvature
_DIVERGENCES_KEPT = 300  # enough for a figure
_STEPS_LEARNT_FROM = 8  # the last of each window, since each of their draws costs another gradient
_NAMES_SUGGESTED = 6


class HmcKernelState(Counts):
    step_size: StepSize
    estimate: MetricEstimate
    length: Shared  # the longest integration time
    progress: Shared  # the share of the burn-in that is done
    divergences: WindowCounter
    divergent_points: Collected  # where the first divergent trajectories began, unconstrained


class HmcKernel(Kernel[HmcKernelState]):
    state_type = HmcKernelState
    adapts = True
    shortest_window = 3
    effort = 30
    statistics = MappingProxyType({"divergences": Statistic.COUNT, "energy": Statistic.VALUE})

    def __init__(
        self, target: DensityTarget, names: Sequence[str], target_acceptance: float = DEFAULT_ACCEPTANCE
    ) -> None:
        _require_continuous(target, names)
        self.target = target
        self.unconstrained = target.unconstrained_for(names)
        self._subspace = Subspace(target, names)
        rows = None if self._subspace.is_whole else self._subspace.rows
        self._hamiltonian = Hamiltonian(self.unconstrained.point, self.unconstrained.log_density, rows)
        self._hmc = Hmc(self._hamiltonian)
        self._trial = TrialTrajectories(self._hamiltonian)
        self._constrained_rows = target.rows_of(names)
        self._step_adapter = StepSizeAdapter(target_acceptance)
        self._length_adapter = TrajectoryLengthAdapter()
        self._metric_adapter = MetricAdapter()

    @property
    def loops(self) -> list[Loop]:
        return [self._hmc.loop, self._hamiltonian.evaluation, self._trial.loop]

    def start(self, position: Array) -> HmcKernelState:
        root = self._subspace.laplace_root()
        return HmcKernelState.starting(
            step_size=self._step_adapter.start(len(root)),
            estimate=self._metric_adapter.start(Metric.approximating(root)),
            length=np.array(self._length_adapter.initial_length),
            progress=np.array(0.0),
            divergences=np.array(0.0),
            divergent_points=np.empty((self.unconstrained.dimension, 0)),
        )

    def _most_steps(self, state: HmcKernelState) -> float:
        return self._length_adapter.steps_for(state.length, state.step_size.value, float(state.progress))

    def run(
        self, state: HmcKernelState, position: Array, streams: Streams, steps: int
    ) -> tuple[HmcKernelState, Array]:
        return self.run_with_statistics(state, position, streams, steps)[:2]

    def run_with_statistics(
        self, state: HmcKernelState, position: Array, streams: Streams, steps: int
    ) -> tuple[HmcKernelState, Array, Statistics]:
        """The energy is that on the unconstrained scale, with the log Jacobian."""
        hamiltonian = self._hamiltonian
        start = self.unconstrained.unconstrain(position)
        made = self._hmc.run(
            steps,
            hamiltonian.moving(start),
            hamiltonian.given_arrays(start),
            state.estimate.metric,
            state.step_size.value,
            self._most_steps(state),
            *streams,
        )
        visited = hamiltonian.placed(made.positions.transpose(1, 2, 0), start)
        errors = made.energy_errors
        divergent = is_divergent(errors)
        statistics = {"divergences": divergent.T.astype(np.uint8), "energy": made.energies.T}
        accepted = int(np.count_nonzero(made.accepted))
        divergent_points = np.hstack([state.divergent_points, visited.swapaxes(1, 2)[:, divergent]])
        state = replace(
            state.counted(errors.size, accepted, made.gradients),
            step_size=self._step_adapter.observe(state.step_size, errors),
            divergences=state.divergences + np.count_nonzero(divergent),
            divergent_points=divergent_points[:, :_DIVERGENCES_KEPT],
        )
        return state, self._constrained(visited, start, position), statistics

    def _constrained(self, visited: Array, start: Array, position: Array) -> Array:
        """Transform the draws back. One that has not moved repeats `position` to the last digit."""
        rows = self._constrained_rows
        points = np.repeat(position[:, :, None], visited.shape[2], axis=2)
        has_moved = (visited != start[:, :, None]).any(axis=0)
        points[rows] = np.where(has_moved, self.unconstrained.constrain(visited)[rows], points[rows])
        return points

    def adapt(
        self, state: HmcKernelState, points: Array, streams: Streams, progress: float
    ) -> HmcKernelState:
        window = Window(float(state.progress), progress)
        latest = self.unconstrained.unconstrain(points[:, :, -_STEPS_LEARNT_FROM:])
        draws = latest.reshape(len(latest), -1)
        state = replace(
            state,
            step_size=self._step_adapter.update(state.step_size, float(state.divergences), window),
            progress=np.array(progress),
            divergent_points=np.empty((len(draws), 0)),
        )
        if self._metric_adapter.is_learning(progress):
            positions = self._hamiltonian.moving(draws)
            _, gradients = self._hamiltonian.evaluation(positions, *self._hamiltonian.given_arrays(draws))
            estimate = self._metric_adapter.observe(state.estimate, positions, gradients)
            if window.passes(self._metric_adapter.update_at):
                estimate = self._metric_adapter.update(estimate)
            state = replace(state.counted(evaluations=draws.shape[1]), estimate=estimate)
        if window.passes(self._length_adapter.update_at):
            length, evaluations = self._length_adapter.update(
                state.length,
                self._trial,
                state.estimate.metric,
                state.step_size.value,
                draws,
                progress,
                streams.moves,
            )
            state = replace(state.counted(evaluations=evaluations), length=length)
        return state

    def report(self, state: HmcKernelState, points: Array) -> KernelReport:
        count = int(state.divergences)
        results = {
            "step_size": float(state.step_size.value),
            "leapfrog_steps": math.ceil(self._most_steps(state)),
            "mass_matrix": "dense" if state.estimate.metric.is_dense else "diagonal",
            "divergences": count,
        }
        report = divergence_report(
            self.target, self.unconstrained, count, float(state.proposals), state.divergent_points
        )
        return report._replace(results=results)


def _require_continuous(target: DensityTarget, names: Sequence[str]) -> None:
    if discrete := [name for name in names if target.discrete[target.rows[name]].any()]:
        updates = ", ".join(f"{name}: hmc" for name in names[:_NAMES_SUGGESTED] if name not in discrete)
        hint = f", with `updates: {{{updates}}}`" if updates else ""
        raise InvalidInput(
            f"hmc follows gradients, and {listed(discrete)} is discrete. Use gibbs{hint}.", ("method",)
        )
