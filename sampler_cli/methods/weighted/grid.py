"""Integrates over a regular grid.

Nothing is random, so the error is estimated by comparison with other grids.
"""

import math
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli import limits
from sampler_cli.config.fields import SweepRange, Whole, evaluated, reading, whole
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.weighted.grid_range import grid_ends
from sampler_cli.methods.weighted.midpoint_rule import MidpointRule
from sampler_cli.modes.approximation import mass_outside_box
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.result import Check, Draws, Remedy, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_DEFAULT_TOTAL = 250_000  # points: 500 on each axis of a plane
_RATIONED_TOTAL = 10_000  # for a user's function
_FEWEST_CALLS_TO_FIND_A_RANGE = 600  # of which the search gets a fifth
_CALLS_PER_POINT = 6  # with the grids that it is compared with, and the searches
_FEWEST_PER_AXIS = 10  # by default; fewer cannot resolve even one mode
_MOST_MISSED = 1e-3  # the fraction of the mass that may lie outside the grid
_MOST_PER_AXIS = 20_000  # by default; ample for one variable


def _read_points(value: Any, constants: Scope) -> Any:
    counts = [whole(item, constants) for item in (value if isinstance(value, list) else [value])]
    if min(counts, default=0) < 2:
        raise InvalidInput("A grid needs at least 2 points on each axis.")
    return counts if isinstance(value, list) else counts[0]


def _read_range(value: Any, constants: Scope) -> Any:
    if isinstance(value, dict):
        return {name: evaluated(ends, constants) for name, ends in value.items()}
    return evaluated(value, constants)


class GridParams(Params):
    iterations: Whole = Field(1, ge=1, description="Not used: a grid is summed once.")
    points: Annotated[
        int | list[int] | None, reading(_read_points), SweepRange((10, 20, 40, 80, 160, 320))
    ] = Field(
        None,
        description=(
            "The number of points on each axis: one number for all axes, or a list. Default: about 250,000"
            " points in the whole grid, or 10,000 for a Python function."
        ),
    )
    range: Annotated[Any, reading(_read_range)] = Field(
        None,
        description=(
            "The ends of the axes: one [low, high] for all, a list of such pairs, or pairs by variable"
            " name. Default: a range that covers nearly all of the target's mass."
        ),
    )


class Grid(Method[GridParams, DensityTarget]):
    summary = "Sums the density over a regular grid, for expectations and the normalising constant."
    needs = "a density or a distribution of a few variables, with no simplex"
    example = "mixture_grid"
    has_random_draws = False
    params_type = GridParams
    has_size = False
    results: ClassVar = {
        "log_z": "The log normalising constant. Its `mcse` is the grid's estimated error.",
        "points": "The number of points on each axis.",
        "range": "The ends of each axis.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget) and target.has_volume

    def __init__(self, target: DensityTarget, params: GridParams) -> None:
        super().__init__(target, params)
        total: float = _DEFAULT_TOTAL
        budget = params.budget or math.inf
        if target.rations_calls or (target.calls.is_used and not target.has_unknown_cost):  # as by a quantity
            total = min(_RATIONED_TOTAL, budget / _CALLS_PER_POINT)
        if target.rations_calls and params.range is None and budget < _FEWEST_CALLS_TO_FIND_A_RANGE:
            raise InvalidInput(
                f"Under {_FEWEST_CALLS_TO_FIND_A_RANGE} calls are too few to find where the mass lies. Raise"
                " `budget`, or give a `range`.",
                ("params", "budget"),
            )
        default = int(np.clip(total ** (1 / target.dimension), _FEWEST_PER_AXIS, _MOST_PER_AXIS))
        counts = (
            params.points
            if isinstance(params.points, list)
            else [params.points or default] * target.dimension
        )
        with at("params", "points"):
            if len(counts) != target.dimension:
                raise InvalidInput(f"Give one number, or one for each of {listed(target.names)}.")
            self._refuse_too_many(
                [count for count, discrete in zip(counts, target.discrete, strict=True) if not discrete]
            )
        with at("params", "range"):
            ends = grid_ends(target, params.range, counts)
            counts = [
                int(high - low + 1) if discrete else count
                for count, discrete, (low, high) in zip(counts, target.discrete, ends, strict=True)
            ]
            self._refuse_too_many(counts)
        self.rule = MidpointRule(target, ends, counts)

    def _refuse_too_many(self, counts: list[int]) -> None:
        shape = f"{counts[0]:,}^{len(counts)}" if len(set(counts)) == 1 else " × ".join(map(str, counts))
        fix = f"This grid has {shape}. Use fewer `points` or a sampling method"
        limits.GRID_POINTS.enforce(min(math.prod(counts), 10**300), fix)

    @property
    def iterations(self) -> int:
        return 1

    @property
    def expected_draws(self) -> float:
        return math.prod(self.rule.counts)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        return state, self.rule.summed()

    def finish(self, run: Run) -> Result:
        others = self.rule.comparisons(run.data)
        own, *rivals = (
            Draws(block["points"][:, None], "grid", log_weights=block["log_weights"])
            for block in (run.data, *others)
        )
        log_z, *other_log_z = (float(logsumexp(block["log_weights"])) for block in (run.data, *others))
        missed = mass_outside_box(self.target, *self.rule.ends.T)
        error = max(abs(log_z - other) for other in other_log_z) + missed
        return Result(
            replace(own, rivals=tuple(rivals)),
            sum(draws.count for draws in (own, *rivals)),
            results={
                "log_z": {"value": log_z, "mcse": error},
                "points": self.rule.counts,
                "range": self.rule.ends,
            },
            checks=[_range_check(missed)],
            extras={f"grid/{row}": nodes for row, (nodes, _) in enumerate(self.rule.axes())},
            figures=("grid",),
            advice="Raise `points`, or fit `range` to the mass.",
        )


def _range_check(missed: float) -> Check:
    passed = missed <= _MOST_MISSED
    if passed:
        message = f"About {missed:.1g} of the mass lies outside the grid."
    else:
        message = f"{100 * missed:.3g}% of the target's mass lies outside the grid. Widen `range`."
    return Check("missed_mass", passed, missed, _MOST_MISSED, message, Remedy.BETTER_MIXING)
