"""Finishes an interrupted run or sweep, or extends a finished run."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sampler_cli.errors import InvalidInput
from sampler_cli.methods.driver import OnProgress
from sampler_cli.runs import running
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.preparing import Experiment, prepare
from sampler_cli.runs.sweep.plan import plan_sweep
from sampler_cli.runs.sweep.running import complete_sweep
from sampler_cli.store import setup, writing
from sampler_cli.store.checkpoints import Checkpoints
from sampler_cli.store.files import locked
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
        summary = read_summary(folder)
        stored = setup.read(folder, request.allow_code, request.use_copies)
        if is_finished(summary) and request.iterations is None:
            hint = " Extend it with --iterations." if stored.sweep is None else ""
            say(f"It has finished already.{hint}")
            return summary
        if stored.sweep is not None:
            if request.iterations is not None:
                raise InvalidInput(
                    "--iterations extends one run, and this is a sweep. Name one of its points."
                )
            plan = plan_sweep(stored.source, repeats=stored.sweep["repeats"])
            _warn_of_versions(stored.versions, say)
            require = "all" if stored.sweep["strict"] else stored.sweep.get("require")
            return complete_sweep(folder, plan, require, request.plots, workers, on_progress)

        source = stored.source
        checkpoints = Checkpoints(folder)
        if request.iterations is not None:
            option = f"--iterations {request.iterations}"
            source = source.with_value(("params", "iterations"), request.iterations, option)
        experiment = prepare(source)
        _warn_of_versions(stored.versions, say)
        for warning in checkpoints.warnings:
            say(f"Warning: {warning}")
        _require_no_fewer(experiment, summary, checkpoints, request)
        if request.iterations is not None:
            writing.clear_results(folder)
            setup.write_size(folder, experiment.policy.size)
        for note in experiment.target.notes:
            say(note)
        return running.complete(folder, experiment, checkpoints, request.plots, on_progress, workers)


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
