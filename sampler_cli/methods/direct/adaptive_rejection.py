"""Adaptive rejection sampling (Gilks and Wild, 1992): the envelope is a hull of tangents to log p."""

from itertools import pairwise
from typing import ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Vector
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.exact.answers import reference_of
from sampler_cli.exact.curves import line_of_view
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.numerics.hull import TangentHull
from sampler_cli.numerics.tails import first_positive_float
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_TANGENTS = 100
_WIDEST_BATCH = 16_500  # four of them fill a block
_USE_ARMS = (
    "Adaptive rejection needs a log-concave density. Use `method: arms`, which adds a Metropolis step."
)


class AdaptiveRejectionParams(Params):
    points: Vector | None = Field(
        None, min_length=1, description="Where the first tangents touch. Default: found for you."
    )


class AdaptiveRejection(Method[AdaptiveRejectionParams, DensityTarget]):
    summary = "Rejection under a hull of tangents, which every rejected point tightens."
    needs = "a log-concave density of one continuous variable"
    example = "gamma_adaptive_rejection"
    params_type = AdaptiveRejectionParams
    results: ClassVar = {"tangents": "The number of tangents in the last hull."}

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget) and target.dimension == 1 and target.is_continuous

    def __init__(self, target: DensityTarget, params: AdaptiveRejectionParams) -> None:
        super().__init__(target, params)
        self._with_slope = Program(
            [target.point], [target.log_density_node, *gradient(target.log_density_node, [target.point])]
        )
        reference = reference_of(target)
        if reference is None:
            raise InvalidInput(f"This density is too rough to be log-concave. {_USE_ARMS}", ("method",))
        self._latest: tuple[Array, TangentHull] | None = None
        self.log_z = reference.log_z
        probes = reference.marginals[0].quantile(np.linspace(0, 1, 1001)[1:-1])
        self._require_concave(np.union1d(probes, weighted_sample(target).points[0]))
        self.lower, self.upper = (self._end_of_mass(probes[499], side) for side in (-1, 1))
        table = self._table(probes[[199, 799]] if params.points is None else np.array(params.points))
        if table.shape[1] < len(params.points or []):
            raise InvalidInput(
                "The density must be positive, with a finite slope, at each point.", ("params", "points")
            )
        self.first_table = self._closed(
            table if table.size else self._table(probes[[333]]), probes[799] - probes[199]
        )

    def _table(self, x: Array) -> Array:
        """The points, values and slopes, wherever there is a tangent."""
        values, slopes = self._with_slope.outputs(x[None])
        table = np.stack([x, values, slopes[0]])
        return table[:, np.isfinite(table).all(axis=0)]

    def _require_concave(self, x: Array) -> None:
        x = np.union1d(x, (x[1:] + x[:-1]) / 2)  # a hole in the density has no point of its own
        logs = self.target.program(x[None])
        inside = np.flatnonzero(logs > logs.max() - 600)
        if len(inside) and (gaps := logs[inside[0] : inside[-1]] == -np.inf).any():
            raise self._refusal(x[inside[0] + gaps.argmax()])
        x, values, slopes = self._table(x[inside])
        if not len(x):
            raise self._refusal(float(weighted_sample(self.target).points[0, 0]))
        # Each point must lie under its neighbours' tangents.
        steps, rises = np.diff(x), np.diff(values)
        excess = np.maximum(rises - slopes[:-1] * steps, slopes[1:] * steps - rises)
        if (wrong := excess > _slack(values[1:]) + 1e-9 * np.abs(rises)).any():
            raise self._refusal(x[np.where(wrong, values[1:], -np.inf).argmax()])

    def _refusal(self, place: float) -> InvalidInput:
        where = self.target.describe(np.array([place]))
        return InvalidInput(f"The log density is not concave near {where}. {_USE_ARMS}", ("method",))

    def _end_of_mass(self, middle: float, side: int) -> float:
        """A formula can be zero beyond a point that is not among its bounds."""
        density = self.target.tolerant(self.target.log_density_node)
        reach = first_positive_float(
            lambda step: density(middle + side * step[None]) == -np.inf, np.zeros(1)
        )[0]
        bound = float((self.target.lower if side < 0 else self.target.upper)[0])
        return bound if reach > 1e100 or reach >= abs(bound - middle) else float(middle + side * reach)

    def _closed(self, table: Array, width: float) -> Array:
        """On an endless side the outermost tangent must fall away, or the hull has no finite mass."""
        for side, end in ((-1, self.lower), (1, self.upper)):
            if np.isinf(end) and not (side * table[2] * width < -0.01).any():
                further = self._table(side * (side * table[0]).max() + side * width * 2.0 ** np.arange(200))
                table = np.hstack([table, further[:, [np.argmax(side * further[2] * width < -0.01)]]])
        return table

    def start(self, rng: np.random.Generator) -> State:
        counts = dict.fromkeys(["proposals", "accepted"], np.array(0))
        return counts | {"table": self.first_table, "evaluations": np.array(2 * self.first_table.shape[1])}

    def _hull(self, table: Array) -> TangentHull:
        if self._latest is None or self._latest[0] is not table:
            self._latest = table, TangentHull(table, self.lower, self.upper)
        return self._latest[1]

    def _tried(self, hull: TangentHull, size: int, streams: Streams) -> tuple[Array, Array, Array]:
        """Proposals, the positions of those that needed the density, and of those that it rejected."""
        x, doubtful, floor = hull.draw(streams.moves.random(size))
        x[doubtful] = x[doubtful].clip(self.lower, self.upper)  # rounding may carry one past an end
        ceiling = hull.above(x[doubtful])
        level = ceiling + np.log1p((floor - 1) * streams.verdicts.random(len(floor)))
        is_unsure = level > hull.below(x[doubtful])
        if not len(unsure := doubtful[is_unsure]):
            return x, unsure, unsure
        values = self.target.log_density(x[None, unsure])
        if (over := values > ceiling[is_unsure] + _slack(values)).any():
            raise RunError(str(self._refusal(x[unsure[over.argmax()]])))
        return x, unsure, unsure[level[is_unsure] > values]

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        table, proposals, evaluations = state["table"], int(state["proposals"]), int(state["evaluations"])
        hull, parts, wanted = self._hull(table), [], steps
        while wanted:
            # Batches start small, while each rejection still teaches the hull much.
            size = min(proposals // 2 + 1, _WIDEST_BATCH)
            x, unsure, rejected = self._tried(hull, size, streams)
            used = min(wanted + int(np.count_nonzero(rejected - np.arange(len(rejected)) < wanted)), size)
            kept = np.concatenate(
                [x[first + 1 : last] for first, last in pairwise([-1, *rejected[rejected < used], used])]
            )
            wanted -= len(kept)
            # Points that the squeeze could not settle were evaluated anyway, the rejected ones among them.
            added = x[unsure[unsure < used]][: max(_MOST_TANGENTS - table.shape[1], 0)]
            if len(added):
                table = np.hstack([table, self._table(added)])
                hull = self._hull(table)
            elif not len(kept) and proposals > 1e6:
                raise RunError("The hull does not close in on the density. Give `points` near its mode.")
            parts.append(kept)
            proposals += used
            evaluations += int(np.count_nonzero(unsure < used)) + len(added)
        counts = {"proposals": proposals, "accepted": state["accepted"] + steps, "evaluations": evaluations}
        return {name: np.array(count) for name, count in counts.items()} | {"table": table}, {
            "points": np.concatenate(parts)[None]
        }

    def finish(self, run: Run) -> Result:
        table, points = run.state["table"], run.data["points"]
        first = self.first_table.shape[1]
        stages = np.unique(np.minimum([first, first + 2, first + 8], table.shape[1]))
        hulls = [TangentHull(table[:, :count], self.lower, self.upper) for count in stages]
        view = line_of_view(self.target, points[0])
        corners = np.concatenate([table[0, : stages[-1]], *(hull.edges for hull in hulls)])
        x = np.union1d(view, corners[(corners > view[0]) & (corners < view[-1])])
        curves = {
            "target": self.target.program(x[None]),
            "above": np.stack([hull.above(x) for hull in hulls]),
            "below": np.stack([hull.below(x) for hull in hulls]),
            "values": table[1],
        }
        extras = {f"hull/{name}": curve - self.log_z for name, curve in curves.items()}
        extras |= {"hull/x": x, "hull/points": table[0], "hull/stages": stages}
        extras["hull/rates"] = np.exp([self.log_z - hull.log_total for hull in hulls])
        return Result(
            Draws(points[:, None], "independent"),
            int(run.state["evaluations"]),
            float(run.state["accepted"] / run.state["proposals"]),
            {"tangents": table.shape[1]},
            extras=extras,
            figures=("hull",),
        )


def _slack(values: Array) -> Array:
    """What rounding can add to a log density."""
    return np.asarray(1e-9 + 1e-12 * np.abs(values))
