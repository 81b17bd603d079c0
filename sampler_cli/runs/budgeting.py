"""Fits a run to its `budget` of calls of users' functions, and says what that left out."""

import bisect
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sampler_cli.calls import BudgetSpent, Calls
from sampler_cli.diagnostics.outputs import Output, computed_nodes
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula.passes.inspection import user_functions
from sampler_cli.methods.base import AimedParams, AnyMethod, Params
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.affordable import evaluations_per_step
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_FOR_CHECKS = 0.1  # of the budget; the search before the run has about as much again
_MOST_BURN_IN = 0.25  # of the budget, where the user has left the burn-in or the chains open
_FEWEST_CHAINS = 4
_UNSIZED_CALLS = 10_000
_WORTH_ANOTHER_ATTEMPT = 0.25  # of the budget


def _calls_per_step(target: Target, outputs: Sequence[Output]) -> tuple[int, int]:
    """For the density, and for the quantities besides."""
    density = [target.log_density_node] if isinstance(target, DensityTarget) else []
    own = len(user_functions(density))
    return own, len(user_functions([*density, *computed_nodes(outputs).values()])) - own


def planned(name: str, params: Params, target: Target, outputs: Sequence[Output]) -> Params:
    """With defaults that suit the budget. It also tells the searches how many calls to expect."""
    budget, given = params.budget or math.inf, params.model_fields_set
    steps = budget / max(sum(_calls_per_step(target, outputs)), 1) / evaluations_per_step(name, target)
    chains, burn_in = (getattr(params, name, None) for name in ("chains", "burn_in"))
    if name != "ensemble" and chains and burn_in and chains * burn_in > _MOST_BURN_IN * steps:
        if "chains" not in given:
            chains = max(int(_MOST_BURN_IN * steps / burn_in), min(_FEWEST_CHAINS, chains))
        burn_in = burn_in if "burn_in" in given else min(int(_MOST_BURN_IN * steps / chains), burn_in)
        params = params.model_copy(update={"chains": chains, "burn_in": burn_in})
    if isinstance(params, AimedParams) and params.is_open_ended:
        size = params.ess * (target.dimension + 2)
    elif params.iterations == 1 and "iterations" not in given:  # a grid, say, which has no use for them
        size = _UNSIZED_CALLS
    else:
        size = (chains or 1) * (params.iterations + (burn_in or 0))
    target.calls.planned = min(size, budget * (1 - 2 * _FOR_CHECKS))
    with suppress(InvalidInput, BudgetSpent):  # which the method will meet again, and report
        target.given_start = starts.read(getattr(params, "start", None), target, chains or 1)
    return params


def affordable(method: AnyMethod, reached: int | None, outputs: Sequence[Output]) -> tuple[AnyMethod, float]:
    """The method at the largest size that the calls left should allow, and the calls to keep for later."""
    calls = method.target.calls
    sampling, quantities = _calls_per_step(method.target, outputs)
    sampling = sampling if quantities else max(sampling, 1)  # a method may have a formula of its own
    done = 0 if reached is None else method.resized(reached).steps
    reserve = 0.0
    if calls.budget and method.target.has_unknown_cost:
        reserve = max(min(_FOR_CHECKS * calls.budget, 2 * _FOR_CHECKS * calls.budget - calls.for_checks), 0)

    def cost(size: int) -> float:
        return (sampling + quantities) * (method.resized(size).steps - done)

    if method.has_size and not method.has_own_goal and cost(method.size) > calls.left - reserve:
        sizes = range(max(reached or 0, method.thin), method.size + 1)
        method = method.resized(sizes[max(bisect.bisect(sizes, calls.left - reserve, key=cost) - 1, 0)])
    calls.expected = min(calls.count + cost(method.size), calls.budget or math.inf)
    if calls.budget is None or not method.target.has_unknown_cost:
        return method, 0
    # The planned size leaves the reserve. Only half of it is enforced, so that a small excess loses no block.
    return method, reserve / 2 + (calls.left - reserve) * quantities / (sampling + quantities)


def is_nearly_spent(calls: Calls) -> bool:
    return calls.is_used and calls.budget is not None and calls.left < _WORTH_ANOTHER_ATTEMPT * calls.budget


def stop_notes(method: AnyMethod, wanted: AnyMethod) -> list[str]:
    if method.size == wanted.size:
        return []
    budget = method.target.calls.budget
    return [
        f"The `budget` of {budget:,} calls ended the run at {method.size:,} of {wanted.size:,} iterations."
    ]


def without_draws(method: AnyMethod) -> Result:
    calls = method.target.calls
    advice = (
        f"The `budget` of {calls.budget:,} calls was spent before the first. Raise it, or use `method: auto`."
    )
    return Result(Draws(np.empty((method.target.dimension, 1, 0)), "independent"), calls.count, advice=advice)


def notes(target: Target) -> list[str]:
    calls = target.calls
    if not calls.is_used:
        return []
    left_out = list(calls.unchecked)
    if isinstance(target, DensityTarget) and target.has_unknown_cost:
        left_out += ["the searches for unseen tails and for rounding errors"]
    count = f"Of {calls.count:,} calls of your functions, {calls.for_checks:,} were for searches and checks."
    return [count + (f" Left unchecked, to save calls: {listed(left_out, 10)}." if left_out else "")]
