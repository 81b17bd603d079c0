"""Fits a run to its `budget` of calls of users' functions, and says what that left out."""

import bisect
import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sampler_cli.calls import BudgetSpent, Calls
from sampler_cli.diagnostics.outputs import Output, computed_nodes
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.passes.inspection import user_functions
from sampler_cli.methods import registry
from sampler_cli.methods.base import AnyMethod, OpenEndedParams, Params
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.affordable import FEWEST_CHAINS, affordable_burn_in, calls_per_evaluation
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_FOR_CHECKS = 0.1  # of the budget; the search before the run has about as much again
_UNSIZED_CALLS = 10_000  # expected of a method that has no use for `iterations`, such as a grid
_WORTH_ANOTHER_ATTEMPT = 0.25  # of the budget


def within_budget(name: str, params: Params, target: Target) -> Params:
    """Lower the `chains` and then the `burn_in`, where the user has left them open, to suit the budget."""
    chains, burn_in = getattr(params, "chains", None), getattr(params, "burn_in", None)
    steps = affordable_burn_in(name, target)
    if (
        registry.method_type(name).sizes_itself_to_budget
        or not (chains and burn_in)
        or chains * burn_in <= steps
    ):
        return params
    if "chains" not in params.model_fields_set:
        chains = max(int(steps / burn_in), min(FEWEST_CHAINS, chains))
    if "burn_in" not in params.model_fields_set:
        burn_in = min(int(steps / chains), burn_in)
    return params.model_copy(update={"chains": chains, "burn_in": burn_in})


def inform_searches(name: str, params: Params, target: Target) -> None:
    """Tell the searches for modes where the run will start, and how many calls it is likely to make."""
    chains = getattr(params, "chains", None) or 1
    if isinstance(params, OpenEndedParams) and params.is_open_ended:
        size = params.ess * (target.dimension + 2)
    elif registry.method_type(name).has_size:
        size = chains * (params.least_iterations + (getattr(params, "burn_in", None) or 0))
    else:
        size = _UNSIZED_CALLS
    target.calls.planned = min(size, (params.budget or math.inf) * (1 - 2 * _FOR_CHECKS))
    with suppress(InvalidInput, BudgetSpent):  # which the method will meet again, and report
        target.given_start = starts.read(getattr(params, "start", None), target, chains)


def _calls_per_step(target: Target, outputs: Sequence[Output]) -> tuple[int, int]:
    """The calls at every step, for the density, and the further ones at each step that is kept."""
    density = [target.log_density_node] if isinstance(target, DensityTarget) else []
    # With none in these, the function is in a formula of the method's own.
    together = max(len(user_functions([*density, *computed_nodes(outputs).values()])), 1)
    return (own := calls_per_evaluation(target)), together - own


def affordable(method: AnyMethod, reached: int | None, outputs: Sequence[Output]) -> tuple[AnyMethod, float]:
    """The method at the largest size that the calls left should allow, and the calls to keep for later."""
    calls = method.target.calls
    per_step, per_draw = _calls_per_step(method.target, outputs)
    reserve = 0.0
    if calls.budget and method.target.has_unknown_cost:
        reserve = max(min(_FOR_CHECKS * calls.budget, 2 * _FOR_CHECKS * calls.budget - calls.for_checks), 0)

    def calls_at(size: int) -> float:
        resized = method.resized(size)
        return per_step * resized.steps + per_draw * resized.kept_steps

    made = 0 if reached is None else calls_at(reached)
    allowed = made + calls.left - reserve
    # On whole numbers most points come up again, which costs no call, so the size cannot be planned.
    is_plannable = (
        method.has_size and not method.has_own_goal and not (per_step and method.target.discrete.all())
    )
    if is_plannable and calls_at(method.size) > allowed:
        sizes = range(max(reached or 0, method.thin), method.size + 1)
        method = method.resized(sizes[max(bisect.bisect(sizes, allowed, key=calls_at) - 1, 0)])
    calls.expected = min(calls.count + calls_at(method.size) - made, calls.budget or math.inf)
    if calls.budget is None or not method.target.has_unknown_cost:
        return method, 0
    # The planned size leaves the reserve. Only half of it is enforced, so that a small excess loses no block.
    return method, reserve / 2 + (calls.left - reserve) * per_draw / (per_step + per_draw)


def is_nearly_spent(calls: Calls) -> bool:
    return calls.is_used and calls.budget is not None and calls.left < _WORTH_ANOTHER_ATTEMPT * calls.budget


def stop_notes(method: AnyMethod, wanted: AnyMethod) -> list[str]:
    if method.size == wanted.size:
        return []
    budget = method.target.calls.budget
    return [
        f"The `budget` of {budget:,} calls ended the run at {method.size:,} of {wanted.size:,} iterations."
        " To go on from there, use `sampler resume` with a larger --budget."
    ]


def without_draws(method: AnyMethod) -> Result:
    calls = method.target.calls
    advice = (
        f"The `budget` of {calls.budget:,} calls does not reach the first. Raise it with `sampler resume`"
        " and --budget, or use `method: auto`."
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
    return [count + (f" Left unchecked, to save calls: {'; '.join(left_out)}." if left_out else "")]
