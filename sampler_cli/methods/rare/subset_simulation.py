"""`subset_simulation`: the probability of a rare event, as a product of likelier conditional ones."""

import math
from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole
from sampler_cli.errors import InvalidInput, at
from sampler_cli.methods.base import Block, Iterations, Method, Params, Run, State, Streams
from sampler_cli.methods.direct.quantile_map import from_standard_normal, has_inputs_only
from sampler_cli.methods.rare import levels
from sampler_cli.methods.rare.event import Evaluator, Event, Undecided, event_node
from sampler_cli.methods.rare.planning import Plan, make_plan, undecided_problem
from sampler_cli.methods.rare.replicates import mean_and_error, replicates_check
from sampler_cli.methods.rare.search import missed_region
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target

_USUAL_PARTICLES = 1000
_COSTLY_PARTICLES = 500
_FEWEST_PARTICLES = 100
_BUDGET_PER_PARTICLE = 200  # which leaves room for about 25 replicates of six levels
_FEWEST_REPLICATES = 10
_USUAL_BUDGET = 20_000_000
_COSTLY_BUDGET = 1_000_000
_COSTLY_SEARCH = 0.4  # its particles, as a share of a level's
_TELLING_REPLICATES = 30  # if so many miss a region, more would only waste evaluations
_KEPT_POINTS = 50  # of each replicate
# The share of the probability that may be missed is its relative error, within this range. The search is too
# rough to vouch for less.
_TOLERATED_MISS = (0.03, 0.08)
_SPENT = "Another replicate would pass the `budget`, so raise it."
_AFTER_OTHERS = "Fix the other checks first."


class SubsetParams(Params):
    event: str = Field(
        description=(
            "A comparison, or several joined by `or` and `and`. It may name unknowns, derived values and"
            " quantities."
        )
    )
    iterations: Iterations = Field(
        100_000,
        description=(
            "Points at each level, over all replicates, of which there are at least 10. If neither this nor"
            " `stop` is given, the run goes on to a relative error of 8%."
        ),
    )
    particles: Annotated[Whole, SweepRange((200, 1000, 5000))] = Field(
        _USUAL_PARTICLES,
        ge=_FEWEST_PARTICLES,
        le=1_000_000,
        description=(
            "Points at each level of one replicate. The default falls for a Python function, and for a small"
            " `budget`."
        ),
    )


class SubsetSimulation(Method[SubsetParams, Target]):
    """Each block is one replicate."""

    summary = "The probability of a rare event, down to 1e-9, by climbing to it through likelier ones."
    needs = "a named distribution, or a model with nothing observed and no `log_density +=` terms"
    example = "beam_subset"
    needs_density = False
    params_type = SubsetParams
    results: ClassVar = {
        "probability": "The probability of the event.",
        "branches": "The ways for the event to happen that were followed separately.",
        "levels": "The most levels that any branch took, with the event itself.",
        "replicates": "The independent runs whose spread gives the error.",
    }
    has_estimates = False
    names_quantities = True
    default_stop: ClassVar = {"relative_mcse": {"probability": "0.08"}}

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return has_inputs_only(target)

    @classmethod
    def own_target(cls, target: Target, params: SubsetParams) -> Target:
        with at("params", "event"):  # now, while `validate` may still call a function for its shape
            event_node(params.event, target)
        target.figures = target.figures_of_draws = ()  # they would take the event's points for the target's
        return target

    def __init__(self, target: Target, params: SubsetParams) -> None:
        to_points = from_standard_normal(target)
        with at("params", "event"):
            self.event = Event(params.event, target, to_points)
        usual = _COSTLY_BUDGET if self.event.is_costly else _USUAL_BUDGET
        written = params.budget
        if written and self.event.calls_per_point:
            # Each function may have been called once already, for the shape of its value.
            written = max(written // self.event.calls_per_point - 1, 1)
        self.budget = written or (math.inf if "iterations" in params.model_fields_set else usual)
        if "particles" not in params.model_fields_set:
            most = _COSTLY_PARTICLES if self.event.is_costly else _USUAL_PARTICLES
            affordable = (written or usual) // (_BUDGET_PER_PARTICLE * len(self.event.branches))
            particles = int(np.clip(round(affordable, -1), _FEWEST_PARTICLES, most))
            params = params.model_copy(update={"particles": particles})
        if params.particles % levels.CHAIN_LENGTH:
            raise InvalidInput(
                f"Give a multiple of {levels.CHAIN_LENGTH}, which is the length of each chain.",
                ("params", "particles"),
            )
        super().__init__(target, params)

    @property
    def block_size(self) -> int:
        return self.params.particles

    @property
    def iterations(self) -> int:
        return max(math.ceil(self.size / self.block_size), _FEWEST_REPLICATES) * self.block_size

    @property
    def expected_draws(self) -> float:
        return self.iterations / self.block_size * _KEPT_POINTS

    def start(self, rng: np.random.Generator) -> State:
        evaluate = Evaluator(self.event, self.budget)
        size = self.params.particles
        search_size = int(_COSTLY_SEARCH * size) if self.event.is_costly else size
        plan = make_plan(evaluate, self.target, size, search_size, rng)
        return plan.to_arrays() | {"evaluations": np.array(evaluate.evaluations)}

    def _can_afford_more(self, plan: Plan, state: State) -> bool:
        return bool(state["evaluations"] + plan.cost(self.params.particles) <= self.budget)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        plan = Plan.from_arrays(state)
        block = self._blank(plan, replicates=0)
        if plan.problem or not self._can_afford_more(plan, state):
            return state, block
        evaluate = Evaluator(self.event)
        try:
            block = self._replicate(evaluate, plan, streams.moves)
        except Undecided as undecided:
            state = state | {
                "problem": np.array(undecided_problem(self.event, self.target, undecided.scores))
            }
        return state | {"evaluations": np.asarray(state["evaluations"] + evaluate.evaluations)}, block

    def _blank(self, plan: Plan, replicates: int) -> Block:
        return {
            "estimates": np.zeros(replicates),
            "points": np.zeros((self.target.dimension, replicates * _KEPT_POINTS)),  # as scores
            "level_probabilities": np.zeros(
                (sum(len(own.thresholds) + 1 for own in plan.levels.values()), replicates)
            ),
        }

    def _replicate(self, evaluate: Evaluator, plan: Plan, rng: np.random.Generator) -> Block:
        first = levels.first_population(evaluate, self.params.particles, rng)
        climbs = [
            levels.climb(evaluate, first, self.event.branches[branch], own, rng)
            for branch, own in plan.levels.items()
        ]
        # A point that lies in several branches is shared among them, so the union is counted once.
        weights = np.concatenate(
            [path[-1] / self.event.true_branches(last.values) / last.scores.shape[1] for path, last in climbs]
        )
        block = self._blank(plan, replicates=1)
        block["level_probabilities"][:, 0] = np.concatenate([path for path, _ in climbs])
        if len(weights):
            block["estimates"][0] = weights.sum()
            chosen = rng.choice(len(weights), _KEPT_POINTS, p=weights / weights.sum())
            block["points"] = np.hstack([last.scores for _, last in climbs]).take(chosen, axis=1)
        return block

    def finish(self, run: Run) -> Result:
        plan = Plan.from_arrays(run.state)
        estimates = run.data["estimates"]
        value, error = (math.nan, math.nan) if plan.problem else mean_and_error(estimates)
        scores = _resampled(run.data["points"], estimates) if value > 0 else run.data["points"][:, :0]
        depths = [len(own.thresholds) + 1 for own in plan.levels.values()]
        result = Result(
            Draws((self.event.to_points(scores) if scores.size else scores)[:, None], "listed"),
            int(run.state["evaluations"]),
            results={"probability": {"value": value, "mcse": error}},
            uses_density=False,
        )
        if plan.problem:
            check = Check("levels", False, None, None, plan.problem)
            return replace(result, checks=[check], at_its_end=_AFTER_OTHERS)
        at_its_end = "" if self._can_afford_more(plan, run.state) else _SPENT
        checks = [
            Check("levels", True, None, None, "The levels reach the event."),
            replicates_check(estimates, at_its_end or "Raise `iterations` or `particles`."),
        ]
        if plan.searches and value > 0:
            checks.append(self._missed_mass_check(plan, scores, value, error))
            if not checks[-1].passed and len(estimates) >= _TELLING_REPLICATES:
                at_its_end = _AFTER_OTHERS
        notes = ["The stored draws are points at which the event holds, with repeats."]
        if plan.unchecked:
            notes.append(
                "Warning: no second search was made for ways to the event that the levels miss, since"
                f" {plan.unchecked}."
            )
        counts = {"branches": len(depths), "levels": max(depths), "replicates": len(estimates)}
        return replace(
            result,
            results=result.results | counts,
            checks=checks,
            notes=notes,
            extras={
                "levels/depths": np.array(depths),
                "levels/probabilities": run.data["level_probabilities"],
                "levels/estimates": estimates,
                "levels/margins": self._margins(plan),
            },
            figures=("levels",) if value > 0 else (),
            at_its_end=at_its_end,
        )

    def _margins(self, plan: Plan) -> Array:
        """How far each level falls short of the event, if that is one comparison."""
        if len(self.event.limits) > 1:
            return np.empty(0)
        return np.append(plan.levels[0].thresholds[:, 0] - self.event.limits[0], 0)

    def _missed_mass_check(self, plan: Plan, scores: Array, value: float, error: float) -> Check:
        limit = float(np.clip(error / value, *_TOLERATED_MISS))
        missed = missed_region(plan.searches, scores, value)
        if missed is None or missed.share <= limit:
            message = "A second search, from wider inputs, found no other way to the event."
            return Check("missed_mass", True, missed.share if missed else 0.0, limit, message)
        place = self.target.describe(self.event.to_points(missed.scores[:, None])[:, 0])
        message = (
            f"The event also happens near {place}, where the levels seldom or never lead. At least"
            f" {missed.share:.0%} of its probability is missed there. Write each way to the event as a"
            " comparison of its own, and join them with `or`."
        )
        return Check("missed_mass", False, missed.share, limit, message)


def _resampled(scores: Array, estimates: Array) -> Array:
    """The replicates' points, each replicate's in proportion to its estimate."""
    cumulative = np.repeat(estimates, _KEPT_POINTS).cumsum()
    count = len(cumulative)
    return np.asarray(scores[:, cumulative.searchsorted((np.arange(count) + 0.5) / count * cumulative[-1])])
