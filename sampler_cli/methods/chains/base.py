"""What all Markov chain methods share: their parameters, their start, and a kernel that moves them."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula.backends.compiled.support import WIDEST
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.mcmc.state import PerChain, Record, Role
from sampler_cli.mcmc.steps import with_rows
from sampler_cli.methods.base import (
    BLOCK_WORK,
    STATISTICS,
    AnyTarget,
    Block,
    Iterations,
    Method,
    Params,
    Run,
    State,
    Streams,
)
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.transition import AnyKernel, Statistic, Statistics
from sampler_cli.methods.steps import RECORDED_STEPS, recorded_rows, with_steps
from sampler_cli.result import Draws, Result

_WINDOWS = 50  # of a burn-in that adapts; each ends with an update of the tuning
# What calling a density costs before it has computed anything, in numbers that take as long to compute.
_CALL_WORK = 15_000
_UNKNOWN_CALL_WORK = 8_000_000
# A block's draws fit in the cache, unless that would leave too few steps to hide the block's own cost.
_BLOCK_NUMBERS = 2**18
_FEWEST_STEPS = 16
_MOST_STEPS = 2**15
_MOST_BLOCK_NUMBERS = 2**22  # since a block is copied several times, unless one step alone has more
# A smaller shard would spend more on calling NumPy than on its arithmetic.
_LEAST_SHARD_WORK = 2**15
_FEWEST_SHARD_CHAINS = 4
_MOST_SHARDS = 16
# Machine code moves a vector of chains at a time, and takes a whole block in one call.
_MOST_IDLE_LANES = 0.15  # as a share of those that the chains would fill as one shard
# In a shard's block: a few milliseconds, beside its fixed cost of a fifth of one.
_LEAST_COMPILED_WORK = 2**22

BURN_IN_DESCRIPTION = "Steps per chain that are discarded first. All tuning happens here."
OPEN_ENDED_DESCRIPTION = (
    "Steps per chain, after the burn-in. If it is not given, the run starts with the default and continues"
    " until it reaches `ess`."
)


class ChainParams(Params):
    iterations: Iterations = Field(10_000, description="Steps per chain, after the burn-in.")
    burn_in: Annotated[Whole, SweepRange((0, 10, 100, 1000, 10_000))] = Field(
        1000, ge=0, description=BURN_IN_DESCRIPTION
    )
    chains: Annotated[Whole, SweepRange((1, 4, 16, 64, 256))] = Field(
        32, ge=1, description="The number of chains. They are vectorised, so many cost little more than one."
    )
    thin: Annotated[Whole, SweepRange((1, 2, 5, 10, 50))] = Field(
        1, ge=1, description="Keep one step in this many."
    )
    start: Any = Field(
        None,
        description=(
            "Where the chains start: a point, values by name, or a point per chain. Default: dispersed."
        ),
    )


class ChainState(Record):
    position: PerChain
    kernel: Record
    # The first chain's `step_records`. None if the kernel makes none, or an earlier release began the run.
    first_steps: Annotated[Array | None, Role.SHARED] = None


AnyChainParams = TypeVar("AnyChainParams", bound=ChainParams)


def _vectors(chains: int, shards: int) -> int:
    """The vectors that the chains take up, when they are dealt evenly among the shards."""
    return sum(math.ceil((chains + shard) // shards / WIDEST) for shard in range(shards))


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
    def make_kernel(cls, target: AnyTarget, params: AnyChainParams, names: Sequence[str]) -> AnyKernel:
        """Return a kernel that moves the named variables, and holds the others fixed."""

    @property
    def loops(self) -> list[Loop]:
        return self.kernel.loops

    @property
    def batch(self) -> int:
        return self.params.chains

    def seconds_in_loops(self, compiled: bool) -> float:
        return (self.iterations + self.params.burn_in) * self.kernel.seconds_per_step(self.batch, compiled)

    @property
    def warnings(self) -> list[str]:
        return self.kernel.warnings

    @property
    def unthinned(self) -> list[str]:
        return [STATISTICS + name for name, kind in self.kernel.statistics.items() if kind is Statistic.COUNT]

    @property
    def block_size(self) -> int:
        target = self.target
        chains = self.params.chains
        work = chains * target.work_per_point + (
            _UNKNOWN_CALL_WORK if target.has_unknown_cost else _CALL_WORK
        )
        numbers = chains * target.dimension
        fitting = min(max(_BLOCK_NUMBERS // numbers, _FEWEST_STEPS), _MOST_BLOCK_NUMBERS // numbers)
        return max(min(fitting, BLOCK_WORK // (work * self.kernel.effort), _MOST_STEPS), 1)

    @property
    def burn_in_windows(self) -> list[int]:
        length = max(
            min(self.params.burn_in // (_WINDOWS if self.kernel.adapts else 2), self.block_size),
            self.kernel.shortest_window,
        )
        whole, rest = divmod(self.params.burn_in, length)
        if whole:
            return [length + rest] + [length] * (whole - 1)
        return [rest] if rest else []

    @property
    def steps(self) -> float:
        return (self.iterations + self.params.burn_in) * self.params.chains

    @property
    def kept_steps(self) -> float:
        return self.iterations // self.thin * self.params.chains

    @property
    def expected_draws(self) -> float:
        return (self.iterations // self.thin + self.block_size) * self.params.chains

    def start(self, rng: np.random.Generator) -> State:
        position = starts.positions(self.given_start, self.target, self.params.chains, rng)
        first_steps = np.empty(0) if self.kernel.records_steps else None
        return ChainState(position, self.kernel.start(position), first_steps).to_arrays()

    def _restored(self, state: State) -> ChainState:
        return ChainState.from_arrays(state, kernel=self.kernel.restore(state))

    def chain_positions(self, state: State) -> Array:
        return self._restored(state).position

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        before = self._restored(state)
        first_steps = before.first_steps
        statistics: Statistics = {}
        if first_steps is not None and (wanted := RECORDED_STEPS - len(first_steps)):
            own, points, records = self.kernel.run_recording(
                before.kernel, before.position, streams, steps, min(wanted, steps)
            )
            records = with_rows(records[:wanted], recorded_rows(self.target))
            if len(first_steps):
                records["step"] += first_steps["step"][-1]
                records = np.concatenate([first_steps, records])
            first_steps = records
        elif self.kernel.statistics:
            own, points, statistics = self.kernel.run_with_statistics(
                before.kernel, before.position, streams, steps
            )
        else:
            own, points = self.kernel.run(before.kernel, before.position, streams, steps)
        block = {"points": points} | {STATISTICS + name: values for name, values in statistics.items()}
        return ChainState(points[:, :, -1].copy(), own, first_steps).to_arrays(), block

    def _shard_count(self) -> int:
        """Return a power of two, which divides evenly among workers. Only the config may decide it."""
        chains = self.params.chains
        affordable = chains * self.target.work_per_point // _LEAST_SHARD_WORK
        most = min(affordable, chains // _FEWEST_SHARD_CHAINS, _MOST_SHARDS)
        if self.is_compiled:
            block_work = self.block_size * chains * self.target.work_per_point * self.kernel.effort
            most = min(most, chains // WIDEST, block_work // _LEAST_COMPILED_WORK)
        count = 1 << max(most.bit_length() - 1, 0)
        while self.is_compiled and _vectors(chains, count) > (1 + _MOST_IDLE_LANES) * _vectors(chains, 1):
            count //= 2
        return count

    def split_shards(self, state: State) -> tuple[State, ...]:
        whole = self._restored(state)
        count = self._shard_count() if whole.can_split else 1
        return tuple(whole.shard(number, count).to_arrays() for number in range(count))

    def merge_shards(self, states: Sequence[State]) -> State:
        first, *others = map(self._restored, states)
        return first.merged_with(others).to_arrays()

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        before = self._restored(state)
        tuned = self.kernel.adapt(before.kernel, points, streams, progress)
        return replace(before, kernel=tuned).for_next_window().to_arrays()

    def finish(self, run: Run) -> Result:
        points = run.data["points"]
        state = self.kernel.restore(run.state)
        report = self.kernel.report(state, points)
        totals = self.kernel.totals(state)
        result = Result(
            Draws(
                points,
                "chains",
                starts.groups(self.params.chains),
                started_apart=self.given_start is None,
                certain=report.certain,
                unreached=report.unreached,
            ),
            int(totals.evaluations),
            totals.acceptance_rate,
            report.results,
            list(report.checks),
            run.burn_in | run.statistics | report.extras,
            report.advice,
            list(report.notes),
            figures=report.figures,
        )
        return with_steps(result, self.target, self._restored(run.state).first_steps, self.params.burn_in)
