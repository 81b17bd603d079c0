"""Sends tasks to a Dask scheduler. Its workers need sampler installed, and no file of ours."""

import logging
import pickle
import threading
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import WeakSet

from sampler_cli import limits
from sampler_cli.errors import InvalidInput, RunError, shortened
from sampler_cli.runs.parallel import remote
from sampler_cli.runs.parallel.workers import ClusterLost, Value

_TIMEOUT = 5  # seconds
_POLL_INTERVAL = 0.5  # seconds
_TLS_SETTINGS = "ca-file, client.cert and client.key under distributed.comm.tls in Dask's configuration"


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
        for library in ("distributed", "distributed.client", "tornado.application", "asyncio"):
            logging.getLogger(library).setLevel(logging.CRITICAL)
        self._dask: Any = distributed
        self.address = address
        self.say = say
        self._longest_wait = limits.WORKER_WAIT.value
        self._client = self._connected()
        self._executor = self._client.get_executor(pure=False)
        self.installations: list[remote.Installation] = []
        self._sent: WeakSet[Future[Any]] = WeakSet()
        self._closing = threading.Event()
        self._sending = threading.Lock()
        self._has_had_workers = bool(self._client.nthreads())
        if not self._has_had_workers:
            say(f"The scheduler has no workers yet. Waiting for one: dask worker {address}")
        threading.Thread(target=self._watch, daemon=True).start()

    def _connected(self) -> Any:
        try:
            security = self._dask.Security()
            has_certificate = bool(security.tls_ca_file and security.tls_client_cert)
            if self.address.startswith("tls://") and not has_certificate:
                raise InvalidInput(f"A tls:// address needs certificates. Set {_TLS_SETTINGS}.")
            security.get_connection_args("client")
        except (OSError, ValueError) as error:
            raise InvalidInput(
                f"Dask's TLS certificates cannot be loaded ({error}). Check {_TLS_SETTINGS}."
            ) from None
        try:
            return self._dask.Client(self.address, timeout=_TIMEOUT, set_as_default=False, security=security)
        except (OSError, ValueError, TypeError, RuntimeError):
            also = (
                "that its address begins with tls:// and its certificates have the same authority as yours"
                if has_certificate
                else "that `dask scheduler` is running there"
            )
            raise InvalidInput(
                f"No Dask scheduler answers at '{self.address}'. Check the address, as in tcp://host:8786,"
                f" and {also}."
            ) from None

    def _watch(self) -> None:
        """Fail the open tasks, which would otherwise never end, if the scheduler or every worker goes."""
        deadline = None
        while not self._closing.wait(_POLL_INTERVAL):
            if self._client.status != "running":
                self._fail(ConnectionError("the scheduler is gone"))
            elif (count := self._count()) != 0:
                self._has_had_workers |= bool(count)
                deadline = None
            elif deadline is None and self._has_had_workers:
                self.say(f"The last worker has gone. Waiting {self._longest_wait} seconds for another.")
                deadline = time.monotonic() + self._longest_wait
            elif deadline is not None and time.monotonic() > deadline:
                self._fail(
                    ClusterLost(
                        f"The cluster at {self.address} has had no worker for {self._longest_wait} seconds."
                        " Start one, and go on with `sampler resume`. To wait longer, set"
                        f" {limits.WORKER_WAIT.variable}."
                    )
                )

    def _fail(self, error: Exception) -> None:
        with self._sending:
            for future in self._sent:
                with suppress(InvalidStateError):
                    future.set_exception(error)

    def _count(self) -> int | None:
        with suppress(Exception):  # a lost scheduler is reported by the next task
            return len(self._client.nthreads(callback_timeout=_TIMEOUT))
        return None

    @property
    def count(self) -> int:
        """The number of workers, which changes as they come and go."""
        return self._count() or 1

    def use_at_most(self, count: int) -> None:
        """Nothing to do, since the workers are not ours to start."""

    def submit(self, task: Callable[..., Value], *arguments: Any) -> Future[Value]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a large task: the data is meant to go with it
                theirs = self._executor.submit(pickle.loads, remote.packed(task, arguments))
        except Exception as error:
            raise self._lost(error) from None
        ours: Future[Value] = Future()  # which, unlike Dask's, may be failed from here
        with self._sending:
            self._sent.add(ours)
        theirs.add_done_callback(partial(self._copy_outcome, ours))
        return ours

    def result(self, future: Future[Value]) -> Value:
        try:
            return future.result()
        except (RunError, InvalidInput):
            raise
        except Exception as error:
            raise self._lost(error) from None

    def _copy_outcome(self, ours: Future[Any], theirs: Future[Any]) -> None:
        error = ConnectionError("the task was cancelled") if theirs.cancelled() else theirs.exception()
        with suppress(InvalidStateError):
            if error:
                ours.set_exception(error)
                return
            installation, result = theirs.result()
            if installation not in self.installations:
                self.installations.append(installation)
            self._has_had_workers = True
            ours.set_result(result)

    def _lost(self, error: BaseException) -> RunError:
        if isinstance(error, ModuleNotFoundError) and str(error.name).startswith("sampler_cli"):
            return RunError(
                f"A worker of the cluster at {self.address} has other code than this machine: an older"
                f" sampler, or none. {remote.REINSTALL}"
            )
        return RunError(
            f"The cluster at {self.address} could not finish a task ({type(error).__name__}:"
            f" {shortened(error, 200)}). Check that its scheduler and workers are running, with enough"
            " memory, and go on with `sampler resume`."
        )

    def close(self) -> None:
        self._closing.set()
        with suppress(Exception):
            self._client.close(timeout=_TIMEOUT)
