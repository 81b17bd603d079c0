"""Opens the workers that the user asked for, and closes them afterwards."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sampler_cli.runs.parallel.processes import Processes
from sampler_cli.runs.parallel.workers import Workers


@contextmanager
def open_workers(
    count: int | None, scheduler: str | None = None, say: Callable[[str], None] = print
) -> Iterator[Workers | None]:
    """Yield None if the work is to be done in this process. Without a count, offer every allowed core."""
    workers: Workers | None = Processes(count, say) if count != 1 else None
    if scheduler is not None:
        from sampler_cli.runs.parallel.cluster import Cluster

        workers = Cluster(scheduler, say)
    try:
        yield workers
    finally:
        if workers is not None:
            workers.close()
