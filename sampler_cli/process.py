"""Settings of the whole process that bear on speed, or on how sums round."""

import atexit
import gc
import math
import os
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

_CPU_QUOTA = Path("/sys/fs/cgroup/cpu.max")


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


def one_thread() -> AbstractContextManager[Any]:
    """Limit BLAS to one thread in a process that is not ours alone. Leaving a `with` undoes it."""
    import numpy  # noqa: F401  (only a library that is loaded can be limited)
    from threadpoolctl import threadpool_limits

    limit: AbstractContextManager[Any] = threadpool_limits(1)
    return limit
