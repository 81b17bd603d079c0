"""Kernels made of other transitions: one after another, or one picked at random."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sampler_cli.arrays import Array, by_step
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.state import Record, under
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.transition import AnyTransition, Kernel, Statistic, Statistics, Totals

# Steps the numbered part from the given positions, which are those of the given chains.
StepPart = Callable[[int, Array, Array | slice], Array]
_ALL_CHAINS = slice(None)


class CompositeState(Record):
    parts: tuple[Record, ...]


class Composite(Kernel[CompositeState]):
    """Its statistics are its parts' counts, added up over each step."""

    def __init__(self, parts: Sequence[AnyTransition]) -> None:
        self.parts = parts
        self.adapts = any(part.adapts for part in parts)
        self.effort = sum(part.effort for part in parts)
        self._with_statistics = {
            number: part for number, part in enumerate(parts) if isinstance(part, Kernel) and part.statistics
        }
        self.statistics = {
            name: kind
            for part in self._with_statistics.values()
            for name, kind in part.statistics.items()
            if kind is Statistic.COUNT
        }

    def start(self, position: Array) -> CompositeState:
        return CompositeState(tuple(part.start(position) for part in self.parts))

    def restore(self, arrays: State) -> CompositeState:
        return CompositeState(
            tuple(part.restore(under(arrays, number)) for number, part in enumerate(self.parts))
        )

    def with_states(self, state: CompositeState) -> Iterator[tuple[AnyTransition, Any]]:
        return zip(self.parts, state.parts, strict=True)

    @abstractmethod
    def sweep(self, step_part: StepPart, position: Array, rng: np.random.Generator) -> Array:
        """Make one iteration, and return the new positions."""

    def run(
        self, state: CompositeState, position: Array, streams: Streams, steps: int
    ) -> tuple[CompositeState, Array]:
        return self._run(state, position, streams, steps, {})[:2]

    def run_recording(
        self, state: CompositeState, position: Array, streams: Streams, steps: int, recorded: int
    ) -> tuple[CompositeState, Array, Array]:
        """Each proposal of a part is a record, so the records of a cycle share their step's number."""
        state, points, records = self._run(state, position, streams, steps, {}, recorded)
        return state, points, np.concatenate(records)

    def run_with_statistics(
        self, state: CompositeState, position: Array, streams: Streams, steps: int
    ) -> tuple[CompositeState, Array, Statistics]:
        statistics = {name: np.zeros((position.shape[1], steps), np.uint8) for name in self.statistics}
        return *self._run(state, position, streams, steps, statistics)[:2], statistics

    def _run(
        self,
        state: CompositeState,
        position: Array,
        streams: Streams,
        steps: int,
        statistics: Statistics,
        recorded: int = 0,
    ) -> tuple[CompositeState, Array, list[Array]]:
        """Take the steps, record the first of them, and fill in `statistics` unless it is empty."""
        states = list(state.parts)
        records: list[Array] = []

        def step_part(number: int, start: Array, chains: Array | slice) -> Array:
            if step < recorded and (isinstance(chains, slice) or chains[0] == 0):
                kernel = self.parts[number]
                assert isinstance(kernel, Kernel)
                states[number], moved, made = kernel.step_recording(states[number], start, streams)
                made["step"] = step + 1
                records.append(made)
                return moved
            if not (statistics and number in self._with_statistics):
                states[number], moved = self.parts[number].step(states[number], start, streams)
                return moved
            part = self._with_statistics[number]
            states[number], own_points, own = part.run_with_statistics(states[number], start, streams, 1)
            for name in statistics.keys() & own:
                statistics[name][chains, step] += own[name][:, 0]
            return own_points[:, :, 0]

        points = by_step(steps, position.shape)
        for step in range(steps):
            points[step] = position = self.sweep(step_part, position, streams.moves)
        return CompositeState(tuple(states)), points.transpose(1, 2, 0), records

    def adapt(
        self, state: CompositeState, points: Array, streams: Streams, progress: float
    ) -> CompositeState:
        pairs = self.with_states(state)
        return CompositeState(tuple(part.adapt(own, points, streams, progress) for part, own in pairs))

    @property
    def _worth_compiling(self) -> list[AnyTransition]:
        """A part is called for one step at a time, which hides the call only if it evaluates many times."""
        return [part for part in self.parts if part.effort > 1 and part.loops]

    @property
    def loops(self) -> list[Loop]:
        return [loop for part in self._worth_compiling for loop in part.loops]

    def seconds_per_step(self, batch: int, compiled: bool) -> float:
        return sum(part.seconds_per_step(batch, compiled) for part in self._worth_compiling)

    @property
    def warnings(self) -> list[str]:
        return [warning for part in self.parts for warning in part.warnings]

    def totals(self, state: CompositeState) -> Totals:
        return Totals(*np.sum([part.totals(own) for part, own in self.with_states(state)], axis=0))


class Cycle(Composite):
    def sweep(self, step_part: StepPart, position: Array, rng: np.random.Generator) -> Array:
        for number in self.order(rng):
            position = step_part(number, position, _ALL_CHAINS)
        return position

    def order(self, rng: np.random.Generator) -> Sequence[int]:
        return range(len(self.parts))


class Mixture(Composite):
    """Each chain picks a part for itself."""

    def __init__(self, parts: Sequence[AnyTransition], weights: Sequence[float]) -> None:
        super().__init__(parts)
        self._cumulative = np.cumsum(weights)[:-1] / sum(weights)

    def sweep(self, step_part: StepPart, position: Array, rng: np.random.Generator) -> Array:
        picks = self._cumulative.searchsorted(rng.random(position.shape[1]), side="right")
        moved = position.copy()
        for number in range(len(self.parts)):
            if len(chains := np.flatnonzero(picks == number)):
                moved[:, chains] = step_part(number, position.take(chains, 1), chains)
        return moved
