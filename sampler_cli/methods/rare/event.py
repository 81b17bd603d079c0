"""An event as a function of independent standard normal scores, with a count of its evaluations."""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import formula
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.events import branches_of
from sampler_cli.formula.passes.inspection import simulations, user_functions
from sampler_cli.formula.passes.undefined import with_nan_propagated
from sampler_cli.targets.base import Target

_MOST_BRANCHES = 24  # each is a subset simulation of its own
_MOST_COSTLY_BRANCHES = 6


def event_node(text: str, target: Target) -> Node:
    scope = target.users_scope | target.quantities
    node = scope.get(text) or formula(text, scope)  # a quantity's name need not be one that formulas allow
    if node.value is not None:
        raise InvalidInput("This does not depend on any unknown. Name one, as in stress > 300.")
    if simulations([node]):
        raise InvalidInput("An event cannot use replicate(). Give the noise a statement in the model.")
    return node


class Event:
    """A point's `values` have a row for each comparison, which holds if the value is above its limit."""

    def __init__(self, text: str, target: Target, to_points: Callable[[Array], Array]) -> None:
        node = event_node(text, target)
        self.calls_per_point = len(user_functions([node]))
        self.is_costly = self.calls_per_point > 0 or target.has_unknown_cost
        branches = branches_of(node, _MOST_COSTLY_BRANCHES if self.is_costly else _MOST_BRANCHES)
        comparisons = list(dict.fromkeys(each for branch in branches for each in branch))
        self.dimension = target.dimension
        self.to_points = to_points
        self.limits = np.array([each.limit for each in comparisons])
        self.branches = [np.array([comparisons.index(each) for each in branch]) for branch in branches]
        self._program = Program([target.point], [with_nan_propagated(each.value) for each in comparisons])

    def values(self, scores: Array) -> Array:
        rows = self._program.outputs(self.to_points(scores))
        return np.stack([np.broadcast_to(row, scores.shape[1:]) for row in rows])

    def true_branches(self, values: Array) -> Array:
        """The number of branches that hold at each point."""
        holds = values > self.limits[:, None]
        return np.asarray(sum(holds[rows].all(axis=0) for rows in self.branches))

    def is_undecided(self, values: Array) -> Array:
        """Where a NaN matters. A guard, as in `x > 0 and log(x) < -9`, keeps one from mattering."""
        is_nan = np.isnan(values)
        if not is_nan.any():
            return np.zeros(values.shape[1], bool)
        at_best = self.true_branches(np.where(is_nan, np.inf, values))
        return np.asarray((at_best > 0) & (self.true_branches(values) == 0))


class Undecided(Exception):
    """A NaN leaves the event neither true nor false at these scores."""

    def __init__(self, scores: Array) -> None:
        self.scores = scores


class Evaluator:
    """Evaluates an event within a budget of points. `Calls` cannot keep it, since it counts no formula."""

    def __init__(self, event: Event, budget: float = np.inf) -> None:
        self.event = event
        self.budget = budget
        self.evaluations = 0

    def allowing_nan(self, scores: Array) -> Array:
        if self.evaluations + scores.shape[1] > self.budget:
            raise BudgetSpent
        self.evaluations += scores.shape[1]
        return self.event.values(scores)

    def __call__(self, scores: Array) -> Array:
        values = self.allowing_nan(scores)
        if (is_undecided := self.event.is_undecided(values)).any():
            raise Undecided(scores[:, is_undecided.argmax()])
        return np.asarray(np.fmax(values, -np.inf))
