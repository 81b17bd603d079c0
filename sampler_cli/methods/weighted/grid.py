"""Integrates over a regular grid.

Nothing is random, so the error is estimated by comparison with other grids.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole, evaluated, reading, whole
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.exact.knots import cuts_around_spikes, knots_along
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.modes.approximation import marginal_quantiles, mass_outside_box
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.result import Check, Draws, Remedy, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_DEFAULT_TOTAL = 250_000  # points: 500 on each axis of a plane
_FEWEST_PER_AXIS = 10  # by default; fewer cannot resolve even one mode
_MOST_MISSED = 1e-3  # the fraction of the mass that may lie outside the grid
_MOST_WITH_KNOTS = 2_000_000  # points in a grid that is cut at the knots of a table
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


# A pole is measured at two gaps from its bound, as small as floats allow.
_NEAR_A_BOUND = 1e-100
_NEAR_A_NONZERO_BOUND = 1e-12
_PROBE_RATIO = 100
_STRONGEST_NON_POLE = 0.7  # from this power up, the coarser grids show most of the error


class GridParams(Params):
    iterations: Whole = Field(1, ge=1, description="Not used: a grid is summed once.")
    points: Annotated[
        int | list[int] | None, reading(_read_points), SweepRange((10, 20, 40, 80, 160, 320))
    ] = Field(
        None,
        description=(
            "The number of points on each axis: one number for all axes, or a list. Default: about 250,000"
            " points in the whole grid."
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
        default = int(np.clip(_DEFAULT_TOTAL ** (1 / target.dimension), _FEWEST_PER_AXIS, _MOST_PER_AXIS))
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
            self.ends = self._ends(counts)
        self.counts = [
            int(high - low + 1) if discrete else count
            for count, discrete, (low, high) in zip(counts, target.discrete, self.ends, strict=True)
        ]
        with at("params", "range"):
            self._refuse_too_many(self.counts)

    def _refuse_too_many(self, counts: list[int]) -> None:
        shape = f"{counts[0]:,}^{len(counts)}" if len(set(counts)) == 1 else " × ".join(map(str, counts))
        fix = f"This grid has {shape}. Use fewer `points` or a sampling method"
        limits.GRID_POINTS.enforce(min(math.prod(counts), 10**300), fix)

    def _ends(self, counts: list[int]) -> Array:
        target = self.target
        written = self.params.range
        if isinstance(written, dict):
            if not written.keys() <= target.rows.keys():
                raise InvalidInput(f"Name only the target's variables: {listed(target.rows)}.")
            pairs = [
                written.get(variable.name) for variable in target.variables for _ in range(variable.size)
            ]
        elif isinstance(written, list) and len(written) == target.dimension and isinstance(written[0], list):
            pairs = written
        else:
            pairs = [written] * target.dimension
        for pair in (pair for pair in pairs if pair is not None):
            is_pair = (
                isinstance(pair, list) and len(pair) == 2 and all(isinstance(end, float) for end in pair)
            )
            if not is_pair or not -math.inf < pair[0] < pair[1] < math.inf:
                raise InvalidInput("A range is two finite numbers in order, as in [-10, 10].")
        ends = self._within_bounds(
            np.array([pair or self._default_range(row, counts[row]) for row, pair in enumerate(pairs)])
        )
        if (ends[:, 0] + ~target.discrete * np.spacing(ends[:, 1]) > ends[:, 1]).any():
            raise InvalidInput("The range lies outside the target's bounds. Move it.")
        return ends

    def _within_bounds(self, ends: Array) -> Array:
        low, high = np.maximum(ends[:, 0], self.target.lower), np.minimum(ends[:, 1], self.target.upper)
        discrete = self.target.discrete
        return np.column_stack(
            [np.where(discrete, np.ceil(low), low), np.where(discrete, np.floor(high), high)]
        )

    def _default_range(self, row: int, count: int) -> list[float]:
        """Chooses the widest range in which `count` points still resolve the bulk of the mass."""
        tails = np.array([1e-10, 1e-8, 1e-6, 1e-5, 1e-4, 0.25])
        lows, highs = marginal_quantiles(self.target, row, np.concatenate([tails, 1 - tails])).reshape(2, -1)
        affordable = highs - lows <= max(count / 3, 8) * (highs - lows)[-1]
        choice = 0 if self.target.discrete[row] else min(int(affordable.argmax()), len(tails) - 2)
        if not self.target.discrete[row] and highs[choice] - lows[choice] <= np.spacing(abs(highs[choice])):
            raise InvalidInput(
                f"The mass of {self.target.names[row]} is so concentrated, at {highs[choice]:.6g}, that no"
                " range could be chosen for it. Give a `range`, or use `method: auto`."
            )
        margin = 0.05 * (highs - lows)[choice]
        return [float(lows[choice] - margin), float(highs[choice] + margin)]

    @property
    def iterations(self) -> int:
        return 1

    @property
    def expected_draws(self) -> float:
        return math.prod(self.counts)

    def _axes(self, ends: Array, counts: list[int]) -> list[tuple[Array, float]]:
        """Returns the midpoints of the cells and their width, for each axis."""
        return [
            (
                (np.arange(low, high + 1), 1.0)
                if discrete
                else (low + (np.arange(count) + 0.5) * (high - low) / count, (high - low) / count)
            )
            for discrete, (low, high), count in zip(self.target.discrete, ends, counts, strict=True)
        ]

    def _summed(self, ends: Array, counts: list[int]) -> Block:
        return self._summed_on(self._axes(ends, counts))

    def _summed_on(self, axes: Sequence[tuple[Array, Array | float]]) -> Block:
        nodes, widths = zip(*axes, strict=True)
        log_sides = np.meshgrid(*map(np.log, widths), indexing="ij", sparse=True)
        log_volumes = np.broadcast_to(sum(log_sides), tuple(map(len, nodes))).ravel()
        points = np.stack(np.meshgrid(*nodes, indexing="ij")).reshape(len(nodes), -1)
        log_densities = self.target.program(points)
        if (is_nan := np.isnan(log_densities)).any():
            log_densities[is_nan] = self.target.excused(points[:, is_nan], log_densities[is_nan])
        # A point where the density is infinite is left out. The other grids reveal the resulting error.
        return {
            "points": points,
            "log_weights": np.where(log_densities < np.inf, log_densities, -np.inf) + log_volumes,
        }

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        return state, self._summed(self.ends, self.counts)

    def _with_poles(self, own: Block) -> list[Block]:
        """This grid again for each bound at which the density has a pole, with the pole's mass added.

        Midpoints converge so slowly there that the other grids would all seem to agree.
        """
        found = []
        for row, (nodes, width) in enumerate(self._axes(self.ends, self.counts)):
            for bound, node in ((self.target.lower[row], nodes[0]), (self.target.upper[row], nodes[-1])):
                if self.target.discrete[row] or not math.isfinite(bound):
                    continue
                is_edge = own["points"][row] == node
                reach = node - bound
                gap = np.copysign(max(_NEAR_A_BOUND * abs(reach), _NEAR_A_NONZERO_BOUND * abs(bound)), reach)
                near, nearer = (own["points"][:, is_edge] for _ in range(2))
                near[row], nearer[row] = bound + _PROBE_RATIO * gap, bound + gap
                at_near, at_nearer = map(self.target.program.with_undefined_as_impossible, (near, nearer))
                # The density goes as the gap to this power, less one.
                power = 1 + (at_near - at_nearer) / math.log(_PROBE_RATIO)
                if (is_pole := (power > 0) & (power < _STRONGEST_NON_POLE)).any():
                    log_mass = at_nearer + math.log(abs(gap)) + power * math.log(reach / gap) - np.log(power)
                    log_section = math.fsum(
                        math.log(each) for _, each in self._axes(self.ends, self.counts)
                    ) - math.log(width)
                    found.append(
                        {
                            "points": np.hstack([own["points"], nearer[:, is_pole]]),
                            "log_weights": np.append(own["log_weights"], log_mass[is_pole] + log_section),
                        }
                    )
        return found

    def _cut_at_knots(self, own: Block) -> list[Block]:
        """This grid again for each axis that runs through a table or a spike, which all others may miss."""
        found = []
        best = own["points"][:, own["log_weights"].argmax()]
        for row in np.flatnonzero(~self.target.discrete).tolist():
            low, high = self.ends[row]
            spikes = cuts_around_spikes(self.target, row, best, (high - low) / self.counts[row])
            if len(
                knots := np.append(knots_along(self.target, self.target.log_density_node, row, best), spikes)
            ):
                edges = np.union1d(np.linspace(low, high, self.counts[row] + 1), knots.clip(low, high))
                room = _MOST_WITH_KNOTS * self.counts[row] / (len(edges) * math.prod(self.counts))
                share = min(room, 1) ** (1 / max(len(self.counts) - 1, 1))
                axes = self._axes(self.ends, [math.ceil(share * count) for count in self.counts])
                cut = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
                found.append(self._summed_on([*axes[:row], cut, *axes[row + 1 :]]))
        return found

    def finish(self, run: Run) -> Result:
        margin = np.diff(self.ends) * np.array([-0.11, 0.13]) / math.sqrt(self.target.dimension)
        # Two coarser grids and a wider one. Their ratios are irregular, so that they share few points with
        # this grid and cannot all have the same error by chance.
        others = [
            self._summed(self.ends, [math.ceil(count / 2) for count in self.counts]),
            self._summed(self.ends, [max(round(count * 0.71) - 1, 1) for count in self.counts]),
            self._summed(self._within_bounds(self.ends + margin), self.counts),
        ]
        if len(self.counts) > 1:
            # An edge such as x < y can cut every cell of those alike. Unequal spacings average that out.
            uneven = [math.ceil(count * (0.97 - 0.13 * (axis % 3))) for axis, count in enumerate(self.counts)]
            others.append(self._summed(self.ends, uneven))
        if np.isinf(self.target.upper - self.target.lower).any():  # a power tail matters far beyond the range
            wide = self.ends + np.diff(self.ends) * np.where(self.target.discrete[:, None], 0, [-0.47, 0.51])
            others.append(self._summed(self._within_bounds(wide), self.counts))
        others += self._with_poles(run.data) + self._cut_at_knots(run.data)
        own, *rivals = (
            Draws(block["points"][:, None], "grid", log_weights=block["log_weights"])
            for block in (run.data, *others)
        )
        log_z, *other_log_z = (float(logsumexp(block["log_weights"])) for block in (run.data, *others))
        missed = mass_outside_box(self.target, self.ends[:, 0], self.ends[:, 1])
        error = max(abs(log_z - other) for other in other_log_z) + missed
        axes = self._axes(self.ends, self.counts)
        return Result(
            replace(own, rivals=tuple(rivals)),
            sum(draws.count for draws in (own, *rivals)),
            results={"log_z": {"value": log_z, "mcse": error}, "points": self.counts, "range": self.ends},
            checks=[_range_check(missed)],
            extras={f"grid/{row}": nodes for row, (nodes, _) in enumerate(axes)},
            figures=("grid",),
            advice="Raise `points`, or fit `range` to the mass.",
        )


def _range_check(missed: float) -> Check:
    if missed <= _MOST_MISSED:
        return Check(
            "missed_mass",
            True,
            missed,
            _MOST_MISSED,
            f"About {missed:.1g} of the mass lies outside the grid.",
        )
    message = f"{100 * missed:.3g}% of the target's mass lies outside the grid. Widen `range`."
    return Check("missed_mass", False, missed, _MOST_MISSED, message, Remedy.BETTER_MIXING)
