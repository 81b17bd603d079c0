"""What HMC and NUTS share: moves on the unconstrained scale, with adapters for the step and the metric."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, TypeVar

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.adaptation.metric import MetricAdapter, MetricEstimate
from sampler_cli.mcmc.adaptation.schedule import Window
from sampler_cli.mcmc.adaptation.step_size import StepSize, StepSizeAdapter
from sampler_cli.mcmc.hamiltonian import Hamiltonian, Transitions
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


class HamiltonianState(Counts):
    step_size: StepSize
    estimate: MetricEstimate
    progress: Shared  # the share of the burn-in that is done
    divergences: WindowCounter
    divergent_points: Collected  # where the first divergent trajectories began, unconstrained


AnyState = TypeVar("AnyState", bound=HamiltonianState)


class HamiltonianKernel(Kernel[AnyState]):
    name: str  # of the method, and of its update in Gibbs sampling
    adapts = True
    shortest_window = 3
    effort = 30
    statistics = MappingProxyType({"divergences": Statistic.COUNT, "energy": Statistic.VALUE})

    def __init__(
        self, target: DensityTarget, names: Sequence[str], target_acceptance: float = DEFAULT_ACCEPTANCE
    ) -> None:
        _require_continuous(self.name, target, names)
        self.target = target
        self.unconstrained = target.unconstrained_for(names)
        self._subspace = Subspace(target, names)
        rows = None if self._subspace.is_whole else self._subspace.rows
        self._hamiltonian = Hamiltonian(self.unconstrained.point, self.unconstrained.log_density, rows)
        self._constrained_rows = target.rows_of(names)
        self._step_adapter = StepSizeAdapter(target_acceptance)
        self._metric_adapter = MetricAdapter()

    @property
    def loops(self) -> list[Loop]:
        return [self._hamiltonian.evaluation]

    def _starting(self, **own: Any) -> AnyState:
        """Return the first state, given the fields that a subclass adds."""
        root = self._subspace.laplace_root()
        return self.state_type.starting(
            step_size=self._step_adapter.start(len(root)),
            estimate=self._metric_adapter.start(Metric.approximating(root)),
            progress=np.array(0.0),
            divergences=np.array(0.0),
            divergent_points=np.empty((self.unconstrained.dimension, 0)),
            **own,
        )

    @abstractmethod
    def _transitions(
        self, state: AnyState, count: int, position: Array, given: Sequence[Array], streams: Streams
    ) -> tuple[AnyState, Transitions, Statistics]:
        """Move the unconstrained positions. The state and the statistics gain only what a subclass adds."""

    def run(self, state: AnyState, position: Array, streams: Streams, steps: int) -> tuple[AnyState, Array]:
        return self.run_with_statistics(state, position, streams, steps)[:2]

    def run_with_statistics(
        self, state: AnyState, position: Array, streams: Streams, steps: int
    ) -> tuple[AnyState, Array, Statistics]:
        """The energy is that on the unconstrained scale, with the log Jacobian."""
        hamiltonian = self._hamiltonian
        start = self.unconstrained.unconstrain(position)
        state, made, statistics = self._transitions(
            state, steps, hamiltonian.moving(start), hamiltonian.given_arrays(start), streams
        )
        visited = hamiltonian.placed(made.positions.transpose(1, 2, 0), start)
        divergent = made.divergent
        statistics |= {"divergences": divergent.T.astype(np.uint8), "energy": made.energies.T}
        divergent_points = np.hstack([state.divergent_points, visited.swapaxes(1, 2)[:, divergent]])
        state = replace(
            state.counted(divergent.size, made.accepted, made.gradients),
            step_size=self._step_adapter.observe(state.step_size, made.rejections),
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

    def adapt(self, state: AnyState, points: Array, streams: Streams, progress: float) -> AnyState:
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
        return self._adapt_trajectories(state, draws, window, streams)

    def _adapt_trajectories(
        self, state: AnyState, draws: Array, window: Window, streams: Streams
    ) -> AnyState:
        """Tune what a subclass adds, from unconstrained draws, once the step size and the metric are set."""
        return state

    def report(self, state: AnyState, points: Array) -> KernelReport:
        count = int(state.divergences)
        results = {
            "step_size": float(state.step_size.value),
            "mass_matrix": "dense" if state.estimate.metric.is_dense else "diagonal",
            "divergences": count,
        }
        report = divergence_report(
            self.target, self.unconstrained, count, float(state.proposals), state.divergent_points
        )
        return report._replace(results=results)


def _require_continuous(method: str, target: DensityTarget, names: Sequence[str]) -> None:
    if discrete := [name for name in names if target.discrete[target.rows[name]].any()]:
        updates = ", ".join(f"{name}: {method}" for name in names[:_NAMES_SUGGESTED] if name not in discrete)
        hint = f", with `updates: {{{updates}}}`" if updates else ""
        raise InvalidInput(
            f"{method} follows gradients, and {listed(discrete)} is discrete. Use gibbs{hint}.", ("method",)
        )
