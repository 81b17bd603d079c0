"""Sends tasks to a Dask scheduler. Its workers need sampler installed, and no file of ours."""

import logging
import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakSet

from sampler_cli import __version__
from sampler_cli.errors import InvalidInput, RunError, shortened
from sampler_cli.process import one_thread
from sampler_cli.runs.parallel.workers import Value

_TIMEOUT = 5  # seconds
_POLL_INTERVAL = 0.5  # seconds
# Formula graphs and Matplotlib's settings are shared within a process.
_ONE_AT_A_TIME = threading.Lock()


class Cluster:
    shares_files = False
    is_requested = True

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        try:
            import distributed
        except ImportError:
            raise InvalidInput(
                '--scheduler needs Dask. In a clone of sampler, run: pip install ".[cluster]"'
            ) from None
        # They log tracebacks of what we report in words.
        for library in ("distributed", "tornado.application", "asyncio"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        self._dask: Any = distributed
        self.address = address
        self.say = say
        try:
            self._client = self._dask.Client(address, timeout=_TIMEOUT, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError):
            raise InvalidInput(
                f"No Dask scheduler answers at '{address}'. Check the address, as in tcp://host:8786, and"
                " that `dask scheduler` is running there."
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._sent: WeakSet[Future[Any]] = WeakSet()
        self._closing = threading.Event()
        self._sending = threading.Lock()
        threading.Thread(target=self._watch, daemon=True).start()
        if not self._client.nthreads():
            say(f"The scheduler has no workers yet. Waiting for one: dask worker {address}")

    def _watch(self) -> None:
        """Fail the open tasks if the scheduler goes. One sent at that moment would otherwise never end."""
        while not self._closing.wait(_POLL_INTERVAL):
            with self._sending:
                for future in self._sent if self._client.status != "running" else ():
                    with suppress(InvalidStateError):
                        future.set_exception(ConnectionError("the scheduler is gone"))

    @property
    def count(self) -> int:
        """The number of workers, which changes as they come and go."""
        with suppress(Exception):  # a lost scheduler is reported by the next task
            return max(len(self._client.nthreads()), 1)
        return 1

    def use_at_most(self, count: int) -> None:
        """Nothing to do, since the workers are not ours to start."""

    def submit(self, task: Callable[..., Value], *arguments: Any) -> Future[Value]:
        limits = {name: value for name, value in os.environ.items() if name.startswith("SAMPLER_MAX_")}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a large task: the data is meant to go with it
                theirs = self._executor.submit(_OpaqueTask(task, arguments, limits))
        except Exception as error:
            raise self._lost(error) from None
        ours: Future[Value] = Future()  # which, unlike Dask's, may be failed from here
        with self._sending:
            self._sent.add(ours)
        theirs.add_done_callback(partial(_copy_outcome, ours))
        return ours

    def result(self, future: Future[Value]) -> Value:
        try:
            return future.result()
        except (RunError, InvalidInput):
            raise
        except Exception as error:
            raise self._lost(error) from None

    def _lost(self, error: BaseException) -> RunError:
        return RunError(
            f"The cluster at {self.address} could not finish a task ({type(error).__name__}:"
            f" {shortened(error, 200)}). Check that its scheduler and workers are running, with enough memory"
            f" and sampler {__version__} installed, and go on with `sampler resume`."
        )

    def close(self) -> None:
        self._closing.set()
        with suppress(Exception):
            self._client.close(timeout=_TIMEOUT)


def _copy_outcome(ours: Future[Any], theirs: Future[Any]) -> None:
    with suppress(InvalidStateError):
        if error := ConnectionError("the task was cancelled") if theirs.cancelled() else theirs.exception():
            ours.set_exception(error)
        else:
            ours.set_result(theirs.result())


class _OpaqueTask:
    """Hides a task's arguments from Dask, which would search them for its own keys, and rebuild them."""

    def __init__(self, task: Callable[..., Any], arguments: tuple[Any, ...], limits: dict[str, str]) -> None:
        self.task = task
        self.arguments = arguments
        self.limits = limits
        self.version = __version__

    def __call__(self) -> Any:
        if self.version != __version__:
            raise RunError(
                f"A worker has sampler {__version__}, not {self.version}. Install the same on all."
            )
        with _ONE_AT_A_TIME, one_thread():
            for name in [name for name in os.environ if name.startswith("SAMPLER_MAX_")]:
                del os.environ[name]
            os.environ.update(self.limits)
            return self.task(*self.arguments)
