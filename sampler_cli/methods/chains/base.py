"""What all Markov chain methods share: their parameters, their start, and a kernel that moves them."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, NamedTuple, TypeVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole
from sampler_cli.errors import InvalidInput, at
from sampler_cli.methods.base import (
    BLOCK_WORK,
    AnyTarget,
    Block,
    Iterations,
    Method,
    Params,
    Run,
    State,
    Streams,
)
from sampler_cli.methods.chains import starts, teams
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.approximations import WeightedSample

_WINDOWS = 50
# What calling a density costs before it has computed anything, in numbers that take as long to compute.
_CALL_WORK, _UNKNOWN_CALL_WORK = 15_000, 8_000_000


class ChainParams(Params):
    iterations: Iterations = Field(10_000, description="Steps per chain, after the burn-in.")
    burn_in: Annotated[Whole, SweepRange((0, 10, 100, 1000, 10_000))] = Field(
        1000, ge=0, description="Steps per chain that are discarded first. All tuning happens here."
    )
    chains: Annotated[Whole, SweepRange((1, 4, 16, 64, 256))] = Field(
        32, ge=1, description="Chains, which advance together. Many cost little more than one."
    )
    thin: Annotated[Whole, SweepRange((1, 2, 5, 10, 50))] = Field(
        1, ge=1, description="Keep one step in this many."
    )
    start: Any = Field(
        None, description="A point, values by name, or a point per chain. Default: spread out."
    )


class KernelReport(NamedTuple):
    advice: str
    results: dict[str, Any] = {}
    checks: tuple[Check, ...] = ()
    extras: dict[str, Array] = {}
    notes: tuple[str, ...] = ()
    certain: frozenset[int] = frozenset()
    unreached: WeightedSample | None = None
    figures: tuple[str, ...] = ()


class Tally(NamedTuple):
    proposals: float
    accepted: float
    evaluations: float

    @property
    def acceptance_rate(self) -> float | None:
        return float(self.accepted / self.proposals) if self.proposals else None


class Kernel(ABC):
    """A transition that leaves the target unchanged. Its state holds its tuning and its counts."""

    adapts = False
    shortest_window = 10  # steps between adaptations
    effort = 1  # roughly, the evaluations in a step
    can_split = True  # its chains can advance apart

    def start(self, position: Array) -> State:
        return dict.fromkeys(Tally._fields, np.array(0.0))

    @abstractmethod
    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        """From positions shaped (dimension, chains), the next ones, shaped (dimension, chains, steps)."""

    def step(self, state: State, position: Array, streams: Streams) -> tuple[State, Array]:
        """One step, as part of another kernel."""
        state, points = self.run(state, position, streams, 1)
        return state, points[:, :, 0]

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        """After a window of burn-in, whose counts the state holds."""
        return state

    def adapted(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        """Acceptance is counted afresh for each window, and so for the draws that are kept."""
        state = self.adapt(state, points, streams, progress)
        return state | {
            name: np.array(0.0) for name in state if name.rpartition("/")[2] in ("proposals", "accepted")
        }

    def tally(self, state: State) -> Tally:
        return Tally(*(float(state[name]) for name in Tally._fields))

    def report(self, state: State, points: Array) -> KernelReport:
        return KernelReport("Raise `iterations`.")

    @property
    def warnings(self) -> list[str]:
        """What is known to be wrong before it runs."""
        return []


class Stepping(Kernel):
    """A kernel that has nothing to gain from taking many steps at once."""

    @abstractmethod
    def step(self, state: State, position: Array, streams: Streams) -> tuple[State, Array]: ...

    def run(self, state: State, position: Array, streams: Streams, steps: int) -> tuple[State, Array]:
        points = np.empty((*position.shape, steps))
        for step in range(steps):
            state, position = self.step(state, position, streams)
            points[:, :, step] = position
        return state, points


def counted(state: State, proposals: int, accepted: float, evaluations: int) -> State:
    return state | {
        "proposals": state["proposals"] + proposals,
        "accepted": state["accepted"] + accepted,
        "evaluations": state["evaluations"] + evaluations,
    }


def scan_order(scan: str, count: int, rng: np.random.Generator) -> Sequence[int]:
    return range(count) if scan == "systematic" or not count else rng.integers(count, size=count).tolist()


def never_moved(points: Array, rows: Iterable[int]) -> list[int]:
    """The rows that hold one value throughout all chains."""
    return [row for row in rows if points[row].min() == points[row].max()]


AnyChainParams = TypeVar("AnyChainParams", bound=ChainParams)


class ChainMethod(Method[AnyChainParams, AnyTarget]):
    is_composable = True  # its kernel keeps nothing for each chain

    def __init__(self, target: AnyTarget, params: AnyChainParams) -> None:
        super().__init__(target, params)
        self.thin = params.thin
        self.size *= params.thin if params.is_open_ended else 1
        if params.thin > self.size:
            raise InvalidInput(
                "`thin` is above `iterations`, so no draw would be kept. Lower it.", ("params", "thin")
            )
        with at("params", "start"):
            self.given_start = starts.read(params.start, target, params.chains)
        self.kernel = self.make_kernel(target, params, list(target.rows))

    @classmethod
    @abstractmethod
    def make_kernel(cls, target: AnyTarget, params: AnyChainParams, names: Sequence[str]) -> Kernel:
        """One that moves the named variables, and leaves the others."""

    @property
    def warnings(self) -> list[str]:
        return self.kernel.warnings

    @property
    def block_size(self) -> int:
        target, chains = self.target, self.params.chains
        work = chains * target.work_per_point + (
            _UNKNOWN_CALL_WORK if target.has_unknown_cost else _CALL_WORK
        )
        fitting = max(2**18 // (chains * target.dimension), 16)
        return max(min(fitting, BLOCK_WORK // (work * self.kernel.effort), 2**15), 1)

    @property
    def burn_in_windows(self) -> list[int]:
        length = max(
            min(self.params.burn_in // (_WINDOWS if self.kernel.adapts else 2), self.block_size),
            self.kernel.shortest_window,
        )
        whole, rest = divmod(self.params.burn_in, length)
        return [length + rest] + [length] * (whole - 1) if whole else [rest] * bool(rest)

    @property
    def steps(self) -> float:
        return (self.iterations + self.params.burn_in) * self.params.chains

    @property
    def expected_draws(self) -> float:
        return (self.iterations // self.thin + self.block_size) * self.params.chains

    def start(self, rng: np.random.Generator) -> State:
        position = starts.positions(self.given_start, self.target, self.params.chains, rng)
        return self.kernel.start(position) | {"position": position}

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        state, points = self.kernel.run(state, state["position"], streams, steps)
        return state | {"position": points[:, :, -1].copy()}, {"points": points}

    def in_teams(self, state: State) -> tuple[State, ...]:
        count = teams.count(self.params.chains, self.target.work_per_point) if self.kernel.can_split else 1
        return teams.split(state, count)

    def reunited(self, states: Sequence[State]) -> State:
        return teams.reunited(states)

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        return state | self.kernel.adapted(state, points, streams, progress)

    def finish(self, run: Run) -> Result:
        points = run.data["points"]
        report, tally = self.kernel.report(run.state, points), self.kernel.tally(run.state)
        return Result(
            Draws(
                points,
                "chains",
                starts.groups(self.params.chains),
                started_apart=self.given_start is None,
                certain=report.certain,
                unreached=report.unreached,
            ),
            int(tally.evaluations),
            tally.acceptance_rate,
            report.results,
            list(report.checks),
            run.burn_in | report.extras,
            report.advice,
            list(report.notes),
            figures=report.figures,
        )
