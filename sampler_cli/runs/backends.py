"""Which back end runs a method's loops. The config and the installation decide, and never a clock."""

import os
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from sampler_cli.config.schema import Backend
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula.backends.compiled import support
from sampler_cli.methods.base import AnyMethod, OpenEndedParams
from sampler_cli.runs.policies import Policy
from sampler_cli.store import setup

KEY = ("backend",)
_VARIABLE = "SAMPLER_BACKEND"
_INSTALL = 'In a clone of sampler, run: pip install ".[fast]"'
_NO_EXTRA = "the extra `fast` is not installed"
_WORTH_SAYING = 3.0  # estimated seconds that compiling would save
_LONG_RUN = 10.0  # seconds; the estimate cannot foresee long trajectories or further attempts
# How much longer than the method's usual size a run is likely to grow, to an ESS and under `stop`.
_GROWTH_TO_ESS = 2
_GROWTH_TO_PRECISION = 4


def is_replay(source: Source) -> bool:
    """Whether the back end is read from a run folder's config, and so is a record and not a demand."""
    place = source.place(KEY)
    path = Path(place.label)
    return not place.option and path.name == "config.yaml" and setup.exists(path.parent)


def with_default_backend(source: Source) -> Source:
    """Fill in a missing key. A folder without it is from before there was a choice, and so ran on NumPy."""
    if source.get(*KEY) is not None:
        return source
    if is_replay(source):
        return source.with_value(KEY, "numpy")
    name = os.environ.get(_VARIABLE)
    return source.with_value(KEY, name, f"{_VARIABLE}={name}") if name else source


def with_sweep_backend(source: Source) -> Source:
    """Record the choice for a sweep, where `auto` stands only if there is something to choose from."""
    source = with_default_backend(source)
    if str(source.get(*KEY) or "auto").lower() != "auto":
        return source
    return source.with_value(KEY, "auto" if support.is_installed() else "numpy")


def require_extra_on_worker() -> None:
    if not support.is_installed():
        raise RunError(
            f"This run uses the compiled backend, but on the worker {platform.node()} {_NO_EXTRA}. Install it"
            " there, restart the worker, and go on with `sampler resume`. Or start again with --backend"
            " numpy."
        )


def may_compile(asked: Sequence[Backend]) -> bool:
    """Whether a model's own loops are compiled. They always gain by it, so no estimate is needed."""
    return asked[0] != "numpy" and support.is_installed()


def _obstacle(method: AnyMethod) -> str | None:
    return support.obstacle([loop.body for loop in method.loops])


class BackendChoice:
    """The back end of each attempt. It is settled before the run, so that the folder's config can hold it."""

    def __init__(
        self, source: Source, asked: Sequence[Backend], method_name: str, policy: Policy, has_stop: bool
    ) -> None:
        self._asked = asked
        self._is_replay = is_replay(source)
        self._method_name = method_name
        self._policy = policy
        self._has_stop = has_stop
        self.seconds = 0.0  # spent on choosing, which the summary counts as sampling
        if not self._is_replay:
            self._require_possible()

    def _require_possible(self) -> None:
        if len(self._asked) > 1 and not self._policy.chooses:
            raise InvalidInput(
                "Name one back end. To compare them, use `sampler sweep --param backend`.", KEY
            )
        if "compiled" in self._asked and (reason := self._why_not()):
            fix = "Use --backend numpy" + (f", or install it. {_INSTALL}" if reason == _NO_EXTRA else ".")
            raise InvalidInput(f"This run cannot be compiled: {reason}. {fix}", KEY)

    def _why_not(self) -> str | None:
        """Why the run cannot be compiled here. What installing would not cure comes first."""
        if self._policy.first.target.has_compiled_loop:
            return None
        if not (self._policy.chooses or self._policy.first.loops):
            return f"here {self._method_name} has no compiled loop"
        return _obstacle(self._policy.first) or (None if support.is_installed() else _NO_EXTRA)

    @contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.seconds += time.perf_counter() - began

    @cached_property
    def names(self) -> list[str]:
        """`numpy` or `compiled` for each attempt. The last holds for any that follow."""
        with self._timed():
            return self._chosen()

    def _chosen(self) -> list[str]:
        if set(self._asked) == {"numpy"} or self._why_not():
            return ["numpy"]
        first, *later = self._asked
        names = [self._for_first if first == "auto" else first]
        if self._policy.chooses:
            names += [self._for_later(names[0]) if name == "auto" else name for name in later or [first]]
        while len(names) > 1 and names[-1] == names[-2]:
            names.pop()
        return names

    @property
    def written(self) -> str | list[str]:
        return self.names if len(self.names) > 1 else self.names[0]

    @property
    def _for_first(self) -> str:
        return (
            "compiled" if self._policy.first.target.has_compiled_loop or self._seconds_saved > 0 else "numpy"
        )

    def _for_later(self, first: str) -> str:
        """Only a hard target defeats a Markov chain, so an open-ended run that goes on is a long one."""
        is_open_ended = self._has_stop or self._policy.goal
        has_chains = "chains" in self._policy.first.params_type.model_fields
        return "compiled" if is_open_ended and has_chains else first

    @cached_property
    def _seconds_saved(self) -> float:
        """By compiling the first attempt, less the time that compiling takes."""
        method = self._policy.first
        if not method.loops or _obstacle(method):
            return 0.0
        method = method.resized(self._likely_size())
        compiling = support.seconds_to_compile([loop.body for loop in method.loops])
        return method.seconds_in_loops(compiled=False) - method.seconds_in_loops(compiled=True) - compiling

    def _likely_size(self) -> int:
        method = self._policy.first
        if self._has_stop:  # a given size is then only a cap
            likely: int = _GROWTH_TO_PRECISION * method.params_type.model_fields["iterations"].default
            return (
                min(likely, method.size) if "iterations" in self._policy.params.model_fields_set else likely
            )
        if goal := self._policy.goal:
            usual_ess: float = OpenEndedParams.model_fields["ess"].default
            return round(method.size * max(_GROWTH_TO_ESS * goal.ess / usual_ess, 1))
        return int(method.size)

    def apply(self, attempt: int, method: AnyMethod) -> None:
        """Put the method of this attempt, counted from 0, on its back end."""
        if self.names[min(attempt, len(self.names) - 1)] == "compiled":
            with self._timed():
                if method.loops and not _obstacle(method):
                    method.use_compiled()

    @cached_property
    def warnings(self) -> list[str]:
        """That a replay cannot keep to the back end that its folder records."""
        if not self._is_replay or set(self._asked) == {"numpy"} or not (reason := self._why_not()):
            return []
        if "compiled" not in self._asked and self._for_first == "numpy":
            return []
        return [
            f"The folder records the compiled backend, but {reason}, so this runs on NumPy. Its draws are as"
            " valid, but not the same." + (f" {_INSTALL}" if reason == _NO_EXTRA else "")
        ]

    @property
    def seconds_lost(self) -> float:
        """What the extra would save a run that is left to `auto` without it."""
        if self._asked[0] != "auto" or self._is_replay or support.is_installed():
            return 0.0
        return max(self._seconds_saved, 0.0)


@contextmanager
def advising(choices: Sequence[BackendChoice], say: Callable[[str], None]) -> Iterator[None]:
    """Name the extra once if it would help: before runs that look long, or after those that proved so."""
    advice = f"This would be faster with the extra `fast`, which compiles the sampler's loops. {_INSTALL}"
    lost = sum(choice.seconds_lost for choice in choices)
    if lost >= _WORTH_SAYING:
        say(advice)
    began = time.perf_counter()
    yield
    if 0 < lost < _WORTH_SAYING and time.perf_counter() - began > _LONG_RUN:
        say(advice)
