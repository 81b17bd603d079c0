"""Samples and diagnoses, and goes on for as long as the run's aim or its `stop` block asks."""

import time
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from sampler_cli.diagnostics.diagnosis import diagnose
from sampler_cli.methods.base import Aim, AnyMethod, Attempt
from sampler_cli.methods.driver import Checkpoint, Compute, OnProgress, compute_here, drive
from sampler_cli.result import Check, Result
from sampler_cli.runs.preparing import Experiment
from sampler_cli.runs.stopping import Findings, rule_for
from sampler_cli.store.checkpoints import Checkpoints, Look, Progress


@dataclass(frozen=True)
class Means:
    """How a run is carried out. None of it changes a number."""

    on_progress: OnProgress = lambda share: None
    checkpoints: Checkpoints = field(default_factory=Checkpoints)
    compute: Compute = compute_here


class Outcome(NamedTuple):
    key: str  # of its attempt's checkpoint
    findings: Findings
    seconds: float  # of sampling alone
    check_seconds: float


def _driven(
    key: str, method: AnyMethod, seed: int, before: Progress | None, look: Look, means: Means
) -> tuple[Result, Progress]:
    began = time.perf_counter() - (before.seconds if before else 0)

    def progress(at: Checkpoint) -> Progress:
        return Progress(at, look, at.done * method.size // method.iterations, time.perf_counter() - began)

    run, settled = drive(
        method,
        seed,
        means.on_progress,
        before and before.checkpoint,
        lambda at: means.checkpoints.keep(key, progress(at)),
        means.compute,
    )
    result, after = method.finish(run), progress(settled)
    means.checkpoints.keep(key, after)
    means.checkpoints.save(if_older_than=2)  # the checks on a long run take long too
    return result, after


def _sampled(key: str, attempt: Attempt, aim: Aim | None, experiment: Experiment, means: Means) -> Outcome:
    rule, progress = rule_for(experiment, attempt, aim), means.checkpoints.latest.get(key)
    look = progress.look if progress and rule.is_open else rule.first_look()
    checking = 0.0
    while True:
        method = attempt.method.resized(min(look.size, rule.cap))
        result, progress = _driven(key, method, experiment.seed, progress, look, means)
        began = time.perf_counter()
        diagnosis = diagnose(result, experiment.target, experiment.outputs, experiment.config)
        checking += time.perf_counter() - began
        findings = Findings(
            method, result, diagnosis, _switched_on(experiment, [*result.checks, *diagnosis.checks])
        )
        if (following := rule.next_look(findings, look)) is None:
            checks = findings.checks + _switched_on(experiment, rule.checks(findings))
            return Outcome(key, findings._replace(checks=checks), progress.seconds, checking)
        look = following


def _switched_on(experiment: Experiment, checks: list[Check]) -> list[Check]:
    return [check for check in checks if experiment.config.checks.is_on(check.name)]


def pursue(experiment: Experiment, means: Means | None = None) -> Outcome:
    """A resumed run takes the same turns as before, each attempt from its own checkpoint."""
    aim, failures = experiment.method.aim, list[set[str]]()
    best: tuple[Outcome, dict[str, str]] | None = None
    story, seconds, checking, spent = "", 0.0, 0.0, 0
    for position, attempt in enumerate(experiment.method.attempts(failures)):
        name, _, reason = attempt
        # One method that is hopeless must leave something for the next.
        own = aim and aim._replace(budget=min(aim.budget - spent, aim.budget / (2 if reason else 1)))
        outcome = _sampled(
            f"{position}_{name or experiment.method_name}", attempt, own, experiment, means or Means()
        )
        found, checking = outcome.findings, checking + outcome.check_seconds
        seconds, spent = seconds + outcome.seconds, spent + found.result.evaluations
        failures.append(failed := found.failed - {"stop"})
        if best is None or found.badness < best[0].findings.badness or "proper" in failed:
            best = outcome, {"chosen": name, "reason": story + reason} if reason else {}
        story += f"{reason} But {name} failed {', '.join(sorted(failed))}. "
        # If only a rare event is short of hits, another method would do no better.
        if not failed or (aim and (spent >= aim.budget or (failed == {"ess"} and found.ess >= aim.ess))):
            break
    assert best is not None
    (key, found, *_), choice = best
    notes = list(found.result.notes)
    if aim and found.ess < aim.ess and not experiment.demands:
        notes.append(
            f"It stopped short of {aim.ess:,.0f} effective draws, after {spent:,} evaluations of a `budget`"
            f" of {aim.budget:,.0f}."
        )
    if len(failures) > 1 and found.failed:
        notes.append(f"None of {len(failures)} attempts passed, and this came nearest.")
    result = replace(found.result, evaluations=spent, results=choice | found.result.results, notes=notes)
    return Outcome(key, found._replace(result=result), seconds, checking)
