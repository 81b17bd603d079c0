"""How likely an event can be that no draw has shown, judged by how near the draws come to it.

This only decides whether a longer run is worth making, and is never reported.
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import values_at
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.ops import logical_not
from sampler_cli.formula.passes.events import branches_of
from sampler_cli.formula.passes.inspection import calls_user_code, is_smooth
from sampler_cli.result import Draws
from sampler_cli.targets.base import Target

_MOST_BRANCHES = 24
# The tail is measured where this many effective draws, and ten times as many, lie beyond.
_TAIL_DRAWS = 10
_LEAST_ESS = 1000


def tail_probability(values: Array, limit: float, ess: float) -> float:
    """The chance of a value above the limit, if the upper tail goes on as a power law. It is 1 if unknown.

    That overstates the chance for any lighter tail, as is meant.
    """
    share = _TAIL_DRAWS / ess
    median, near, far = np.quantile(values, [0.5, 1 - 10 * share, 1 - share])
    if not median < near < far < limit:
        return 1.0
    decades = math.log((limit - median) / (far - median)) / math.log((far - median) / (near - median))
    return float(share * 10**-decades)


def unseen_probability(found: Estimate, draws: Draws, ess: float, target: Target) -> float:
    """The chance of an event that never occurred, or that one which always did fails. It is 1 if unknown."""
    if found.remarks.get("hits") != 0:
        return 1.0
    event = found.output.own_node
    if not event.boolean or draws.weights is not None or target.discrete.any() or not ess >= _LEAST_ESS:
        return 1.0
    try:
        branches = branches_of(logical_not(event) if found.values["mean"] else event, _MOST_BRANCHES)
    except InvalidInput:  # it is no comparison of numbers
        return 1.0
    # A value that can jump may do so beyond all the draws. A user's function is too costly to wait for that.
    if not all(is_smooth(value) or calls_user_code([value]) for branch in branches for value, _ in branch):
        return 1.0
    ess = min(ess, draws.count)
    return sum(
        min(tail_probability(values_at(value, target, draws), limit, ess) for value, limit in branch)
        for branch in branches
    )
