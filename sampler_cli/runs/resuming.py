"""Finishes an interrupted run or sweep, or extends a finished run."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sampler_cli import process
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.methods.driver import OnProgress
from sampler_cli.report.figure_files import remove_figures
from sampler_cli.runs import running
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.preparing import Experiment, prepare
from sampler_cli.runs.sweep.plan import plan_sweep
from sampler_cli.runs.sweep.running import complete_sweep, refresh
from sampler_cli.store import extending, setup, writing
from sampler_cli.store.archives import damaged_in
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.store.files import locked
from sampler_cli.store.folders import manifest_of
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, is_finished, provenance, read_summary


class Request(NamedTuple):
    iterations: str | None = None
    allow_code: bool = False
    use_copies: bool = False
    plots: bool = True


def resume(
    folder: Path,
    request: Request,
    workers: Workers | None,
    on_progress: OnProgress,
    say: Callable[[str], None],
) -> Summary:
    """Go on with the run or sweep in a folder. Any refusal comes before anything in it changes."""
    read_summary(folder)
    with locked(folder):
        if not setup.exists(folder):
            raise InvalidInput(f"{folder} holds nothing to go on from. Start the run again.")
        if extending.is_whole(folder):
            _replace_result(folder)
        summary = read_summary(folder)
        stored = setup.read(folder, request.allow_code, request.use_copies)
        if stored.sweep is not None and request.iterations is not None:
            raise InvalidInput("--iterations extends one run, and this is a sweep. Name one of its points.")
        is_usable = is_finished(summary) and not _has_damage(summary, say)
        if is_usable and request.iterations is None and not extending.is_begun(folder):
            say(f"It has finished already.{' Extend it with --iterations.' if stored.sweep is None else ''}")
            if stored.sweep is not None:
                return refresh(folder, summary, request.plots)
            _refresh_its_sweep(folder, request.plots, say)
            return summary
        if stored.sweep is not None:
            plan = plan_sweep(stored.source, repeats=stored.sweep["repeats"])
            _warn_of_versions(stored.versions, say)
            require = "all" if stored.sweep["strict"] else stored.sweep.get("require")
            remove_figures(StoredRun(folder, summary | {"points": []}))
            return complete_sweep(folder, plan, require, request.plots, workers, on_progress)

        checkpoints = Checkpoints(folder)
        experiment = prepare(_resized(stored.source, request.iterations or extending.size_of(folder)))
        _warn_of_versions(stored.versions, say)
        for warning in checkpoints.warnings:
            say(f"Warning: {warning}")
        _require_no_fewer(experiment, summary, checkpoints, request)
        for note in experiment.target.notes:
            say(note)
        arguments = folder, experiment, checkpoints, request.plots, on_progress, workers
        if is_usable:
            staging = extending.begin(folder, experiment.policy.size)
            summary = running.complete(*arguments, staging)
            if not is_finished(summary):
                return summary | {"message": f"The earlier result is kept. {summary['message']}"}
            _replace_result(folder)
            with suppress(OSError):  # the checkpoint is then only larger than it need be
                checkpoints.settle()
        else:
            remove_figures(StoredRun(folder, summary))
            writing.clear_results(folder)
            if request.iterations is not None or extending.is_begun(folder):
                setup.write_size(folder, experiment.policy.size)
                extending.discard(folder)
            summary = running.complete(*arguments)
    _refresh_its_sweep(folder, request.plots, say)
    return summary


def _resized(source: Source, iterations: str | None) -> Source:
    if iterations is None:
        return source
    return source.with_value(("params", "iterations"), iterations, f"--iterations {iterations}")


def _has_damage(summary: Summary, say: Callable[[str], None]) -> bool:
    """Whether a finished run, or a point of a sweep, has lost some of its draws."""
    folders = [Path(run["folder"]) for run in summary.get("points", [summary])]
    damaged = [folder / name for folder in folders for name in damaged_in(folder)]
    if damaged:
        say(f"Warning: {listed(map(str, damaged))}: missing or damaged. It is made again from the seed.")
    return bool(damaged)


def _replace_result(folder: Path) -> None:
    with process.uninterrupted():
        if extending.is_begun(folder):
            remove_figures(StoredRun(folder, read_summary(folder)))
        extending.move_into_place(folder)


def _refresh_its_sweep(point: Path, plots: bool, say: Callable[[str], None]) -> None:
    """If this run is a point of a sweep, bring that up to date. An unfinished sweep does so as it ends."""
    folder = point.resolve().parent
    if not manifest_of(folder).get("sweep"):
        return
    try:
        with locked(folder):
            if (summary := read_summary(folder)).get("complete"):
                refresh(folder, summary, plots)
    except (InvalidInput, OSError):
        say(f"Warning: its sweep could not be brought up to date. Do that with: sampler resume {folder}")


def _require_no_fewer(
    experiment: Experiment, summary: Summary, checkpoints: Checkpoints, request: Request
) -> None:
    if request.iterations is not None and not experiment.method.has_size:
        raise InvalidInput(f"Here {experiment.method_name} has no iterations to add. Leave out --iterations.")
    sizes = [progress.reached for progress in checkpoints.latest.values()]
    if is_finished(summary) and not experiment.method.has_own_goal:
        sizes.append(summary["params"].get("iterations", 0))
    if experiment.is_sized and experiment.policy.size < (reached := max(sizes, default=0)):
        raise InvalidInput(
            f"The run has made {reached:,} iterations, which is more than {experiment.policy.size:,}."
            " --iterations counts them all, so give it a larger number."
        )


def _warn_of_versions(then: dict[str, str], say: Callable[[str], None]) -> None:
    now = provenance({})["versions"]
    if changed := [f"{name} {then[name]}" for name in then if now.get(name, then[name]) != then[name]]:
        say(
            f"Warning: it began with {' and '.join(changed)}. The draws to come are as valid, but may not be"
            " those that an uninterrupted run would have made."
        )
