"""How long a run goes on: for its `iterations`, to an aim, or to the precision under `stop`."""

import math
from typing import NamedTuple

from sampler_cli import limits
from sampler_cli.diagnostics import precision
from sampler_cli.diagnostics.diagnosis import Diagnosis
from sampler_cli.methods.base import Aim, AimedParams, AnyMethod, Attempt
from sampler_cli.result import Check, Result
from sampler_cli.runs.preparing import Experiment, stored_megabytes
from sampler_cli.store.checkpoints import Look

_MENDED_BY_MORE = {"r_hat", "ess", "round_trips", "burn_in"}
_MENDED_BY_MIXING = {"exact", "missed_mass"}
_MOST_GROWTH = 8
_UNASKED_SHARE = 1 / 8  # of the limit on stored draws, for a run that was given no size
_DEFAULT_CAP = 100  # times the method's usual size


class Findings(NamedTuple):
    method: AnyMethod
    result: Result
    diagnosis: Diagnosis
    checks: list[Check]  # those that are on

    @property
    def failed(self) -> set[str]:
        return {check.name for check in self.checks if not check.passed}

    @property
    def ess(self) -> float:
        """The least. It is infinite if nothing needs any, and 0 if it is undefined."""
        sizes = (check.value or 0 for check in self.diagnosis.checks if check.name == "ess")
        return min(sizes, default=math.inf)

    @property
    def badness(self) -> tuple[int, float]:
        return len(self.failed), -self.ess


class Fixed:
    is_open = False

    def __init__(self, method: AnyMethod) -> None:
        self.method, self.cap = method, method.size

    def first_look(self) -> Look:
        return Look(self.method.size)

    def next_look(self, found: Findings, look: Look) -> Look | None:
        return None

    def checks(self, found: Findings) -> list[Check]:
        return []


class Aimed(Fixed):
    """Until the checks pass with enough effective draws, or the budget is spent."""

    is_open = True

    def __init__(self, method: AnyMethod, aim: Aim) -> None:
        self.method, self.aim, self.cap = method, aim, 2**62

    def next_look(self, found: Findings, look: Look) -> Look | None:
        aim, failed, ess = self.aim, found.failed, found.ess
        is_short = ess < aim.ess
        if (not failed and not is_short) or failed - _MENDED_BY_MORE - (
            _MENDED_BY_MIXING if is_short else set()
        ):
            return None
        memory = (
            limits.STORED_MEGABYTES.value * 1e6 * _UNASKED_SHARE / max(found.result.draws.points.nbytes, 1)
        )
        room = min(aim.budget / max(found.result.evaluations, 1), memory)
        # Chains that are stuck gain nothing from going on.
        if is_short and look.growth >= 4 and (ess < 1.3 * look.ess or ess * room < aim.ess / 10):
            return None
        growth = min(max(1.25 * aim.ess / max(ess, 1), 2 if failed else 1.3), _MOST_GROWTH, room)
        return Look(math.ceil(look.size * growth), growth, ess) if growth >= 1.1 else None


class ToPrecision(Fixed):
    """It stops only at a size that the look before had foretold to be enough.

    A rule that stops at the first small error favours runs whose error is small by luck, and in a skewed
    target their mean is off too. Here the size is fixed before half of the draws are seen, as in Stein's two
    stages, and those can only lengthen the run.
    """

    is_open = True

    def __init__(self, attempt: Attempt, experiment: Experiment, aim: Aim | None) -> None:
        self.method = method = attempt.method
        self.demands = experiment.demands
        # A method that `auto` chose gives way to the next as soon as it is hopeless.
        self._patience = Aimed(method, aim or Aim(400, math.inf)) if attempt.reason else None
        self._usual = method.params_type.model_fields["iterations"].default * method.thin
        wanted = method.size if experiment.is_sized else _DEFAULT_CAP * max(self._usual, method.size)
        whole, megabytes = method.resized(wanted), limits.STORED_MEGABYTES.value
        share = min(
            megabytes
            * (1 if experiment.is_sized else _UNASKED_SHARE)
            / max(stored_megabytes(whole, experiment.outputs), 1e-9),
            limits.STEPS.value / whole.steps,
        )
        self.cap = wanted if share >= 1 else max(int(wanted * share), method.thin)
        self._mend = (
            "Raise the cap with `iterations` or `sampler resume --iterations`, or ask for less under `stop`."
        )
        if experiment.is_sized and share < 1:
            self._mend = (
                "More would pass a limit on stored draws or steps. Use `thin`, or ask for less under `stop`."
            )

    def first_look(self) -> Look:
        is_brief = issubclass(self.method.params_type, AimedParams)
        return Look(self._usual if is_brief else max(self._usual // 10, 200 * self.method.thin))

    def _shortfall(self, found: Findings) -> precision.Shortfall:
        diagnosis = found.diagnosis
        numbers = {
            "estimates": {each.name: each.as_json() for each in diagnosis.estimates},
            "correlations": diagnosis.correlations,
            "correlation_errors": diagnosis.correlation_errors,
            "results": found.result.results,
        }
        return precision.shortfall(self.demands, diagnosis.estimates, numbers)

    def next_look(self, found: Findings, look: Look) -> Look | None:
        factor, is_unsettled = self._shortfall(found).factor, bool(found.failed & _MENDED_BY_MORE)
        if look.size >= self.cap or (factor <= 1 and look.is_foretold and not is_unsettled):
            return None
        if self._patience and found.failed and self._patience.next_look(found, look) is None:
            return None
        wanted = max(1.25 * factor, 1.25 if look.is_foretold and not is_unsettled else 2)
        # From far off the forecast is rough, so the next look falls well short of it.
        growth = wanted if wanted <= _MOST_GROWTH else min(wanted / 3, _MOST_GROWTH)
        size = math.ceil(look.size * growth)
        while self.method.resized(size).iterations <= found.method.iterations:  # as SMC's fewest replicates
            size *= 2
        return Look(size, growth, found.ess, is_foretold=growth == wanted and not is_unsettled)

    def checks(self, found: Findings) -> list[Check]:
        mend = self._mend if found.method.size >= self.cap else "Mend the other checks first."
        return [precision.stop_check(self._shortfall(found), found.method.size, mend)]


def rule_for(experiment: Experiment, attempt: Attempt, aim: Aim | None) -> Fixed:
    if experiment.demands:
        return ToPrecision(attempt, experiment, aim)
    return Aimed(attempt.method, aim) if aim else Fixed(attempt.method)
