"""A progress bar on standard error, shown only on a terminal and only once the work proves long."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

_DELAY = 0.4  # seconds before the bar appears, so that a quick run does not flash it


class ShowProgress(Protocol):
    def __call__(self, share: float, /, calls: int | None = None) -> None:
        """Take the share of the work that is done, and the calls of users' functions if it makes any."""


def no_progress(share: float, calls: int | None = None) -> None:
    pass


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[ShowProgress]:
    began = time.perf_counter()
    wanted = wanted and sys.stderr.isatty()
    bar: Any = None
    with ExitStack() as stack:

        def update(share: float, calls: int | None = None) -> None:
            nonlocal bar
            if bar is None and wanted and time.perf_counter() - began > _DELAY:
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bar.add_task(label, total=1)
            if bar is not None:
                words = label if calls is None else f"{label}, {calls:,} calls"
                bar.update(bar.task_ids[0], completed=share, description=words)

        yield update
