"""Runs a sweep's points here, in other processes or on a cluster. The numbers are the same either way."""

import math
import tempfile
import time
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sampler_cli.calls import Calls
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.report.progress import ShowProgress, no_progress
from sampler_cli.runs import backends, running
from sampler_cli.runs.experiment import Experiment, stored_megabytes
from sampler_cli.runs.parallel.processes import Processes
from sampler_cli.runs.parallel.workers import ClusterLost, Workers
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.sweep.plan import Point
from sampler_cli.store import setup, writing
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.store.files import CHECKPOINT, locked, write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, verdict

if TYPE_CHECKING:
    from concurrent.futures import Future

# A point's summary, and its files by their paths in its folder.
_PointResult = tuple[Summary, dict[str, bytes]]

# Workers that nobody asked for are started only for more seconds of work than this.
_WORTH_SHARING = 1.5
# A low guess at a point's seconds, until one has been timed.
_SECONDS_PER_STEP = 3e-7
_SECONDS_FOR_FIGURES = 0.4
_MEGABYTES_AT_ONCE = 1000  # of draws; checking them takes several times as much


def run_points(
    points: Mapping[Path, Point], plots: bool, workers: Workers | None, on_progress: ShowProgress
) -> Iterator[tuple[Path, Summary]]:
    """Run the points, and yield each one's folder and summary as it ends."""
    waiting = dict(points)
    seconds = 0.0  # of the quickest point so far, since the first also pays for imports

    def report(share: float, calls: int | None = None) -> None:
        on_progress((len(points) - len(waiting) + share) / len(points), calls)

    if workers is not None and points:
        workers.use_at_most(len(points) if workers.is_requested else _safe_count(list(points.values())))
    while waiting and (workers is None or not _is_worth_sharing(waiting, plots, workers, seconds)):
        folder = next(iter(waiting))
        began = time.perf_counter()
        summary = _run_point(folder, waiting[folder].experiment(folder), plots, report)
        seconds = min(time.perf_counter() - began, seconds or math.inf)
        del waiting[folder]
        yield folder, summary
    if workers is not None and waiting:
        for done, ended in enumerate(_run_on_workers(waiting, plots, workers), 1):
            yield ended
            report(done)


def write_report(sweep: StoredRun, workers: Workers | None) -> None:
    """Write the sweep's own figures and report, with the help of any processes that ran its points."""
    from sampler_cli.report import sweep_html

    if not (isinstance(workers, Processes) and workers.have_started):
        sweep_html.write_sweep_report(sweep)
        return
    jobs = [workers.submit(sweep_html.draw, job, sweep.folder, sweep.summary) for job in sweep_html.JOBS]
    sweep_html.write_sweep_page(sweep, [workers.result(job) for job in jobs])


def _safe_count(points: Sequence[Point]) -> int:
    """How many points may run at once unasked: as many as a modest memory has room for.

    A user's Python code may not expect to run beside itself, as when it writes to a scratch file.
    """
    prepared = [point.prepared for point in points if point.prepared] or [points[0].experiment()]
    if any(point.source.allow_code for point in points):
        return 1
    megabytes = max(stored_megabytes(each.method, each.outputs) for each in prepared)
    return int(max(min(len(points), _MEGABYTES_AT_ONCE / max(megabytes, 1)), 1))


def _is_worth_sharing(points: Mapping[Path, Point], plots: bool, workers: Workers, seconds: float) -> bool:
    if not workers.shares_files:
        return True
    if min(len(points), workers.count) < 2:
        return False
    steps = sum(point.prepared.method.steps for point in points.values() if point.prepared)
    guess = _SECONDS_PER_STEP * steps + (_SECONDS_FOR_FIGURES * len(points) if plots else 0)
    return workers.is_requested or (seconds * len(points) or guess) > _WORTH_SHARING


def _run_point(folder: Path, experiment: Experiment, plots: bool, on_progress: ShowProgress) -> Summary:
    folder.mkdir(exist_ok=True)
    plots = plots and experiment.config.figures.points
    with locked(folder):
        summary = running.complete(folder, experiment, Checkpoints(folder), plots, on_progress)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt
    if summary["status"] == "invalid":  # too late to refuse the sweep
        return writing.write_summary(folder, summary | {"status": "error"})
    return summary


def _run_in_folder(folder: Path, source: Source, calls: Calls, plots: bool) -> _PointResult:
    return _run_point(folder, prepare(source, calls=calls), plots, no_progress), {}


def _run_remotely(folder: Path, source: Source, calls: Calls, plots: bool) -> _PointResult:
    if "compiled" in source.get(*backends.KEY):
        backends.require_extra_on_worker()
    with tempfile.TemporaryDirectory(prefix="sampler-") as scratch:
        own = Path(scratch)
        summary = _run_point(own, prepare(source, calls=calls), plots, no_progress)
        results = [
            path for path in own.rglob("*") if path.is_file() and writing.is_result(path.relative_to(own))
        ]
        files = {path.relative_to(own).as_posix(): path.read_bytes() for path in results}
    message = summary["message"] and summary["message"].replace(scratch, str(folder))
    return summary | {"folder": str(folder), "message": message}, files


def _store_result(folder: Path, point: Point, result: _PointResult) -> Summary:
    summary, files = result
    folder.mkdir(exist_ok=True)
    with locked(folder):
        writing.clear_results(folder)
        for stale in folder.glob(f"{CHECKPOINT}/*.npz"):
            stale.unlink()
        experiment = point.experiment()
        setup.write(folder, experiment.resolved_config(), experiment.inputs)
        for name, content in files.items():
            if not writing.is_result(Path(name)):
                raise RunError(f"A worker sent back '{name}', which is no file of a run.")
            (folder / name).parent.mkdir(exist_ok=True)
            write_whole(folder / name, content)
        return writing.write_summary(folder, summary)


def _run_on_workers(
    points: Mapping[Path, Point], plots: bool, workers: Workers
) -> Iterator[tuple[Path, Summary]]:
    """Send the points to workers, only a few ahead, since each carries its data out and its draws back."""
    from concurrent.futures import FIRST_COMPLETED, wait

    if plots:  # once here, where forked workers inherit it, and not in each of them
        import sampler_cli.report.sweep_html  # noqa: F401
    waiting = deque(points)
    task = _run_in_folder if workers.shares_files else _run_remotely
    sent: dict[Future[Any], Path] = {}
    while waiting or sent:
        for _ in range(min(2 * workers.count - len(sent), len(waiting))):
            folder = waiting.popleft()
            point = points[folder]
            source = point.source if workers.shares_files else point.experiment().for_cluster
            calls = point.calls_so_far(folder if workers.shares_files else None)
            sent[workers.submit(task, folder, source, calls, plots)] = folder
        for future in wait(sent, timeout=2, return_when=FIRST_COMPLETED).done:
            folder = sent.pop(future)
            try:
                result = workers.result(future)
                yield (
                    folder,
                    result[0] if workers.shares_files else _store_result(folder, points[folder], result),
                )
            except ClusterLost:
                raise
            except (RunError, InvalidInput) as error:
                yield folder, verdict("error", str(error), folder)
