"""The run loop: for each method that the policy offers, sample and diagnose until the rule says to stop."""

import time
from dataclasses import replace
from typing import NamedTuple

from sampler_cli.diagnostics.diagnosis import diagnose
from sampler_cli.errors import listed
from sampler_cli.methods.base import State
from sampler_cli.result import Check, Remedy
from sampler_cli.runs import budgeting, commentary
from sampler_cli.runs.experiment import Experiment
from sampler_cli.runs.policies import Attempt, EssGoal
from sampler_cli.runs.sampling import RunContext, sample_stage
from sampler_cli.runs.stopping import Assessment, rule_for


class Outcome(NamedTuple):
    attempt: Attempt
    key: str  # of the attempt's checkpoint
    assessment: Assessment
    seconds: float  # of sampling alone
    check_seconds: float
    state: State  # with the tuning that the burn-in arrived at

    @property
    def failures(self) -> list[Check]:
        """The failed checks that tell against the method. Reaching the user's cap does not."""
        checks = self.assessment.checks
        return [check for check in checks if not check.passed and check.remedy is not Remedy.HIGHER_CAP]


def run_loop(experiment: Experiment, context: RunContext | None = None) -> Outcome:
    """Return the best attempt, with the cost of them all.

    A resumed run makes the same attempts as before, each from its own checkpoint.
    """
    context = context or RunContext()
    if not experiment.policy.chooses:
        context = replace(context, say=lambda line: None)
    goal = experiment.policy.goal
    tried: list[Outcome] = []
    history: list[set[Remedy]] = []
    for attempt in experiment.policy.attempts(history):
        key = f"{len(tried)}_{attempt.name}"
        if progress := context.checkpoints.latest.get(key):
            attempt = attempt._replace(method=attempt.method.resuming(progress.checkpoint.states))
        experiment.backend.apply(len(tried), attempt.method)
        if attempt.follows is not None:
            earlier = tried[attempt.follows]
            attempt.method.start_from(earlier.state, earlier.assessment.result.draws.points)
        context.say(commentary.beginning(attempt))
        tried.append(_run_attempt(experiment, attempt, key, _own_goal(experiment, tried), context))
        context.say(commentary.ending(attempt, tried[-1].assessment))
        history.append(remedies := {check.remedy for check in tried[-1].failures})
        if (
            not remedies
            or budgeting.is_nearly_spent(experiment.inputs.calls)
            or (goal and _evaluations(tried) >= goal.budget)
        ):
            break
        # If only a rare event is short of hits, another method would do no better.
        if goal and remedies == {Remedy.MORE_DRAWS} and tried[-1].assessment.ess >= goal.ess:
            break
    return _combined(experiment, tried)


def _evaluations(tried: list[Outcome]) -> int:
    return sum(outcome.assessment.result.evaluations for outcome in tried)


def _own_goal(experiment: Experiment, tried: list[Outcome]) -> EssGoal | None:
    """The goal of the next attempt. One of several gets half the budget, in case it is hopeless."""
    if (goal := experiment.policy.goal) is None:
        return None
    is_shared = experiment.policy.chooses and not experiment.inputs.calls.is_used
    most = goal.budget / (2 if is_shared else 1)
    left = goal.budget - _evaluations(tried)
    return goal._replace(budget=min(left, most), reserve=max(left - most, 0))


def _run_attempt(
    experiment: Experiment, attempt: Attempt, key: str, goal: EssGoal | None, context: RunContext
) -> Outcome:
    rule = rule_for(experiment, attempt, goal)
    progress = context.checkpoints.latest.get(key)
    stage = progress.stage if progress and rule.is_open_ended else rule.first_stage()
    check_seconds = 0.0
    while True:
        wanted = attempt.method.resized(min(stage.size, rule.cap))
        method, result, progress = sample_stage(experiment, wanted, key, progress, stage, context)
        began = time.perf_counter()
        diagnosis = diagnose(
            result, experiment.target, experiment.outputs, experiment.config, experiment.expectations
        )
        check_seconds += time.perf_counter() - began
        checks = _switched_on(experiment, [*result.checks, *diagnosis.checks])
        found = Assessment(method, result, diagnosis, checks)
        if (following := None if method.size < wanted.size else rule.next_stage(found, stage)) is None:
            found = found._replace(checks=checks + _switched_on(experiment, rule.checks(found)))
            seconds, state = (progress.seconds, progress.checkpoint.states[0]) if progress else (0, {})
            return Outcome(attempt, key, found, seconds, check_seconds, state)
        context.say(commentary.going_on(attempt, found, following))
        stage = following


def _switched_on(experiment: Experiment, checks: list[Check]) -> list[Check]:
    return [check for check in checks if experiment.config.checks.is_on(check.name)]


def _best(tried: list[Outcome]) -> int:
    """The position of the attempt to report. One that shows the target to be improper discredits the rest."""
    best = 0
    for position, outcome in enumerate(tried):
        found = outcome.assessment
        if found.is_better_than(tried[best].assessment) or Remedy.PROPER_TARGET in found.remedies:
            best = position
    return best


def _why_chosen(chosen: Attempt, earlier: list[Outcome]) -> str:
    failures = [
        f"{outcome.attempt.name} failed {listed(sorted({check.name for check in outcome.failures}))}"
        for outcome in earlier
    ]
    return chosen.reason + (f" Before it, {'; '.join(failures)}." if failures else "")


def _combined(experiment: Experiment, tried: list[Outcome]) -> Outcome:
    best = tried[position := _best(tried)]
    found = best.assessment
    goal = experiment.policy.goal
    spent = _evaluations(tried)
    notes = list(found.result.notes)
    if goal and found.ess < goal.ess and not experiment.precision_goals:
        notes.append(
            f"It stopped short of {goal.ess:,.0f} effective draws, after {spent:,} evaluations of a `budget`"
            f" of {goal.budget:,.0f}."
        )
    if len(tried) > 1 and found.failed:
        notes.append(f"None of {len(tried)} attempts passed, and this came nearest.")
    results = found.result.results
    if experiment.policy.chooses:
        reason = _why_chosen(best.attempt, tried[:position])
        results = {"chosen": best.attempt.name, "reason": reason} | results
    result = replace(found.result, evaluations=spent, results=results, notes=notes)
    return best._replace(
        assessment=found._replace(result=result),
        seconds=sum(outcome.seconds for outcome in tried),
        check_seconds=sum(outcome.check_seconds for outcome in tried),
    )
