"""Runs tasks in processes on this machine."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from sampler_cli.errors import RunError

if TYPE_CHECKING:
    from concurrent.futures import Future, ProcessPoolExecutor

from sampler_cli.runs.parallel.workers import Value


class Processes:
    """A pool of local processes. They start with the first task, so a short run pays nothing for them."""

    shares_files = True

    def __init__(self, count: int, say: Callable[[str], None]) -> None:
        self.count = count
        self.say = say
        self._pool: ProcessPoolExecutor | None = None

    def submit(self, task: Callable[..., Value], *arguments: Any) -> "Future[Value]":
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        if self._pool is None:
            self._pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), _set_up_worker)
        with _reporting_dead_workers():
            return self._pool.submit(task, *arguments)

    def result(self, future: "Future[Value]") -> Value:
        with _reporting_dead_workers():
            return future.result()

    def close(self) -> None:
        if self._pool is not None:
            # Before Python 3.14 a pool has no public way to end the tasks that are running.
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)


@contextmanager
def _reporting_dead_workers() -> Iterator[None]:
    from concurrent.futures.process import BrokenProcessPool

    try:
        yield
    except BrokenProcessPool:
        raise RunError(
            "A worker process died, perhaps for lack of memory. Go on with `sampler resume` and fewer"
            " --workers."
        ) from None


def _set_up_worker() -> None:
    """Set up a worker. It leaves Ctrl-C to its parent, and ends with it, so as not to go on writing."""
    import multiprocessing

    from sampler_cli.process import one_thread, tune_memory

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    tune_memory()
    one_thread()
