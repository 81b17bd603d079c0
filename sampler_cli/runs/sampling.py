"""Draws one stage of a run, with its checkpoints, and within any `budget` of calls."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

from sampler_cli.calls import BudgetSpent
from sampler_cli.diagnostics.outputs import derived_values
from sampler_cli.methods.base import AnyMethod
from sampler_cli.methods.driver import Checkpoint, Compute, OnProgress, compute_here, drive
from sampler_cli.result import Result
from sampler_cli.runs import budgeting
from sampler_cli.runs.experiment import Experiment
from sampler_cli.store.checkpoints import Checkpoints, Progress, Stage

# Draws that took this many seconds are saved before their checks, which will take long too.
_WORTH_SAVING = 2


@dataclass(frozen=True)
class RunContext:
    """How a run is carried out. None of it changes a number."""

    on_progress: OnProgress = lambda share: None
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    compute: Compute = compute_here
    say: Callable[[str], None] = lambda line: None  # what `auto` is doing


def sample_stage(
    experiment: Experiment,
    wanted: AnyMethod,
    key: str,
    before: Progress | None,
    stage: Stage,
    context: RunContext,
) -> tuple[AnyMethod, Result, Progress | None]:
    """Advance the method to its size, or as far as a `budget` of calls allows.

    It is returned at that size.
    """
    calls = experiment.inputs.calls
    if not calls.is_used:
        return wanted, *_sample(wanted, experiment.seed, key, before, stage, context)
    method, held_back = budgeting.affordable(wanted, before.reached if before else None, experiment.outputs)
    kept = deque([before], maxlen=1)
    with calls.holding_back(held_back):
        for _ in range(2):
            try:
                result, after = _sample(method, experiment.seed, key, kept[-1], stage, context, kept.append)
            except BudgetSpent:  # its steps take an unforeseen number of calls, so go back to a whole block
                if calls.budget is None:
                    raise
                if not kept[-1] or not kept[-1].reached:
                    break
                method = method.resized(kept[-1].reached)
            else:
                result.notes.extend(budgeting.stop_notes(method, wanted))
                # Draws are of no use if the budget cannot pay for their quantities.
                with suppress(BudgetSpent), calls.holding_back(0):
                    if calls.budget is not None:
                        derived_values(experiment.outputs, experiment.target, result.draws)
                    return method, result, after
                break
    return method.resized(0), budgeting.without_draws(method), kept[-1]


def _sample(
    method: AnyMethod,
    seed: int,
    key: str,
    before: Progress | None,
    stage: Stage,
    context: RunContext,
    on_kept: Callable[[Progress], None] = lambda progress: None,
) -> tuple[Result, Progress]:
    """Advance the method to its size, keeping checkpoints on the way."""
    began = time.perf_counter() - (before.seconds if before else 0)

    def progress(at: Checkpoint) -> Progress:
        return Progress(at, stage, at.done * method.size // method.iterations, time.perf_counter() - began)

    def keep(at: Checkpoint) -> None:
        context.checkpoints.keep(key, kept := progress(at))
        on_kept(kept)

    run, settled = drive(
        method, seed, context.on_progress, before and before.checkpoint, keep, context.compute
    )
    result = method.finish(run)
    context.checkpoints.keep(key, after := progress(settled))
    context.checkpoints.save(if_older_than=_WORTH_SAVING)
    return result, after
