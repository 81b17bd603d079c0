"""The stopping rules: after `iterations`, at an effective sample size, or at the precision under `stop`.

A run goes in stages. Its draws are assessed at the end of each, and its rule then names the next, or stops.
"""

import math
from typing import NamedTuple

from sampler_cli import limits
from sampler_cli.diagnostics import stop
from sampler_cli.diagnostics.diagnosis import Diagnosis
from sampler_cli.diagnostics.extrapolation import unseen_probability
from sampler_cli.methods.base import AnyMethod, OpenEndedParams
from sampler_cli.result import Check, Remedy, Result
from sampler_cli.runs.experiment import Experiment, stored_megabytes
from sampler_cli.runs.policies import Attempt, EssGoal
from sampler_cli.store.checkpoints import Stage

_CURED_BY_LENGTH = {Remedy.MORE_DRAWS, Remedy.LONGER_CHAINS}

# The factors by which a run grows from one stage to the next.
_MARGIN = 1.25  # over the forecast, which is itself an estimate
_MOST_GROWTH = 8  # since a forecast from far off is rough
_GROWTH_IN_DOUBT = 2  # when a check has failed, or the size was not planned
_LEAST_GROWTH = 1.3  # so that the checks are not repeated for a few more draws
_WORTHWHILE_GROWTH = 1.1  # with less room than this, the run stops
_UNDERSHOOT = 3  # a forecast above the most growth is divided by this, so as not to overshoot

# Chains count as stuck if growing this much raised their ESS by less than this factor,
_TELLING_GROWTH = 4
_LEAST_ESS_GAIN = 1.3
# or if, gaining at that rate, all the room that is left would not bring them within this factor of the goal.
_HOPELESS_SHORTFALL = 10
# A chain that stays near its start is worth under two draws. After an earlier attempt's tuning, one that
# stays there for this many steps is stuck.
_LEAST_ESS_PER_CHAIN = 2
_TELLING_LENGTH = 400

_UNASKED_SHARE = 1 / 8  # of the limit on stored draws, for a run that was given no size
# A huge model may take this share, for as many draws as chains that mix well need.
_NEEDED_SHARE = 1 / 2
_DRAWS_PER_EFFECTIVE = 3
_DEFAULT_CAP = 100  # times the method's usual size
_PILOT_DIVISOR = 10  # the pilot is this many times shorter than the method's usual size,
_SHORTEST_PILOT = 200  # but keeps enough draws of each chain to estimate a variance
_LEAST_GOAL = EssGoal(ess=400, budget=math.inf)  # what the `ess` check asks for by default


class Assessment(NamedTuple):
    """A run at the end of a stage, with its estimates and checks."""

    method: AnyMethod
    result: Result
    diagnosis: Diagnosis
    checks: list[Check]  # those that are on

    @property
    def failed(self) -> set[str]:
        return {check.name for check in self.checks if not check.passed}

    @property
    def remedies(self) -> set[Remedy]:
        return {check.remedy for check in self.checks if not check.passed}

    @property
    def ess(self) -> float:
        return self.diagnosis.ess

    def is_better_than(self, other: "Assessment") -> bool:
        """Of those with draws, fewer failed checks win, and then the larger effective sample size."""
        own, others = ((each.result.draws.is_empty, len(each.failed), -each.ess) for each in (self, other))
        return own < others


class StoppingRule:
    """The plainest rule, which stops at the method's own size."""

    is_open_ended = False

    def __init__(self, method: AnyMethod) -> None:
        self.method = method
        self.cap = method.size

    def first_stage(self) -> Stage:
        return Stage(self.method.size)

    def next_stage(self, found: Assessment, stage: Stage) -> Stage | None:
        return None

    def checks(self, found: Assessment) -> list[Check]:
        """The rule's own checks, made once the run has stopped."""
        return []


class ToEss(StoppingRule):
    """Goes on until the checks pass with enough effective draws, or the budget is spent."""

    is_open_ended = True

    def __init__(self, attempt: Attempt, experiment: Experiment, goal: EssGoal) -> None:
        super().__init__(attempt.method)
        # An event with a limit under `expect` needs no hits, but only enough draws for its bound.
        self._limited = {each.path[1] for each in experiment.expectations if each.path[0] == "estimates"}
        has_history = attempt.follows is not None
        self._least_ess = _LEAST_ESS_PER_CHAIN * attempt.method.batch if has_history else 0
        self.goal = goal
        self.cap = 2**62  # the budget limits it instead

    def next_stage(self, found: Assessment, stage: Stage) -> Stage | None:
        is_short = found.ess < self.goal.ess
        curable = _CURED_BY_LENGTH | {Remedy.BETTER_MIXING} if is_short else _CURED_BY_LENGTH
        if is_short and Remedy.LONGER_CHAINS in found.remedies:  # too early to blame the target's tails
            curable = curable | {Remedy.OTHER_TARGET}
        if not (found.remedies or is_short) or found.remedies - curable:
            return None
        room = self._room(found)
        if self._is_stuck(found.ess, stage, room) if is_short else self._waits_in_vain(found, room):
            return None
        forecast = _MARGIN * self.goal.ess / max(found.ess, 1)
        least = _GROWTH_IN_DOUBT if found.remedies else _LEAST_GROWTH
        growth = min(max(forecast, least), _MOST_GROWTH, room)
        return (
            Stage(math.ceil(stage.size * growth), growth, found.ess) if growth >= _WORTHWHILE_GROWTH else None
        )

    def _room(self, found: Assessment) -> float:
        """The factor by which the run can grow, within both its budget and the memory."""
        result = found.result
        # Divergences grow faster than their limit does, so even a few may yet call for another attempt.
        has_diverged = any(check.value for check in found.checks if check.remedy is Remedy.SMALLER_STEPS)
        budget = self.goal.budget + (0 if found.remedies or has_diverged else self.goal.reserve)
        limit = limits.STORED_MEGABYTES.value * 1e6 / max(result.draws.points.nbytes, 1)
        needed = _DRAWS_PER_EFFECTIVE * self.goal.ess / max(result.draws.count, 1)
        memory = min(max(needed, limit * _UNASKED_SHARE), limit * _NEEDED_SHARE)
        return min(budget / max(result.evaluations, 1), memory)

    def _waits_in_vain(self, found: Assessment, room: float) -> bool:
        """Whether only an event's hits are lacking, and all the room that is left would hardly bring one."""
        draws, target = found.result.draws, self.method.target
        if found.remedies != {Remedy.MORE_DRAWS} or not (draws.kind == "chains" or target.calls.is_used):
            return False  # independent draws from a formula are too quick to be worth a guess
        return any(
            unseen_probability(each, draws, found.ess, target) * draws.count * room < 1
            for each in found.diagnosis.estimates
            if each.name not in self._limited
        )

    def _is_stuck(self, ess: float, stage: Stage, room: float) -> bool:
        if stage.size >= _TELLING_LENGTH and ess < self._least_ess:
            return True
        hopeless = self.goal.ess / _HOPELESS_SHORTFALL
        if stage.growth < _TELLING_GROWTH:  # nor can it grow so much, and the next attempt needs the budget
            return self.goal.reserve > 0 and room < _TELLING_GROWTH and ess * room < hopeless
        gain = ess / max(stage.ess, 1)
        if gain < _LEAST_ESS_GAIN:
            return True
        return bool(ess * room ** min(math.log(gain, stage.growth), 1) < hopeless)


class ToPrecision(StoppingRule):
    """Stops at a sample size that was fixed in advance, from an earlier stage's estimate of the variance.

    A rule that stops at the first small error favours runs whose error is small by luck, and in a skewed
    target their mean is off too. Here, as in Stein's two-stage procedure, the size is fixed before the last
    draws are seen, and those can only lengthen the run.
    """

    is_open_ended = True

    def __init__(self, attempt: Attempt, experiment: Experiment, goal: EssGoal | None) -> None:
        super().__init__(method := attempt.method)
        self.precision_goals = experiment.precision_goals
        # A method that `auto` chose gives way to the next as soon as this rule would give up on it.
        self._giving_up = (
            ToEss(attempt, experiment, goal or _LEAST_GOAL) if experiment.policy.chooses else None
        )
        self._usual = method.params_type.model_fields["iterations"].default * method.thin
        wanted = method.size if experiment.is_sized else _DEFAULT_CAP * max(self._usual, method.size)
        share = _share_within_limits(method.resized(wanted), experiment)
        self.cap = wanted if share >= 1 else max(int(wanted * share), method.thin)
        self._advice_at_cap = (
            "More would pass a limit on stored draws or steps. Use `thin`, or ask for less under `stop`."
            if experiment.is_sized and share < 1
            else "Raise the cap with `iterations` or `sampler resume --iterations`, or ask for less under"
            " `stop`."
        )

    def first_stage(self) -> Stage:
        if issubclass(self.method.params_type, OpenEndedParams):  # its usual size is a pilot already
            return Stage(self._usual)
        return Stage(max(self._usual // _PILOT_DIVISOR, _SHORTEST_PILOT * self.method.thin))

    def _shortfall(self, found: Assessment) -> stop.Shortfall:
        numbers = found.diagnosis.as_json() | {"results": found.result.results}
        return stop.shortfall(self.precision_goals, found.diagnosis.estimates, numbers)

    def next_stage(self, found: Assessment, stage: Stage) -> Stage | None:
        factor = self._shortfall(found).factor
        has_converged = not found.remedies & _CURED_BY_LENGTH
        may_stop = stage.is_planned and has_converged
        if stage.size >= self.cap or found.result.at_its_end or (factor <= 1 and may_stop):
            return None
        if self._giving_up and found.remedies and self._giving_up.next_stage(found, stage) is None:
            return None
        wanted = max(_MARGIN * factor, _MARGIN if may_stop else _GROWTH_IN_DOUBT)
        growth = wanted if wanted <= _MOST_GROWTH else min(wanted / _UNDERSHOOT, _MOST_GROWTH)
        size = math.ceil(stage.size * growth)
        # A method may round a small size up, as SMC does to its fewest replicates.
        while self.method.resized(size).iterations <= found.method.iterations:
            size *= 2
        return Stage(size, growth, found.ess, is_planned=growth == wanted and has_converged)

    def checks(self, found: Assessment) -> list[Check]:
        advice = self._advice_at_cap if found.method.size >= self.cap else "Fix the other checks first."
        return [stop.stop_check(self._shortfall(found), found.method.size, found.result.at_its_end or advice)]


def _share_within_limits(method: AnyMethod, experiment: Experiment) -> float:
    """The share of this run that fits the limits on stored draws and on steps."""
    megabytes = limits.STORED_MEGABYTES.value * (1 if experiment.is_sized else _UNASKED_SHARE)
    needed = max(stored_megabytes(method, experiment.outputs), 1e-9)
    return min(megabytes / needed, limits.STEPS.value / method.steps)


def rule_for(experiment: Experiment, attempt: Attempt, goal: EssGoal | None) -> StoppingRule:
    if experiment.precision_goals:
        return ToPrecision(attempt, experiment, goal)
    return ToEss(attempt, experiment, goal) if goal else StoppingRule(attempt.method)
