"""Samples and diagnoses. With no size given, it goes on until the checks pass or the budget is spent."""

import math
import time
from dataclasses import replace
from typing import NamedTuple

from sampler_cli import limits
from sampler_cli.diagnostics.diagnosis import Diagnosis, diagnose
from sampler_cli.experiment import Experiment
from sampler_cli.methods.base import Aim, AnyMethod
from sampler_cli.methods.driver import OnProgress, drive
from sampler_cli.result import Check, Result

_MENDED_BY_MORE = {"r_hat", "ess", "round_trips", "burn_in"}
_MENDED_BY_MIXING = {"exact", "missed_mass"}
_MOST_GROWTH = 8


class Outcome(NamedTuple):
    method: AnyMethod
    result: Result
    diagnosis: Diagnosis
    checks: list[Check]  # those that are on
    seconds: float  # of sampling alone

    @property
    def failed(self) -> set[str]:
        return {check.name for check in self.checks if not check.passed}

    @property
    def ess(self) -> float:
        """The least. It is infinite if nothing needs any, and 0 if it is undefined."""
        sizes = (check.value or 0 for check in self.diagnosis.checks if check.name == "ess")
        return min(sizes, default=math.inf)


def _growth(outcome: Outcome, aim: Aim, room: float, earlier: tuple[float, float]) -> float:
    """By how much to lengthen the run. `room` is the most that the budget allows, and 1 means not at all."""
    failed, ess = outcome.failed, outcome.ess
    is_short = ess < aim.ess
    if (not failed and not is_short) or failed - _MENDED_BY_MORE - (_MENDED_BY_MIXING if is_short else set()):
        return 1
    # Chains that are stuck gain nothing from going on.
    grown, ess_before = earlier
    if is_short and grown >= 4 and (ess < 1.3 * ess_before or ess * room < aim.ess / 10):
        return 1
    wanted = max(1.25 * aim.ess / max(ess, 1), 2 if failed else 1.3)
    return max(min(wanted, _MOST_GROWTH, room), 1)


def _sampled(method: AnyMethod, aim: Aim | None, experiment: Experiment, on_progress: OnProgress) -> Outcome:
    checkpoint, seconds, earlier = None, 0.0, (1.0, 0.0)
    while True:
        began = time.perf_counter()
        run, checkpoint = drive(method, experiment.seed, on_progress, checkpoint)
        result = method.finish(run)
        seconds += time.perf_counter() - began
        diagnosis = diagnose(result, experiment.target, experiment.outputs, experiment.config)
        checks = [
            check
            for check in (*result.checks, *diagnosis.checks)
            if experiment.config.checks.is_on(check.name)
        ]
        outcome = Outcome(method, result, diagnosis, checks, seconds)
        if aim is None:
            return outcome
        memory = limits.STORED_MEGABYTES.value * 1e6 / 8 / max(result.draws.points.nbytes, 1)
        growth = _growth(outcome, aim, min(aim.budget / max(result.evaluations, 1), memory), earlier)
        if growth < 1.1:
            return outcome
        method, earlier = method.resized(math.ceil(method.size * growth)), (growth, outcome.ess)


def pursue(experiment: Experiment, on_progress: OnProgress = lambda share: None) -> Outcome:
    aim, failures = experiment.method.aim, list[set[str]]()
    best: tuple[Outcome, dict[str, str]] | None = None
    story, seconds, spent = "", 0.0, 0
    for name, method, reason in experiment.method.attempts(failures):
        # One method that is hopeless must leave something for the next.
        own = aim and aim._replace(budget=min(aim.budget - spent, aim.budget / (2 if reason else 1)))
        outcome = _sampled(method, own, experiment, on_progress)
        seconds, spent = seconds + outcome.seconds, spent + outcome.result.evaluations
        failures.append(outcome.failed)
        if (
            best is None
            or (len(outcome.failed), -outcome.ess) < (len(best[0].failed), -best[0].ess)
            or "proper" in outcome.failed
        ):
            best = outcome, {"chosen": name, "reason": story + reason} if reason else {}
        story += f"{reason} But {name} failed {', '.join(sorted(outcome.failed))}. "
        # If only a rare event is short of hits, another method would do no better.
        if not outcome.failed or (
            aim and (spent >= aim.budget or (outcome.failed == {"ess"} and outcome.ess >= aim.ess))
        ):
            break
    assert best is not None
    outcome, choice = best
    notes = list(outcome.result.notes)
    if aim and outcome.ess < aim.ess:
        notes.append(
            f"It stopped short of {aim.ess:,.0f} effective draws, after {spent:,} evaluations of a `budget`"
            f" of {aim.budget:,.0f}."
        )
    if len(failures) > 1 and outcome.failed:
        notes.append(f"None of {len(failures)} attempts passed, and this came nearest.")
    result = replace(outcome.result, evaluations=spent, results=choice | outcome.result.results, notes=notes)
    return outcome._replace(result=result, seconds=seconds)
