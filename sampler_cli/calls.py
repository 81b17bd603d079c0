"""The count of a run's calls of users' functions, its cap, and the values that those calls gave."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sampler_cli.errors import RunError

SHARE_OF_CHECKS = 0.2


class BudgetSpent(RunError):
    """Raised before any call that would pass the budget, or the share of it that a step may have."""


@dataclass
class Calls:
    budget: int | None = None
    planned: float = 0  # about how many the sampler will make, which sets what a search may spend before it
    count: int = 0
    expected: float = 0  # the count at the end of the present stage, for the progress bar
    for_checks: int = 0  # of the count, with the searches
    held_back: int = 0  # of the budget, for what comes after the present step
    is_checking: bool = False
    # Each value as bytes, by the function with its constant arguments, and then by its other arguments.
    values: dict[str, dict[bytes, bytes]] = field(default_factory=dict)
    faults: dict[str, dict[bytes, str]] = field(default_factory=dict)  # likewise, what went wrong
    shapes: dict[str, tuple[int, ...]] = field(default_factory=dict)  # of each function's value
    modules: dict[Any, Any] = field(default_factory=dict)
    stored_bytes: int = 0
    saved: dict[str, int] = field(default_factory=dict)  # how many values of each function are in the folder
    unchecked: list[str] = field(default_factory=list)
    is_used: bool = False  # the config names a function
    on_call: Callable[[], None] | None = None
    workers: Any = None  # a `runs.parallel.calls.SharedCalls`, if calls may run side by side

    @property
    def left(self) -> float:
        left = float("inf") if self.budget is None else self.budget - self.held_back - self.count
        if not self.is_checking:
            return left
        sampled = max(self.count - self.for_checks, self.planned)
        return min(left, sampled * SHARE_OF_CHECKS / (1 - SHARE_OF_CHECKS) - self.for_checks)

    def require(self, count: int) -> None:
        if count <= max(self.left, 0):
            return
        if self.budget is None:
            raise BudgetSpent(
                "This method needs a search, which may make only a fifth of a run's calls. Raise"
                " `iterations`, or use `method: auto`."
            )
        raise BudgetSpent(
            f"The `budget` of {self.budget:,} calls is too small for this method. Raise it, or use `method:"
            " auto`."
        )

    def add(self, count: int) -> None:
        self.count += count
        self.for_checks += count * self.is_checking

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Calls are then a check's or a search's. Those visit odd places, so a failure gives NaN."""
        before, self.is_checking = self.is_checking, True
        try:
            yield
        finally:
            self.is_checking = before

    @contextmanager
    def holding_back(self, count: float) -> Iterator[None]:
        before, self.held_back = self.held_back, int(count)
        try:
            yield
        finally:
            self.held_back = before

    def copy(self) -> "Calls":
        """Its count and its values, for another run that begins as this one did, on any machine."""
        values = {key: dict(each) for key, each in self.values.items()}
        return Calls(
            count=self.count,
            for_checks=self.for_checks,
            values=values,
            shapes=dict(self.shapes),
            stored_bytes=self.stored_bytes,
        )

    def skip(self, what: str) -> None:
        """Note something that was left out to save calls, for the summary to name."""
        if what not in self.unchecked:
            self.unchecked.append(what)
