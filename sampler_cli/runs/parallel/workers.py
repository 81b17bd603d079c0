"""What a run needs of its workers, whether they are local processes or a Dask cluster."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from sampler_cli.errors import RunError

if TYPE_CHECKING:
    from concurrent.futures import Future

Value = TypeVar("Value")


class ClusterLost(RunError):
    """No further task can run either."""


class Workers(Protocol):
    shares_files: bool
    is_requested: bool  # by the user; otherwise they are used only where that is safe and pays
    say: Callable[[str], None]
    installations: list[dict[str, str]]  # those elsewhere that have done some of the work

    @property
    def count(self) -> int: ...

    def use_at_most(self, count: int) -> None:
        """Say, before the first task, how many workers are of any use."""

    def submit(self, task: Callable[..., Value], *arguments: Any) -> "Future[Value]": ...

    def result(self, future: "Future[Value]") -> Value:
        """Wait for a task. The loss of a worker is a `RunError`."""

    def close(self) -> None: ...
