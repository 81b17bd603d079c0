"""Settings of the whole process that bear on speed, on how sums round, and on signals."""

import _thread
import atexit
import gc
import math
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_RETRY = 0.01  # seconds
was_interrupted = False  # a library that is interrupted as it is imported may raise an error of its own
_held = False


def allowed_cores() -> int:
    """The cores that this process may use: those of its affinity, within a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):  # there is no such file, or the quota is "max"
        quota, period = map(int, _CPU_QUOTA.read_text().split())
        cores = min(cores, math.ceil(quota / period))
    return cores


def tune_memory() -> None:
    # Imports make many objects and no garbage, so collecting it, then and at the exit, is time lost.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # Once glibc has freed a block this large, it keeps smaller ones for reuse instead of mapping them anew.
    bytes(30_000_000)


def start_with_one_thread() -> None:
    """Limit BLAS to one thread, before NumPy is imported. More would make sums depend on the machine."""
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ.setdefault(variable, "1")


def skip_plugins() -> None:
    """Keep Pydantic from reading every installed package's metadata, in search of plugins."""
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread in a process that is not ours alone. Leaving a `with` undoes it."""
    import numpy  # noqa: F401  (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[Any] = threadpool_limits(1)
    return limit


class _Interrupted(KeyboardInterrupt):
    """Once a plain KeyboardInterrupt has left any `exec`, Python ends by the signal and not with our code."""


def _interrupt(number: int, frame: Any) -> None:
    global was_interrupted
    was_interrupted = True
    if not _held:
        raise _Interrupted


def _raise_again(unraisable: Any) -> None:
    """Python prints and drops an exception inside a finaliser, and imports run many of those."""
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    import threading

    threading.Timer(_RETRY, _thread.interrupt_main, [signal.SIGTERM]).start()


def handle_interrupts() -> None:
    """Make Ctrl-C and SIGTERM end a command as an interruption, wherever they arrive."""
    signal.signal(signal.SIGTERM, _interrupt)
    if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
        signal.signal(signal.SIGINT, _interrupt)
    sys.unraisablehook = _raise_again


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and SIGTERM for a step that is brief and must not be left half done."""
    global _held
    _held = True
    try:
        yield
    finally:
        _held = False
    if was_interrupted:
        raise KeyboardInterrupt


def ignore_interrupts() -> None:
    """From here on the command is ending anyway."""
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is _interrupt:
            signal.signal(number, signal.SIG_IGN)
