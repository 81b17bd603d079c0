"""Runs tasks in processes on this machine."""

import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sampler_cli import process
from sampler_cli.errors import RunError

if TYPE_CHECKING:
    from concurrent.futures import Future, ProcessPoolExecutor

from sampler_cli.runs.parallel.workers import Value

_MOST_PER_CORE = 8  # more could only help code that waits, and each takes memory
_MOST_ON_WINDOWS = 61  # which can wait on no more


class Processes:
    """A pool of local processes. They start with the first task, so a short run pays nothing for them."""

    shares_files = True

    def __init__(self, count: int | None, say: Callable[[str], None]) -> None:
        self.is_requested = count is not None
        cores = process.allowed_cores()
        self.count = min(count or cores, _MOST_PER_CORE * cores)
        if sys.platform == "win32":
            self.count = min(self.count, _MOST_ON_WINDOWS)
        self.say = say
        self.installations: list[dict[str, str]] = []
        self._pool: ProcessPoolExecutor | None = None

    @property
    def have_started(self) -> bool:
        return self._pool is not None

    def use_at_most(self, count: int) -> None:
        self.count = min(self.count, count)

    def submit(self, task: Callable[..., Value], *arguments: Any) -> "Future[Value]":
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        folder = Path.cwd()
        # A new interpreter looks for modules in the folder where it starts, which must not be the user's.
        with chdir(Path(os.__file__).parent), _reporting_dead_workers():
            if self._pool is None:
                is_forked = _can_fork()
                context = multiprocessing.get_context("fork" if is_forked else "spawn")
                self._pool = ProcessPoolExecutor(self.count, context, _set_up_worker, (folder, is_forked))
            try:
                with _blocking_ctrl_c():
                    return self._pool.submit(task, *arguments)
            except OSError as error:
                raise RunError(
                    f"No worker process can be started: {error.strerror}. Go on with `sampler resume` and"
                    " fewer --workers."
                ) from None

    def result(self, future: "Future[Value]") -> Value:
        with _reporting_dead_workers():
            return future.result()

    def close(self) -> None:
        if self._pool is not None:
            # Before Python 3.14 a pool has no public way to end the tasks that are running.
            for worker in list(self._pool._processes.values()):
                worker.kill()
            self._pool.shutdown(cancel_futures=True)


def _can_fork() -> bool:
    """A fork needs no imports of its own. It is safe only where no other thread may be holding a lock."""
    return sys.platform == "linux" and len([*Path("/proc/self/task").glob("*")]) == 1


@contextmanager
def _blocking_ctrl_c() -> Iterator[None]:
    """A process that starts inside inherits this, so it prints no traceback before it has been set up."""
    if sys.platform == "win32":
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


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


def _set_up_worker(folder: Path, is_forked: bool) -> None:
    """Set up a worker. It leaves Ctrl-C to its parent, and ends with it, so as not to go on writing."""
    import multiprocessing

    def exit_with_parent() -> None:
        parent = multiprocessing.parent_process()
        assert parent is not None
        parent.join()
        os._exit(1)

    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    if not is_forked:  # a fork inherits these
        process.tune_memory()
        process.one_thread()
