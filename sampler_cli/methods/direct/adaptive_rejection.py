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
from sampler_cli.exact.knots import line_knots
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.numerics.bisection import first_positive_float
from sampler_cli.numerics.hull import TangentHull
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_TANGENTS = 100  # by now the hull rejects very few proposals, and more tangents only slow it
_WIDEST_BATCH = 16_500  # four batches fill a block, with a margin for rejections
_USE_ARMS = (
    "Adaptive rejection needs a log-concave density. Use `method: arms`, which adds a Metropolis step."
)
_NEGLIGIBLE_DROP = 600  # this far below its maximum, a log density is close to underflow
_LEAST_TAIL_DECAY = 0.01  # the fall in log density over the bulk's width that makes a tangent integrable
_MOST_FUTILE_PROPOSALS = 1e6  # after this many, a batch with no acceptance means that the hull is useless


class AdaptiveRejectionParams(Params):
    points: Vector | None = Field(
        None,
        min_length=1,
        description=(
            "The points at which the first tangents touch the log density. Default: its 20% and 80%"
            " quantiles."
        ),
    )


class AdaptiveRejection(Method[AdaptiveRejectionParams, DensityTarget]):
    summary = (
        "Rejection sampling under an envelope of tangents to the log density, refined at each rejection."
    )
    needs = "a log-concave density of one continuous variable"
    example = "gamma_adaptive_rejection"
    params_type = AdaptiveRejectionParams
    results: ClassVar = {"tangents": "The number of tangents in the final envelope."}

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget) and target.dimension == 1 and target.is_continuous

    def __init__(self, target: DensityTarget, params: AdaptiveRejectionParams) -> None:
        super().__init__(target, params)
        self._with_gradient = Program(
            [target.point], [target.log_density_node, *gradient(target.log_density_node, [target.point])]
        )
        reference = reference_of(target)
        if reference is None:
            target.require_quadrature("adaptive_rejection")
            raise InvalidInput(f"This density is too rough to be log-concave. {_USE_ARMS}", ("method",))
        self._cached_hull: tuple[Array, TangentHull] | None = None
        self.log_z = reference.log_z
        probes = reference.marginals[0].quantile(np.linspace(0, 1, 1001)[1:-1])
        q20, q33, median, q80 = probes[[199, 333, 499, 799]]
        knots = line_knots(target, target.log_density_node)
        self._require_concave(np.unique(np.concatenate([probes, knots, weighted_sample(target).points[0]])))
        self.lower, self.upper = (self._end_of_support(median, side) for side in (-1, 1))
        table = self._tangents_at(np.array(params.points or [q20, q80]))
        if table.shape[1] < len(params.points or []):
            raise InvalidInput(
                "The density must be positive, with a finite gradient, at each point.", ("params", "points")
            )
        self.first_table = self._with_finite_mass(
            table if table.size else self._tangents_at(np.array([q33])), q80 - q20
        )

    def _tangents_at(self, x: Array) -> Array:
        """Returns three rows: the points, log densities and gradients.

        Points where any is not finite are left out.
        """
        values, gradients = self._with_gradient.outputs(x[None])
        table = np.stack([x, values, gradients[0]])
        return table[:, np.isfinite(table).all(axis=0)]

    def _require_concave(self, x: Array) -> None:
        """Raises `InvalidInput` unless the log density is concave at these points and midway between them."""
        x = np.union1d(x, (x[1:] + x[:-1]) / 2)  # no quantile falls in a gap in the support
        log_densities = self.target.program(x[None])
        inside = np.flatnonzero(log_densities > log_densities.max() - _NEGLIGIBLE_DROP)
        if len(inside) and (gaps := log_densities[inside[0] : inside[-1]] == -np.inf).any():
            raise self._refusal(x[inside[0] + gaps.argmax()])
        x, values, gradients = self._tangents_at(x[inside])
        if not len(x):
            raise self._refusal(float(weighted_sample(self.target).points[0, 0]))
        # Each point must lie under its neighbours' tangents.
        steps, rises = np.diff(x), np.diff(values)
        excess = np.maximum(rises - gradients[:-1] * steps, gradients[1:] * steps - rises)
        if (wrong := excess > _rounding_error(values[1:]) + 1e-9 * np.abs(rises)).any():
            raise self._refusal(x[np.where(wrong, values[1:], -np.inf).argmax()])

    def _refusal(self, x_value: float) -> InvalidInput:
        where = self.target.describe(np.array([x_value]))
        return InvalidInput(f"The log density is not concave near {where}. {_USE_ARMS}", ("method",))

    def _end_of_support(self, middle: float, side: int) -> float:
        """Finds the lower (side -1) or upper (side 1) end of the support.

        A formula can be zero beyond a point that lies inside its declared bounds.
        """
        density = self.target.tolerant(self.target.log_density_node)
        distance = first_positive_float(
            lambda step: density(middle + side * step[None]) == -np.inf, np.zeros(1)
        )[0]
        bound = float((self.target.lower if side < 0 else self.target.upper)[0])
        return (
            bound if distance > 1e100 or distance >= abs(bound - middle) else float(middle + side * distance)
        )

    def _with_finite_mass(self, table: Array, width: float) -> Array:
        """Adds a tangent further out on each unbounded side where the envelope does not yet decay.

        Without it the envelope could not be normalised.
        """
        for side, end in ((-1, self.lower), (1, self.upper)):
            if np.isinf(end) and not (side * table[2] * width < -_LEAST_TAIL_DECAY).any():
                further = self._tangents_at(
                    side * (side * table[0]).max() + side * width * 2.0 ** np.arange(200)
                )
                table = np.hstack(
                    [table, further[:, [np.argmax(side * further[2] * width < -_LEAST_TAIL_DECAY)]]]
                )
        return table

    def start(self, rng: np.random.Generator) -> State:
        counts = dict.fromkeys(["proposals", "accepted"], np.array(0))
        return counts | {"table": self.first_table, "evaluations": np.array(2 * self.first_table.shape[1])}

    def _hull(self, table: Array) -> TangentHull:
        if self._cached_hull is None or self._cached_hull[0] is not table:
            self._cached_hull = table, TangentHull(table, self.lower, self.upper)
        return self._cached_hull[1]

    def _propose(self, hull: TangentHull, size: int, streams: Streams) -> tuple[Array, Array, Array]:
        """Returns proposals, and the indices of those that failed the squeeze and of those rejected."""
        x, unsqueezed, squeeze_ratio = hull.draw(streams.moves.random(size))
        x[unsqueezed] = x[unsqueezed].clip(self.lower, self.upper)  # rounding may carry one past an end
        log_envelope = hull.above(x[unsqueezed])
        threshold = log_envelope + np.log1p(
            (squeeze_ratio - 1) * streams.acceptance.random(len(squeeze_ratio))
        )
        needs_density = threshold > hull.below(x[unsqueezed])
        if not len(evaluated := unsqueezed[needs_density]):
            return x, evaluated, evaluated
        values = self.target.log_density(x[None, evaluated])
        if (over := values > log_envelope[needs_density] + _rounding_error(values)).any():
            raise RunError(str(self._refusal(x[evaluated[over.argmax()]])))
        return x, evaluated, evaluated[threshold[needs_density] > values]

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        table = state["table"]
        proposals = int(state["proposals"])
        evaluations = int(state["evaluations"])
        hull = self._hull(table)
        parts = []
        wanted = steps
        while wanted:
            # Batches start small, while each rejection still tightens the envelope a lot.
            size = min(proposals // 2 + 1, _WIDEST_BATCH)
            x, evaluated, rejected = self._propose(hull, size, streams)
            # The proposals up to the last one that is wanted.
            used = min(wanted + int(np.count_nonzero(rejected - np.arange(len(rejected)) < wanted)), size)
            kept = np.concatenate(
                [x[first + 1 : last] for first, last in pairwise([-1, *rejected[rejected < used], used])]
            )
            wanted -= len(kept)
            # Points that failed the squeeze test become tangents, since their density is known.
            added = x[evaluated[evaluated < used]][: max(_MOST_TANGENTS - table.shape[1], 0)]
            if len(added):
                table = np.hstack([table, self._tangents_at(added)])
                hull = self._hull(table)
            elif not len(kept) and proposals > _MOST_FUTILE_PROPOSALS:
                raise RunError("The hull does not close in on the density. Give `points` near its mode.")
            parts.append(kept)
            proposals += used
            evaluations += int(np.count_nonzero(evaluated < used)) + len(added)
        counts = {"proposals": proposals, "accepted": state["accepted"] + steps, "evaluations": evaluations}
        state = {name: np.array(count) for name, count in counts.items()} | {"table": table}
        return state, {"points": np.concatenate(parts)[None]}

    def finish(self, run: Run) -> Result:
        table = run.state["table"]
        points = run.data["points"]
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


def _rounding_error(values: Array) -> Array:
    """Bounds the floating-point error in these log densities."""
    return np.asarray(1e-9 + 1e-12 * np.abs(values))
