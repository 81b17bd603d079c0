"""What a Markov transition is: its state, its steps, its adaptation and its report."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from enum import Enum, auto
from types import MappingProxyType
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.compiled import support
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.state import Counter, Record, WindowCounter
from sampler_cli.methods.base import State, Streams
from sampler_cli.result import Check
from sampler_cli.targets.approximations import WeightedSample

Statistics = dict[str, Array]  # by name, each shaped (chains, steps)


class Statistic(Enum):
    """The kind of a statistic that a kernel gives for each step."""

    COUNT = auto()  # of events, so it is added up over a composite's parts, and is never thinned
    VALUE = auto()  # describes the draw, unless another kernel moves it too


class KernelReport(NamedTuple):
    advice: str
    results: dict[str, Any] = {}
    checks: tuple[Check, ...] = ()
    extras: dict[str, Array] = {}
    notes: tuple[str, ...] = ()
    certain: frozenset[int] = frozenset()
    unreached: WeightedSample | None = None
    figures: tuple[str, ...] = ()


class Totals(NamedTuple):
    proposals: float
    accepted: float
    evaluations: float

    @property
    def acceptance_rate(self) -> float | None:
        return float(self.accepted / self.proposals) if self.proposals else None


class Counts(Record):
    """The state of a kernel that tunes nothing, and the base of the others' states."""

    proposals: WindowCounter
    accepted: WindowCounter
    evaluations: Counter

    @classmethod
    def starting(cls, **others: Any) -> Self:
        """Return a state with these counts at zero, and the other fields as given."""
        return cls(np.array(0.0), np.array(0.0), np.array(0.0), **others)

    def counted(self, proposals: int = 0, accepted: float = 0, evaluations: int = 0) -> Self:
        # This runs in every Gibbs update, where `dataclasses.replace` would be too slow.
        state = object.__new__(type(self))
        state.__dict__.update(
            self.__dict__,
            proposals=self.proposals + proposals,
            accepted=self.accepted + accepted,
            evaluations=self.evaluations + evaluations,
        )
        return state


AnyState = TypeVar("AnyState", bound=Record)


class Transition(ABC, Generic[AnyState]):
    """A step that leaves the target invariant. Its state holds its tuning and its counts."""

    state_type: type[AnyState]
    adapts = False
    effort = 1  # roughly, the evaluations in a step

    @abstractmethod
    def start(self, position: Array) -> AnyState: ...

    def restore(self, arrays: State) -> AnyState:
        return self.state_type.from_arrays(arrays)

    @abstractmethod
    def step(self, state: AnyState, position: Array, streams: Streams) -> tuple[AnyState, Array]:
        """Take one step from positions shaped (dimension, chains), as part of a cycle or a mixture."""

    def adapt(self, state: AnyState, points: Array, streams: Streams, progress: float) -> AnyState:
        """Tune after a window of burn-in, from the draws of all chains or, if they are very many, of some.

        The caller then sets the window counters back to zero.
        """
        return state

    def totals(self, state: AnyState) -> Totals:
        assert isinstance(state, Counts)
        return Totals(float(state.proposals), float(state.accepted), float(state.evaluations))

    def report(self, state: AnyState, points: Array) -> KernelReport:
        return KernelReport("Raise `iterations`.")

    @property
    def loops(self) -> list[Loop]:
        """The inner loops that the compiled back end can take over, with the main one first."""
        return []

    def seconds_per_step(self, batch: int, compiled: bool) -> float:
        """A rough count of the time in those loops."""
        return support.seconds_per_step(self.loops[0].body, batch, compiled)

    @property
    def warnings(self) -> list[str]:
        """What is known to be wrong before it runs."""
        return []


class Kernel(Transition[AnyState]):
    """A transition that can take many steps at once, and so can be the whole of a method."""

    shortest_window = 10  # steps between adaptations
    statistics: Mapping[str, Statistic] = MappingProxyType({})  # those that it can give for each draw
    records_steps = False  # it makes only Metropolis-Hastings steps, and has `run_recording`

    @abstractmethod
    def run(self, state: AnyState, position: Array, streams: Streams, steps: int) -> tuple[AnyState, Array]:
        """From positions shaped (dimension, chains), return the next ones: (dimension, chains, steps)."""

    def run_with_statistics(
        self, state: AnyState, position: Array, streams: Streams, steps: int
    ) -> tuple[AnyState, Array, Statistics]:
        """Make the same draws as `run`, and return the kernel's `statistics` for each."""
        return *self.run(state, position, streams, steps), {}

    def step(self, state: AnyState, position: Array, streams: Streams) -> tuple[AnyState, Array]:
        state, points = self.run(state, position, streams, 1)
        return state, points[:, :, 0]

    def run_recording(
        self, state: AnyState, position: Array, streams: Streams, steps: int, recorded: int
    ) -> tuple[AnyState, Array, Array]:
        """Make the same draws as `run`, and return `step_records` of the first chain's first steps."""
        raise NotImplementedError

    def step_recording(
        self, state: AnyState, position: Array, streams: Streams
    ) -> tuple[AnyState, Array, Array]:
        """Make the same draws as `step`, and return the first chain's `step_records`."""
        state, points, records = self.run_recording(state, position, streams, 1, 1)
        return state, points[:, :, 0], records


class CountingTransition(Transition[Counts]):
    """A transition whose state is only its counts."""

    state_type = Counts

    def start(self, position: Array) -> Counts:
        return Counts.starting()


class CountingKernel(CountingTransition, Kernel[Counts]):
    """A kernel whose state is only its counts."""


AnyTransition = Transition[Any]
AnyKernel = Kernel[Any]


def scan_order(scan: str, count: int, rng: np.random.Generator) -> Sequence[int]:
    return range(count) if scan == "systematic" or not count else rng.integers(count, size=count).tolist()


def never_moved(points: Array, rows: Iterable[int]) -> list[int]:
    """Return the rows that hold one value throughout all chains."""
    return [row for row in rows if points[row].min() == points[row].max()]
