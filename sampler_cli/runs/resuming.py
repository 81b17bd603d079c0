"""Finishes an interrupted run or sweep, or extends a finished run."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sampler_cli import process
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.report.figure_files import remove_figures
from sampler_cli.report.progress import ShowProgress
from sampler_cli.runs import budgeting, running
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.sweep.plan import plan_sweep
from sampler_cli.runs.sweep.running import complete_sweep, refresh
from sampler_cli.store import extending, setup, writing
from sampler_cli.store.archives import damaged_in
from sampler_cli.store.calls import stored_calls
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.store.files import locked
from sampler_cli.store.folders import manifest_of
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, is_finished, provenance
from sampler_cli.store.summary_file import read_summary


class Request(NamedTuple):
    sizes: dict[str, str]  # --iterations and --budget, as far as they were given
    allow_code: bool
    use_copies: bool
    plots: bool
    workers: Workers | None
    on_progress: ShowProgress
    say: Callable[[str], None]
    comment: Callable[[str], None] = lambda line: None  # what `auto` is doing, which --quiet leaves out


def resume(folder: Path, request: Request) -> Summary:
    """Go on with the run or sweep in a folder. Any refusal comes before anything in it changes."""
    read_summary(folder)
    with locked(folder):
        if not setup.exists(folder):
            raise InvalidInput(f"{folder} holds nothing to go on from. Start the run again.")
        if extending.is_whole(folder):
            _replace_result(folder, request)
        stored = setup.read(folder, request.allow_code, request.use_copies)
        if stored.sweep is not None:
            return _resume_sweep(folder, stored, stored.sweep, request)
        summary = _resume_run(folder, stored, request)
    _refresh_its_sweep(folder, request)
    return summary


def _resume_sweep(folder: Path, stored: setup.Setup, options: dict[str, Any], request: Request) -> Summary:
    for name in request.sizes:
        raise InvalidInput(f"--{name} extends one run, and this is a sweep. Name one of its points.")
    summary = read_summary(folder)
    points = [Path(point["folder"]) for point in summary.get("points", ())]
    if is_finished(summary) and not _has_damage(points, request) and all(map(_has_finished, points)):
        request.say("It has finished already.")
        return _refreshed(folder, summary, request)
    plan = plan_sweep(stored.source, repeats=options["repeats"])
    _warn_of_versions(stored.versions, request.say)
    require = "all" if options["strict"] else options.get("require")
    remove_figures(StoredRun(folder, summary | {"points": []}))
    return complete_sweep(folder, plan, require, request.plots, request.workers, request.on_progress)


def _resume_run(folder: Path, stored: setup.Setup, request: Request) -> Summary:
    summary = read_summary(folder)
    asked = setup.sizes_in(extending.staging_of(folder)) | request.sizes
    is_usable = is_finished(summary) and not _has_damage([folder], request)
    if is_usable and not asked:
        request.say("It has finished already. Extend it with --iterations.")
        return summary
    checkpoints = Checkpoints(folder)
    experiment = prepare(_resized(stored.source, asked), calls=stored_calls(folder))
    sizes = {name: getattr(experiment.policy.params, name) for name in asked}
    _warn_of_versions(stored.versions, request.say)
    for warning in checkpoints.warnings:
        request.say(f"Warning: {warning}")
    _require_no_fewer(experiment, summary, checkpoints, request)
    if is_usable:
        _require_calls_left(experiment, summary, checkpoints)
    for note in experiment.target.notes:
        request.say(note)
    if is_usable:
        return _extend(folder, experiment, sizes, checkpoints, request)
    remove_figures(StoredRun(folder, summary))
    if sizes:
        writing.clear_results(folder)  # so that no summary stands beside a config of another size
        setup.write_sizes(folder, sizes)
        extending.discard(folder)
    return _complete(folder, experiment, checkpoints, request)


def _complete(
    folder: Path,
    experiment: Experiment,
    checkpoints: Checkpoints,
    request: Request,
    staging: Path | None = None,
) -> Summary:
    return running.complete(
        folder,
        experiment,
        checkpoints,
        request.plots,
        request.on_progress,
        request.workers,
        staging,
        request.comment,
    )


def _extend(
    folder: Path, experiment: Experiment, sizes: dict[str, int], checkpoints: Checkpoints, request: Request
) -> Summary:
    """Lengthen a finished run, whose result stays in place until the new one is whole."""
    staging = extending.begin(folder, sizes)
    summary = _complete(folder, experiment, checkpoints, request, staging)
    if not is_finished(summary):
        return summary | {"message": f"The earlier result is kept. {summary['message']}"}
    _replace_result(folder, request)
    with suppress(OSError):  # the checkpoint is then only larger than it need be
        checkpoints.settle()
    return summary


def _resized(source: Source, sizes: dict[str, str]) -> Source:
    for name, size in sizes.items():
        source = source.with_value(("params", name), size, f"--{name} {size}")
    return source


def _has_finished(folder: Path) -> bool:
    with suppress(InvalidInput):
        return is_finished(read_summary(folder))
    return False


def _has_damage(folders: list[Path], request: Request) -> bool:
    """Whether any of these finished runs has lost some of its draws."""
    if damaged := [str(folder / name) for folder in folders for name in damaged_in(folder)]:
        request.say(f"Warning: {listed(damaged)}: missing or damaged. It is made again from the seed.")
    return bool(damaged)


def _replace_result(folder: Path, request: Request) -> None:
    with process.uninterrupted():
        if extending.is_begun(folder):
            remove_figures(StoredRun(folder, read_summary(folder)))
        extending.move_into_place(folder)
    _warn_of_kept_exports(folder, request)


def _refreshed(sweep: Path, summary: Summary, request: Request) -> Summary:
    if (refreshed := refresh(sweep, summary, request.plots)) is None:
        return summary
    _warn_of_kept_exports(sweep, request)
    return refreshed


def _warn_of_kept_exports(folder: Path, request: Request) -> None:
    for path in filter(Path.exists, (folder / name for name in writing.EXPORTS.values())):
        request.say(f"Warning: {path} lacks the new draws. It is kept, since it may hold work of yours.")


def _refresh_its_sweep(point: Path, request: Request) -> None:
    """If this run is a point of a sweep, bring that up to date. An unfinished sweep does so as it ends."""
    folder = point.resolve().parent
    if not manifest_of(folder).get("sweep"):
        return
    try:
        with locked(folder):
            if (summary := read_summary(folder)).get("complete"):
                _refreshed(folder, summary, request)
    except (InvalidInput, OSError, KeyboardInterrupt) as error:
        request.say(
            f"Warning: its sweep could not be brought up to date. Do that with: sampler resume {folder}"
        )
        if isinstance(error, KeyboardInterrupt):
            raise


def _require_no_fewer(
    experiment: Experiment, summary: Summary, checkpoints: Checkpoints, request: Request
) -> None:
    if "iterations" in request.sizes and not experiment.method.has_size:
        raise InvalidInput(f"Here {experiment.method_name} has no iterations to add. Leave out --iterations.")
    sizes = [progress.reached for progress in checkpoints.latest.values()]
    if is_finished(summary) and not experiment.method.has_own_goal:
        sizes.append(summary["params"].get("iterations", 0))
    if experiment.is_sized and experiment.policy.size < (reached := max(sizes, default=0)):
        raise InvalidInput(
            f"The run has made {reached:,} iterations, which is more than {experiment.policy.size:,}."
            " --iterations counts them all, so give it a larger number."
        )


def _require_calls_left(experiment: Experiment, summary: Summary, checkpoints: Checkpoints) -> None:
    """Refuse to extend a finished run if its budget pays for no more than it has."""
    calls = experiment.inputs.calls
    if not calls.is_used or calls.budget is None:
        return
    made = summary["params"].get("iterations", 0)
    reached = max((progress.reached for progress in checkpoints.latest.values()), default=made)
    longest, _ = budgeting.affordable(
        experiment.method.resized(calls.budget + made), reached, experiment.outputs
    )
    if longest.size <= made or calls.left <= 0:
        raise InvalidInput(
            f"The run has made {calls.count:,} calls, and a `budget` of {calls.budget:,} leaves too few to"
            " extend it. Give a larger one with --budget, which counts them all."
        )


def _warn_of_versions(then: dict[str, str], say: Callable[[str], None]) -> None:
    now = provenance({})["versions"]
    if changed := [f"{name} {then[name]}" for name in then if now.get(name, then[name]) != then[name]]:
        say(
            f"Warning: it began with {' and '.join(changed)}. The draws to come are as valid, but may not be"
            " those that an uninterrupted run would have made."
        )
