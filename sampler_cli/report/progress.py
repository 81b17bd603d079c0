"""A progress bar on standard error, shown only on a terminal and only once the work proves long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_DELAY = 0.4  # seconds before the bar appears, so that a quick run does not flash it


class CallsMade(float):
    """The share of the work that is done, where that work is calls of a user's function."""

    count: int

    def __new__(cls, count: int, expected: float) -> "CallsMade":
        share = super().__new__(cls, min(count / max(expected, 1), 0.99))
        share.count = count
        return share


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done."""
    began = time.perf_counter()
    wanted = wanted and sys.stderr.isatty()
    bar: Any = None
    with ExitStack() as stack:

        def update(share: float) -> None:
            nonlocal bar
            if bar is None and wanted and time.perf_counter() - began > _DELAY:
                from rich.console import Console
                from rich.progress import Progress

                bar = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
                bar.add_task(label, total=1)
            if bar is not None:
                words = f"{label}, {share.count:,} calls" if isinstance(share, CallsMade) else label
                bar.update(bar.task_ids[0], completed=float(share), description=words)

        yield update
