"""The NUTS kernel, which also counts the depths of its trees."""

from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.adaptation.schedule import SETTLED_AT
from sampler_cli.mcmc.hamiltonian import Transitions
from sampler_cli.mcmc.nuts import Nuts
from sampler_cli.mcmc.state import WindowCounter
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.hamiltonian import HamiltonianKernel, HamiltonianState
from sampler_cli.methods.chains.transition import KernelReport, Statistic, Statistics
from sampler_cli.targets.density import DensityTarget

DEFAULT_DEPTH = 10  # as in Stan
_EARLY_DEPTH = 5  # long trajectories are wasted while the metric is still poor
_OFTEN_CUT_SHORT = 0.01  # a share of the trajectories; fewer cost little mixing
_OVERCOUNT = 10  # the graph counts ten doublings of ten leaves each, where ten leaves in all are usual


class NutsKernelState(HamiltonianState):
    doublings: WindowCounter
    leapfrog_steps: WindowCounter
    cut_short: WindowCounter
    unstable: WindowCounter


class NutsKernel(HamiltonianKernel[NutsKernelState]):
    name = "nuts"
    state_type = NutsKernelState
    needs_every_density = True
    statistics = MappingProxyType(
        {**HamiltonianKernel.statistics, "tree_depth": Statistic.VALUE, "n_steps": Statistic.VALUE}
    )

    def __init__(
        self, target: DensityTarget, names: Sequence[str], max_depth: int = DEFAULT_DEPTH, **shared: Any
    ) -> None:
        self._max_depth = max_depth
        super().__init__(target, names, **shared)

    def _build_loops(self) -> None:
        self._nuts = Nuts(self._hamiltonian, self._max_depth)

    @property
    def loops(self) -> list[Loop]:
        return [self._nuts.loop, *super().loops]

    def seconds_per_step(self, batch: int, compiled: bool) -> float:
        return super().seconds_per_step(batch, compiled) / _OVERCOUNT

    def start(self, position: Array) -> NutsKernelState:
        counters = ("doublings", "leapfrog_steps", "cut_short", "unstable")
        return self._starting(position, **{name: np.array(0.0) for name in counters})

    def _unstable_trajectories(self, state: NutsKernelState) -> float:
        return float(state.unstable)

    def _transitions(
        self, state: NutsKernelState, count: int, position: Array, given: Sequence[Array], streams: Streams
    ) -> tuple[NutsKernelState, Transitions, Statistics]:
        limit = _EARLY_DEPTH if 0 < state.progress < SETTLED_AT else self._max_depth
        made, trees = self._nuts.run(
            count, position, given, state.estimate.metric, state.step_size.value, limit, *streams
        )
        state = replace(
            state,
            doublings=state.doublings + trees.depths.sum(),
            leapfrog_steps=state.leapfrog_steps + trees.steps.sum(),
            cut_short=state.cut_short + np.count_nonzero(trees.cut_short),
            unstable=state.unstable + np.count_nonzero(trees.unstable),
        )
        statistics: Statistics = {
            "tree_depth": trees.depths.T.astype(np.uint8),
            "n_steps": trees.steps.T.astype(np.int32),
        }
        return state, made, statistics

    def report(self, state: NutsKernelState, points: Array) -> KernelReport:
        report = super().report(state, points)
        count = max(float(state.proposals), 1)
        results = {
            "mean_tree_depth": float(state.doublings) / count,
            "mean_leapfrog_steps": float(state.leapfrog_steps) / count,
            "max_depth_hits": int(state.cut_short),
        }
        notes = report.notes
        if (share := float(state.cut_short) / count) > _OFTEN_CUT_SHORT:
            notes += (
                f"Warning: {share:.0%} of the trajectories were cut short at a `max_depth` of"
                f" {self._max_depth}. That biases nothing, but the chains mix slowly. Raise `max_depth` or"
                " `burn_in`, or rewrite the model so that its unknowns are less closely tied.",
            )
        return report._replace(results=report.results | results, notes=notes)
