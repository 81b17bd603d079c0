"""What a method is: its parameters, how it starts, how it advances by a block, and what it reports."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from typing import Annotated, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Number, SweepRange, Whole
from sampler_cli.config.sections import Section
from sampler_cli.formula.backends.compiled.support import seconds_per_step
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.result import Result
from sampler_cli.targets.base import Target

# Both are plain arrays, so they can be saved and sent to workers. A method with chains stores its typed state
# (see mcmc/state.py) in this form between blocks. A block's arrays have their draws on the last axis.
State = dict[str, Array]
Block = dict[str, Array]
STATISTICS = "statistics/"  # begins the name of a kernel's statistic, in a block and in extras.npz

# Numbers computed in a block, about a second's worth. A run can be saved only between blocks.
BLOCK_WORK = 500_000_000
# The default budget, in evaluations. A costly density needs no fewer than a cheap one, but a hopeless run
# must end, so beyond a cheap density's work the budget falls as the square root of the cost.
_BUDGET_RANGE = (1e6, 2e7)
_CHEAP_WORK = 500
# A block holds about this many numbers, which fit in the cache, and enough draws to hide the cost of a call.
_BLOCK_NUMBERS = 2**16
_SHORTEST_BLOCK = 256
_UNKNOWN_COST_BLOCK = 1024  # the user's own code may be slow

Iterations = Annotated[Whole, Field(ge=1), SweepRange((1_000, 3_000, 10_000, 30_000, 100_000))]


class Streams(NamedTuple):
    """Two generators, so that neither kind of number depends on how many of the other were drawn."""

    moves: np.random.Generator  # for proposals and direct draws
    acceptance: np.random.Generator  # for the decisions to accept or reject


class Params(Section):
    iterations: Iterations = Field(100_000, description="Number of draws.")
    seed: Whole | None = Field(
        None, ge=0, description="Random seed. Default: a fresh one, which is recorded."
    )
    budget: Whole | None = Field(None, ge=1, description="The most calls of your own Python functions.")

    @classmethod
    def described(cls) -> list[tuple[str, ...]]:
        """Return the name, the default and the meaning of each parameter."""
        rows: list[tuple[str, ...]] = []
        for name, field in cls.model_fields.items():
            # One iteration stands for no use of them, or for a choice that is made later.
            has_default = field.default is not None and (name, field.default) != ("iterations", 1)
            default = "required" if field.is_required() else str(field.default) if has_default else ""
            rows.append((name, default, field.description or ""))
        return rows

    @property
    def least_iterations(self) -> int:
        """Those that a run is sure to make, unless it fails."""
        return self.iterations

    @property
    def is_open_ended(self) -> bool:
        """Whether the run goes on to an effective sample size, and not for a number of iterations."""
        return False

    def resolved(self, target: Target) -> dict[str, Any]:
        """Return the parameters that are in use, with their defaults filled in."""
        return self.model_dump(exclude_none=True)


class OpenEndedParams(Params):
    """The parameters of a method that can run until it reaches an effective sample size."""

    ess: Number = Field(
        2000,
        gt=0,
        description="The effective sample size to reach. It applies only if `iterations` is not given.",
    )
    budget: Whole | None = Field(
        None,
        ge=1,
        description=(
            "The most density evaluations to spend on reaching `ess`. Default: from 1 million for a costly"
            " density to 20 million for a cheap one. It also caps the calls of your own Python functions."
        ),
    )

    @property
    def is_open_ended(self) -> bool:
        return "iterations" not in self.model_fields_set

    def budget_for(self, target: Target) -> int:
        affordable = round(_BUDGET_RANGE[1] * (_CHEAP_WORK / target.work_per_point) ** 0.5, -5)
        return self.budget or int(np.clip(affordable, *_BUDGET_RANGE))

    def resolved(self, target: Target) -> dict[str, Any]:
        if not self.is_open_ended:
            return self.model_dump(exclude_none=True, exclude={"ess"})
        params = self.model_dump(exclude_none=True, exclude={"iterations"})
        return params | {"budget": self.budget_for(target)}


class Run(NamedTuple):
    state: State
    data: Block
    burn_in: dict[str, Array]  # for the figures: the `points` of some `rows` and `chains`, and their `steps`

    @property
    def statistics(self) -> dict[str, Array]:
        """The kernel's statistics, by their keys in a block. Each has a row for each chain."""
        return {key: values for key, values in self.data.items() if key.startswith(STATISTICS)}


AnyParams = TypeVar("AnyParams", bound=Params)
AnyTarget = TypeVar("AnyTarget", bound=Target)


class MethodEntry(ABC):
    """What a config may name as its `method`. `list`, `explain`, `schema` and validation read only this."""

    summary: ClassVar[str]
    needs: ClassVar[str]
    example: ClassVar[str]
    params_type: ClassVar[type[Params]]
    results: ClassVar[dict[str, str]] = {}
    needs_density = True  # False if it can draw from a target's distributions instead
    has_size = True  # False if `iterations` means nothing to it
    has_random_draws = True  # from the target; False for a grid's cells, or draws given a maximum
    has_estimates = True  # False if its draws are a list, and no sample to average over
    names_quantities = False  # its parameters may, so it is given them in `Target.quantities`
    sizes_itself_to_budget = False  # or else the run lowers its default `chains` and `burn_in` to suit one
    default_stop: ClassVar[dict[str, Any]] = {}  # for a config with neither `stop` nor `iterations`

    @classmethod
    @abstractmethod
    def accepts(cls, target: Target) -> bool: ...

    @classmethod
    def own_target(cls, target: Target, params: Any) -> Target:
        """Return the form of an accepted target that this method works on."""
        return target


class Method(MethodEntry, Generic[AnyParams, AnyTarget]):
    """The constructor refuses whatever is wrong with the parameters. Nothing here does I/O."""

    has_own_goal = False  # it stops by a rule of its own
    has_independent_blocks = False  # after the first, each can be drawn without those before it
    is_compiled = False
    thin = 1

    def __init__(self, target: AnyTarget, params: AnyParams) -> None:
        self.target = target
        self.params = params
        self.size = params.iterations  # the run loop raises it in an open-ended run

    @property
    def iterations(self) -> int:
        return self.size

    def resized(self, size: int) -> Self:
        method = copy(self)
        method.size = size
        return method

    @property
    def unthinned(self) -> list[str]:
        """The arrays of a block that are kept for every step, whatever `thin` is."""
        return []

    @property
    def block_size(self) -> int:
        """Iterations per block. It must not depend on `iterations`, or a run could not be extended."""
        most = (
            _UNKNOWN_COST_BLOCK if self.target.has_unknown_cost else BLOCK_WORK // self.target.work_per_point
        )
        return max(min(_BLOCK_NUMBERS // self.target.dimension, most), _SHORTEST_BLOCK)

    @property
    def burn_in_windows(self) -> list[int]:
        return []

    @property
    def steps(self) -> float:
        """The steps that were asked for, over all chains and with the burn-in."""
        return self.iterations

    @property
    def kept_steps(self) -> float:
        """Those steps that are neither burn-in nor thinned out."""
        return self.steps

    @property
    def expected_draws(self) -> float:
        return self.iterations

    @property
    def loops(self) -> list[Loop]:
        """The inner loops that the compiled back end can take over. Its copies share them."""
        return []

    @property
    def batch(self) -> int:
        """The points that those loops usually work on at once."""
        return self.block_size

    def use_compiled(self) -> None:
        self.is_compiled = True
        for loop in self.loops:
            if not loop.is_compiled:
                loop.use_compiled(self.batch)

    def seconds_in_loops(self, compiled: bool) -> float:
        """A rough count, from which `backend: auto` decides. The first loop is taken for the main one."""
        return self.steps / self.batch * seconds_per_step(self.loops[0].body, self.batch, compiled)

    @property
    def warnings(self) -> list[str]:
        """What is known to be wrong before it runs."""
        return []

    def resolved_params(self) -> dict[str, Any]:
        return self.params.resolved(self.target)

    def resuming(self, states: Sequence[State]) -> Self:
        """Return the method that can go on from these shards, which may be those of an earlier release."""
        return self

    def start_from(self, state: State, points: Array) -> None:
        """Start from what an earlier attempt learnt, given its state after the burn-in and its draws."""
        raise NotImplementedError

    def start(self, rng: np.random.Generator) -> State:
        return {}

    @abstractmethod
    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        """Return a new state and the block's `points`. A shorter block must begin a longer one."""

    def merged(self, state: State, own: State) -> State:
        """Return the state after a block. An independent block counts only its own work, so add it here."""
        return own

    def chain_positions(self, state: State) -> Array | None:
        """Return the chains' positions, shaped (dimension, chains), or None if it runs no chains."""
        return None

    def split_shards(self, state: State) -> tuple[State, ...]:
        """Split the state after the burn-in into shards: sets of chains that advance independently."""
        return (state,)

    def merge_shards(self, states: Sequence[State]) -> State:
        return states[0]

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        """Tune after each window of burn-in. `progress` is 1 after the last."""
        return state

    def share_done(self, state: State) -> float:
        """Return how near a method is to a goal of its own. At 1 the run ends early."""
        return 0.0

    @abstractmethod
    def finish(self, run: Run) -> Result: ...


AnyMethod = Method[Any, Any]
