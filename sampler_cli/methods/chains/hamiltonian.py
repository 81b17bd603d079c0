"""What HMC and NUTS share: moves on the unconstrained scale, with adapters for the step and the metric."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import field, replace
from types import MappingProxyType
from typing import Annotated, Any, TypeVar

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.adaptation.metric import MetricAdapter, MetricEstimate
from sampler_cli.mcmc.adaptation.schedule import SETTLED_AT, Window
from sampler_cli.mcmc.adaptation.step_size import StepSize, StepSizeAdapter
from sampler_cli.mcmc.hamiltonian import Hamiltonian, Transitions
from sampler_cli.mcmc.metrics import Metric, MetricInputs, affordable_rank
from sampler_cli.mcmc.state import Collected, Role, Shared, WindowCounter
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.centring import CentringAdapter, centring_note
from sampler_cli.methods.chains.divergences import divergence_report
from sampler_cli.methods.chains.subspace import Subspace
from sampler_cli.methods.chains.transition import Counts, Kernel, KernelReport, Statistic, Statistics
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.reparameterized import Reparameterized

DEFAULT_ACCEPTANCE = 0.85  # above the 0.65 that is best for a Gaussian, since real targets vary in curvature
_DIVERGENCES_KEPT = 300  # enough for a figure
# The metric learns from the last steps of each window, since each of their draws costs another gradient: from
# so many steps, or from more until there are so many draws.
_STEPS_LEARNT_FROM = 8
_DRAWS_LEARNT_FROM = 128
_NAMES_SUGGESTED = 6


class HamiltonianState(Counts):
    step_size: StepSize
    estimate: MetricEstimate
    progress: Shared  # the share of the burn-in that is done
    divergences: WindowCounter
    divergent_points: Collected  # where the first divergent trajectories began, unconstrained
    # None if the model is sampled as it is written. The metric is in the coordinates that it gives.
    centring: Annotated[Array | None, Role.SHARED] = field(default=None, kw_only=True)


AnyState = TypeVar("AnyState", bound=HamiltonianState)


class HamiltonianKernel(Kernel[AnyState]):
    name: str  # of the method, and of its update in Gibbs sampling
    needs_every_density = False  # along a trajectory, and not only at its end
    adapts = True
    shortest_window = 3
    effort = 30
    statistics = MappingProxyType({"divergences": Statistic.COUNT, "energy": Statistic.VALUE})

    def __init__(
        self,
        target: DensityTarget,
        names: Sequence[str],
        target_acceptance: float = DEFAULT_ACCEPTANCE,
        reparameterize: bool = False,
    ) -> None:
        _require_continuous(self.name, target, names)
        self.target = target
        self._coordinates = coordinates = Reparameterized(target, names, reparameterize)
        self.unconstrained = coordinates.written
        self._subspace = Subspace(target, names)
        rows = None if self._subspace.is_whole else self._subspace.rows
        self._rank = affordable_rank(len(self._subspace.rows), target.work_per_point)
        self._hamiltonian = Hamiltonian(
            coordinates.point,
            coordinates.log_density,
            rows,
            coordinates.inputs,
            rank=self._rank,
            together=self.needs_every_density,
        )
        self._centring_adapter = CentringAdapter(coordinates, self._hamiltonian)
        self._constrained_rows = target.rows_of(names)
        self._step_adapter = StepSizeAdapter(target_acceptance)
        self._metric_adapter = MetricAdapter()
        self._build_loops()

    @property
    def loops(self) -> list[Loop]:
        return [self._hamiltonian.evaluation]

    def _starting(self, position: Array, **own: Any) -> AnyState:
        """Return the first state, given the fields that a subclass adds."""
        root = self._subspace.laplace_root()
        state = self.state_type.starting(
            step_size=self._step_adapter.start(len(root)),
            estimate=self._metric_adapter.start(Metric.approximating(root, self._rank)),
            progress=np.array(0.0),
            divergences=np.array(0.0),
            divergent_points=np.empty((self.unconstrained.dimension, 0)),
            **own,
        )
        return self._recentred(state, self.unconstrained.unconstrain(position)[:, :, None])

    def inheriting(self, arrays: State, position: Array) -> AnyState:
        """Return a first state with the tuning that a Hamiltonian kernel has stored in these arrays."""
        earlier = HamiltonianState.from_arrays(arrays)
        return replace(
            self.start(position),
            step_size=self._step_adapter.following(earlier.step_size),
            estimate=self._metric_adapter.start(earlier.estimate.metric),
            centring=earlier.centring,
            progress=np.array(SETTLED_AT),
        )

    def _recentred(self, state: AnyState, points: Array) -> AnyState:
        """Choose the centring from unconstrained points. The moments behind the metric begin again."""
        if not self._coordinates.effects:
            return state
        centring, metric, gradients = self._centring_adapter.update(
            state.centring, state.estimate.metric, points
        )
        estimate = self._metric_adapter.start(metric)
        return replace(state.counted(evaluations=gradients), centring=centring, estimate=estimate)

    def _given(self, state: AnyState, coordinates: Array) -> tuple[Array, ...]:
        return self._hamiltonian.given_arrays(coordinates, *self._coordinates.arrays(state.centring))

    def restore(self, arrays: State) -> AnyState:
        state = super().restore(arrays)
        if (rank := state.estimate.metric.rank) != self._rank:  # an earlier release chose it
            self._rank = rank
            self._hamiltonian.metric = MetricInputs.of_rank(self._hamiltonian.dimension, rank)
            self._build_loops()
        return state

    @abstractmethod
    def _build_loops(self) -> None:
        """Build those of a subclass, for the present form of the metric."""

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
        """The energy is that in the coordinates that are sampled, with their log Jacobian."""
        hamiltonian = self._hamiltonian
        start = self._coordinates.from_unconstrained(self.unconstrained.unconstrain(position), state.centring)
        state, made, statistics = self._transitions(
            state, steps, hamiltonian.moving(start), self._given(state, start), streams
        )
        visited = hamiltonian.placed(made.positions.transpose(1, 2, 0), start)
        has_moved = (visited != start[:, :, None]).any(axis=0)
        visited = self._coordinates.to_unconstrained(visited, state.centring)
        divergent = made.divergent
        statistics |= {"divergences": divergent.T.astype(np.uint8), "energy": made.energies.T}
        divergent_points = np.hstack([state.divergent_points, visited.swapaxes(1, 2)[:, divergent]])
        state = replace(
            state.counted(divergent.size, made.accepted, made.gradients),
            step_size=self._step_adapter.observe(state.step_size, made.rejections),
            divergences=state.divergences + np.count_nonzero(divergent),
            divergent_points=divergent_points[:, :_DIVERGENCES_KEPT],
        )
        return state, self._constrained(visited, has_moved, position), statistics

    def _constrained(self, visited: Array, has_moved: Array, position: Array) -> Array:
        """Transform the draws back. One that has not moved repeats `position` to the last digit."""
        rows = self._constrained_rows
        points = np.repeat(position[:, :, None], visited.shape[2], axis=2)
        points[rows] = np.where(has_moved, self.unconstrained.constrain(visited)[rows], points[rows])
        return points

    def adapt(self, state: AnyState, points: Array, streams: Streams, progress: float) -> AnyState:
        window = Window(float(state.progress), progress)
        steps = max(_STEPS_LEARNT_FROM, _DRAWS_LEARNT_FROM // points.shape[1])
        latest = self.unconstrained.unconstrain(points[:, :, -steps:])
        draws = self._coordinates.from_unconstrained(latest, state.centring).reshape(len(latest), -1)
        state = replace(
            state,
            step_size=self._step_adapter.update(state.step_size, self._unstable_trajectories(state), window),
            progress=np.array(progress),
            divergent_points=np.empty((len(draws), 0)),
        )
        if self._metric_adapter.is_learning(window):
            positions = self._hamiltonian.moving(draws)
            _, gradients = self._hamiltonian.evaluation(positions, *self._given(state, draws))
            estimate = self._metric_adapter.observe(state.estimate, positions, gradients)
            if window.passes(self._metric_adapter.update_at):
                estimate = self._metric_adapter.update(estimate)
            state = replace(state.counted(evaluations=draws.shape[1]), estimate=estimate)
        # The last estimate of the metric is made in the final coordinates.
        if window.passes(self._metric_adapter.update_at[:-1]):
            state = self._recentred(state, latest)
            draws = self._coordinates.from_unconstrained(latest, state.centring).reshape(draws.shape)
        return self._adapt_trajectories(state, draws, window, streams)

    def _unstable_trajectories(self, state: AnyState) -> float:
        """How many in this window showed that the step is too long somewhere."""
        return float(state.divergences)

    def _adapt_trajectories(
        self, state: AnyState, draws: Array, window: Window, streams: Streams
    ) -> AnyState:
        """Tune what a subclass adds, from draws in its coordinates, once the step and the metric are set."""
        return state

    def report(self, state: AnyState, points: Array) -> KernelReport:
        count = int(state.divergences)
        weights = self._centring_adapter.weights(state.centring, points)
        results = {
            "step_size": float(state.step_size.value),
            "mass_matrix": state.estimate.metric.kind,
            "divergences": count,
            "reparameterized": list(weights),
        }
        aim = 1 - float(state.step_size.target_rejection)
        report = divergence_report(
            self.target, self._coordinates, count, float(state.proposals), state.divergent_points, aim
        )
        return report._replace(results=results, notes=(centring_note(weights),) if weights else ())


def _require_continuous(method: str, target: DensityTarget, names: Sequence[str]) -> None:
    if discrete := [name for name in names if target.discrete[target.rows[name]].any()]:
        updates = ", ".join(f"{name}: {method}" for name in names[:_NAMES_SUGGESTED] if name not in discrete)
        hint = f", with `updates: {{{updates}}}`" if updates else ""
        raise InvalidInput(
            f"{method} follows gradients, and {listed(discrete)} is discrete. Use gibbs{hint}.", ("method",)
        )
