"""What subset simulation settles before its replicates: each branch's levels, and the second search."""

from typing import NamedTuple, Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import SHARE_OF_CHECKS, BudgetSpent
from sampler_cli.errors import RunError
from sampler_cli.methods.base import State
from sampler_cli.methods.rare import levels, search
from sampler_cli.methods.rare.event import Evaluator, Event, Undecided
from sampler_cli.methods.rare.levels import Ending, Levels, Pilot
from sampler_cli.methods.rare.search import Found
from sampler_cli.targets.base import Target

_RAREST = 1e-14  # a little below this, the tail of a uniform input runs out of digits
_NEGLIGIBLE = 1e-4  # a branch this much rarer than another is left out
_PILOT_FACTOR = 2  # its points, over a replicate's: every replicate pays for a level that is badly placed
_SEARCHES = 2
_USUAL_REPLICATES = 60  # for a guess at the evaluations to come


class Plan(NamedTuple):
    levels: dict[int, Levels]  # by the number of the branch
    searches: list[Found]
    problem: str = ""  # why there can be no answer
    unchecked: str = ""  # why there was no second search

    def cost(self, size: int) -> int:
        """The most evaluations that a replicate with this many particles makes."""
        return size + sum(levels.climbing_cost(own, size) for own in self.levels.values())

    def to_arrays(self) -> State:
        arrays = {"problem": np.array(self.problem), "unchecked": np.array(self.unchecked)}
        arrays["branches"] = np.array(list(self.levels), int)
        for branch, own in self.levels.items():
            arrays |= {f"thresholds/{branch}": own.thresholds, f"steps/{branch}": own.steps}
        return arrays | {
            "search/scores": np.array([found.scores for found in self.searches]),
            "search/probabilities": np.array([found.probability for found in self.searches]),
        }

    @classmethod
    def from_arrays(cls, arrays: State) -> Self:
        return cls(
            {
                branch: Levels(arrays[f"thresholds/{branch}"], arrays[f"steps/{branch}"])
                for branch in arrays["branches"].tolist()
            },
            list(map(Found, arrays["search/scores"], arrays["search/probabilities"].tolist())),
            str(arrays["problem"]),
            str(arrays["unchecked"]),
        )


def undecided_problem(event: Event, target: Target, scores: Array) -> str:
    place = target.describe(event.to_points(scores[:, None])[:, 0])
    return (
        f"The event compares a value that is not a number (NaN) at {place}, so it is neither true nor false"
        " there. Guard the formula with where(), or bound its variables."
    )


def make_plan(
    evaluate: Evaluator, target: Target, size: int, search_size: int, rng: np.random.Generator
) -> Plan:
    try:
        pilots = _pilots(evaluate, _PILOT_FACTOR * size, rng)
    except Undecided as undecided:
        return Plan({}, [], undecided_problem(evaluate.event, target, undecided.scores))
    except BudgetSpent:
        return Plan({}, [], "The `budget` ran out before the levels were set. Raise it.")
    floor = _floor(pilots)
    kept = {branch: own for branch, own in enumerate(pilots) if own.probability >= floor}
    if stalled := [own for own in kept.values() if own.ending is Ending.PLATEAU]:
        problem = (
            f"The event's margin has a plateau: at a probability of {stalled[0].probability:.2g}, so many"
            " points tie that they do not show the way to the event. It may be impossible. If not,"
            " compare a value that varies continuously, or use `importance`."
        )
        return Plan({}, [], problem)
    if not kept:
        problem = (
            f"The levels did not reach the event before their probability fell below {_RAREST:g}. It is rarer"
            " than that, or impossible, or its margin leads away from it. Check the event and its units."
        )
        return Plan({}, [], problem)
    plan = Plan({branch: own.levels for branch, own in kept.items()}, [])
    if not any(len(own.thresholds) for own in plan.levels.values()):  # plain Monte Carlo loses no region
        return plan
    expected = min(_USUAL_REPLICATES * plan.cost(size), (1 - SHARE_OF_CHECKS) * evaluate.budget)
    target.calls.planned = expected * evaluate.event.calls_per_point  # which sets the checks' share
    with target.calls.checking():
        searches, unchecked = _searches(evaluate, search_size, rng)
    return plan._replace(searches=searches, unchecked=unchecked)


def _floor(pilots: list[Pilot]) -> float:
    """The probability below which a branch is not worth following."""
    return max([_RAREST, *(_NEGLIGIBLE * own.probability for own in pilots if own.ending is Ending.REACHED)])


def _pilots(evaluate: Evaluator, size: int, rng: np.random.Generator) -> list[Pilot]:
    population = levels.first_population(evaluate, size, rng)
    pilots: list[Pilot] = []
    for rows in evaluate.event.branches:
        pilots.append(levels.pilot(evaluate, population, rows, _floor(pilots), rng))
    return pilots


def _searches(evaluate: Evaluator, size: int, rng: np.random.Generator) -> tuple[list[Found], str]:
    """Return the searches, or else none and the reason."""
    own = Evaluator(
        evaluate.event, min(SHARE_OF_CHECKS * evaluate.budget, evaluate.budget - evaluate.evaluations)
    )
    searches = []
    try:
        for _ in range(_SEARCHES):
            if (found := search.search(own, size, rng)) is None:
                return [], "wider inputs do not make the event common"
            searches.append(found)
    except BudgetSpent:
        return [], "it needs more than a fifth of the evaluations"
    except RunError as error:  # it visits inputs that are too extreme to matter
        return [], f"the event cannot be computed for extreme inputs ({str(error).rstrip('.')})"
    finally:
        evaluate.evaluations += own.evaluations
    return searches, ""
