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
    """They start with the first task, so a short run pays nothing for them."""

    shares_files = True

    def __init__(self, count: int, say: Callable[[str], None]) -> None:
        self.count, self.say = count, say
        self._pool: ProcessPoolExecutor | None = None

    def submit(self, task: Callable[..., Value], *arguments: Any) -> "Future[Value]":
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        if self._pool is None:
            self._pool = ProcessPoolExecutor(self.count, multiprocessing.get_context("spawn"), _serve_parent)
        with _noticing_death():
            return self._pool.submit(task, *arguments)

    def result(self, future: "Future[Value]") -> Value:
        with _noticing_death():
            return future.result()

    def close(self) -> None:
        if self._pool is not None:
            # Before Python 3.14 a pool has no public way to end the tasks that are running.
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown(cancel_futures=True)


@contextmanager
def _noticing_death() -> Iterator[None]:
    from concurrent.futures.process import BrokenProcessPool

    try:
        yield
    except BrokenProcessPool:
        raise RunError(
            "A worker process died, perhaps for lack of memory. Go on with `sampler resume` and fewer"
            " --workers."
        ) from None


def _serve_parent() -> None:
    """The parent alone answers Ctrl-C. If it is killed, nothing may go on writing its folder."""
    import multiprocessing

    from sampler_cli.process import one_thread, tune_memory

    def follow() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
    tune_memory()
    one_thread()
