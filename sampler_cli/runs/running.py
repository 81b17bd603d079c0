"""Runs one prepared experiment in its folder: the run loop, then the files, the summary and the report."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from sampler_cli.errors import InvalidInput
from sampler_cli.methods.driver import Compute, compute_here
from sampler_cli.report.progress import ShowProgress, no_progress
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.loop import run_loop
from sampler_cli.runs.parallel.recording import earlier_workers, record_workers
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.sampling import RunContext
from sampler_cli.runs.saving import save_draws
from sampler_cli.runs.summarising import summarise
from sampler_cli.store import folders, latest, setup, writing
from sampler_cli.store.calls import CallStore
from sampler_cli.store.checkpoints import INTERVAL, Checkpoints
from sampler_cli.store.files import locked
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, ended_by, is_finished, provenance, strict, verdict

_MOST_SHOWN = 0.99  # of the progress bar, since the calls to come are only an estimate


def run(
    experiment: Experiment,
    output_dir: Path,
    plots: bool = True,
    on_progress: ShowProgress = no_progress,
    workers: Workers | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> Summary:
    """Run in a new folder under `output_dir`."""
    folder = folders.create(output_dir, experiment.name)
    latest.mark(folder)
    with locked(folder):
        summary = complete(folder, experiment, Checkpoints(folder), plots, on_progress, workers, say=say)
    if summary["status"] == "invalid":
        folders.discard(folder)
        raise InvalidInput(summary["message"])
    return summary


def complete(
    folder: Path,
    experiment: Experiment,
    checkpoints: Checkpoints,
    plots: bool,
    on_progress: ShowProgress = no_progress,
    workers: Workers | None = None,
    staging: Path | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> Summary:
    """Run, or go on running, in a folder that the caller has locked. However it ends, it leaves a summary.

    With `staging`, the folder's result is left as it is. The new one goes there, and only a whole one gets a
    summary.
    """
    results = staging or folder
    earlier = earlier_workers(folder)
    calls = experiment.inputs.calls
    began = time.perf_counter() - experiment.setup_seconds
    began -= sum(progress.seconds for progress in checkpoints.latest.values())
    summary = verdict("error", folder=folder) | strict(
        {"name": experiment.name, "method": experiment.method_name, "params": experiment.params}
    )
    try:
        with (
            experiment.source.locating(),
            np.errstate(all="ignore"),
            _watching_calls(folder, experiment, on_progress, workers),
        ):
            writing.clear_results(results)
            if not setup.exists(folder):
                setup.write(folder, experiment.resolved_config(), experiment.inputs)
            outcome = run_loop(
                experiment,
                RunContext(
                    no_progress if calls.is_used else on_progress,
                    checkpoints,
                    _compute(experiment, workers),
                    say,
                ),
            )
            quantities = save_draws(results, experiment, outcome, checkpoints)
            if staging is None:
                checkpoints.settle()
            summary |= summarise(folder, experiment, outcome, quantities)
            if plots:
                from sampler_cli.report.html import write_run_report

                write_run_report(StoredRun(results, summary))
    except (Exception, KeyboardInterrupt) as error:
        summary |= ended_by(error, folder)
        with suppress(OSError, KeyboardInterrupt):
            checkpoints.save()
    summary["calls"] = calls.count
    summary.setdefault("timing", {})["total"] = time.perf_counter() - began
    summary["provenance"] = provenance(experiment.inputs.files)
    record_workers(summary, earlier, workers)
    return summary if staging and not is_finished(summary) else writing.write_summary(results, summary)


@contextmanager
def _watching_calls(
    folder: Path, experiment: Experiment, on_progress: ShowProgress, workers: Workers | None
) -> Iterator[None]:
    """Stores the values of users' functions as they come, shows their count, and shares the calls out."""
    calls = experiment.inputs.calls
    if not calls.is_used:
        yield
        return
    if workers is not None and workers.is_requested:
        from sampler_cli.runs.parallel.calls import SharedCalls

        calls.workers = SharedCalls(workers)
    store = CallStore(folder, calls)

    def on_call() -> None:
        store.save(if_older_than=INTERVAL)
        on_progress(min(calls.count / max(calls.expected, 1), _MOST_SHOWN), calls.count)

    calls.on_call = on_call
    try:
        yield
    finally:
        calls.on_call = calls.workers = None
        with suppress(OSError):
            store.save()


def _compute(experiment: Experiment, workers: Workers | None) -> Compute:
    if workers is None or not workers.is_requested or experiment.inputs.calls.is_used:
        return compute_here
    from sampler_cli.runs.parallel.blocks import SharedBlocks

    return SharedBlocks(experiment, workers)
