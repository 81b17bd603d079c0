"""Runs a sweep's points: in this process, or in several. The numbers are the same either way."""

import multiprocessing
import signal
from collections.abc import Generator, Sequence
from functools import partial
from pathlib import Path

from sampler_cli import runner
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.experiment import Experiment, prepare
from sampler_cli.methods.driver import OnProgress
from sampler_cli.store.summary import Summary, verdict

Task = tuple[Path, Experiment]


def summaries(
    tasks: Sequence[Task], plots: bool, workers: int, on_progress: OnProgress
) -> Generator[Summary, None, None]:
    """One for each task, in order."""

    def report(done: int, share: float) -> None:
        on_progress((done + share) / len(tasks))

    if min(workers, len(tasks)) == 1:
        for done, (folder, experiment) in enumerate(tasks):
            yield _run_point(folder, experiment, plots, partial(report, done))
        return
    from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor

    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(
        min(workers, len(tasks)), context, signal.signal, (signal.SIGINT, signal.SIG_IGN)
    )
    try:
        pending = [
            pool.submit(_run_from_source, folder, experiment.source, plots) for folder, experiment in tasks
        ]
        for done, future in enumerate(pending):
            yield future.result()
            report(done, 1)
    except BrokenProcessPool:
        raise RunError("A worker process died, perhaps for lack of memory. Use fewer --workers.") from None
    finally:
        for process in context.active_children():
            process.terminate()
        pool.shutdown(cancel_futures=True)


def _run_from_source(folder: Path, source: Source, plots: bool) -> Summary:
    return _run_point(folder, prepare(source), plots, lambda share: None)


def _run_point(folder: Path, experiment: Experiment, plots: bool, on_progress: OnProgress) -> Summary:
    folder.mkdir()
    try:
        return runner.run_in(folder, experiment, plots, on_progress)
    except InvalidInput as error:
        return verdict("error", str(error), folder)
