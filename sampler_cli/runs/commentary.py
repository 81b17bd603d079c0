"""The lines in which `auto` says what it is doing, as it goes."""

import math

from sampler_cli.errors import listed
from sampler_cli.runs.policies import Attempt
from sampler_cli.runs.stopping import Assessment
from sampler_cli.store.checkpoints import Stage


def beginning(attempt: Attempt) -> str:
    chains = getattr(attempt.method.params, "chains", 1)
    width = f" with {chains:,} chains" if chains > 1 else ""
    origin = ", from the tuning so far" if attempt.follows is not None else ""
    return f"auto: trying {attempt.name}{width}{origin}. {attempt.reason}"


def going_on(attempt: Attempt, found: Assessment, following: Stage) -> str:
    return f"auto: {attempt.name} goes on to {following.size:,} iterations, {_so_far(found)}."


def ending(attempt: Attempt, found: Assessment) -> str:
    verdict = f"did not pass {listed(sorted(found.failed))}" if found.failed else "passed"
    return f"auto: {attempt.name} {verdict}, {_so_far(found)}."


def _so_far(found: Assessment) -> str:
    worth = f", worth {found.ess:,.0f} independent ones" if found.ess < math.inf else ""
    return f"after {found.result.draws.count:,} draws{worth}"
