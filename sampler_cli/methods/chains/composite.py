"""Kernels made of other kernels: one after another, or one picked at random."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, by_step
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.base import Kernel, Tally


class Composite(Kernel):
    """Each part's state is kept under its number: 0/step, 1/width."""

    def __init__(self, parts: Sequence[Kernel]) -> None:
        self.parts = parts
        self.adapts = any(part.adapts for part in parts)
        self.effort = sum(part.effort for part in parts)

    def split(self, state: State) -> list[State]:
        states: list[State] = [{} for _ in self.parts]
        for key, values in state.items():
            number, slash, name = key.partition("/")
            if slash:
                states[int(number)][name] = values
        return states

    def _joined(self, states: Sequence[State]) -> State:
        return {
            f"{number}/{name}": values
            for number, state in enumerate(states)
            for name, values in state.items()
        }

    def start(self, position: Array) -> State:
        return self._joined([part.start(position) for part in self.parts])

    @abstractmethod
    def sweep(self, states: list[State], position: Array, streams: Streams) -> Array:
        """One iteration. It replaces the states in the list."""

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        states, points = self.split(state), by_step(steps, position.shape)
        for step in range(steps):
            points[step] = position = self.sweep(states, position, streams)
        return self._joined(states), points.transpose(1, 2, 0)

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        pairs = zip(self.parts, self.split(state), strict=True)
        return self._joined([part.adapt(own, points, streams, progress) for part, own in pairs])

    @property
    def warnings(self) -> list[str]:
        return [warning for part in self.parts for warning in part.warnings]

    def tally(self, state: State) -> Tally:
        each = [part.tally(own) for part, own in zip(self.parts, self.split(state), strict=True)]
        return Tally(*np.sum(each, axis=0))


class Cycle(Composite):
    def sweep(self, states: list[State], position: Array, streams: Streams) -> Array:
        for number in self.order(streams.moves):
            states[number], position = self.parts[number].step(states[number], position, streams)
        return position

    def order(self, rng: np.random.Generator) -> Sequence[int]:
        return range(len(self.parts))


class Mixture(Composite):
    """Each chain picks a part for itself."""

    def __init__(self, parts: Sequence[Kernel], weights: Sequence[float]) -> None:
        super().__init__(parts)
        self._cumulative = np.cumsum(weights)[:-1] / sum(weights)

    def sweep(self, states: list[State], position: Array, streams: Streams) -> Array:
        picks = self._cumulative.searchsorted(streams.moves.random(position.shape[1]), side="right")
        moved = position.copy()
        for number, part in enumerate(self.parts):
            if len(chains := np.flatnonzero(picks == number)):
                states[number], moved[:, chains] = part.step(
                    states[number], position.take(chains, 1), streams
                )
        return moved
