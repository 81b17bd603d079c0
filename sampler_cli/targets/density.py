"""A target with a log density, held as a formula graph."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NoReturn

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_number, constant, where
from sampler_cli.formula.passes import inspection
from sampler_cli.formula.passes.landmarks import landmark_functions
from sampler_cli.targets import quadrature, scouting
from sampler_cli.targets.base import Target
from sampler_cli.targets.modes import all_modes
from sampler_cli.targets.reference import ExactMean, Reference
from sampler_cli.targets.scouting import Cloud, Peaks
from sampler_cli.targets.unconstrained import Unconstrained

_MOST_WHOLE_NUMBERS, _MOST_SEARCHED = 3, 1000


def tolerant(point: Node, node: Node) -> BatchFunction:
    """For searches, which visit absurd places: -inf wherever the node is not a number."""
    program = Program([point], [node])
    return lambda points: np.fmax(program(points), -np.inf)


class DensityTarget(Target):
    log_density_node: Node
    # The density as the user wrote it, if not as a logarithm: only it can show a negative value.
    written_density: Node | None = None
    # Within the bounds, the log density is the sum of all elements of these, if it is known in parts.
    terms: Sequence[Node] = ()

    @property
    def has_volume(self) -> bool:
        """False if the mass lies on a simplex, which proposals from a box would never hit."""
        return all(variable.structure != "simplex" for variable in self.variables)

    def within_bounds(self, log_density: Node) -> Node:
        inside = constant(True)
        for variable in self.variables:
            node = self.scope[variable.name]
            for ends, holds in ((variable.lower, node.__ge__), (variable.upper, node.__le__)):
                if np.isfinite(ends).any():
                    each = holds(constant(ends.reshape(variable.shape) if ends.size > 1 else ends.item()))
                    inside &= vectors.reduce_all(ops.reduce_min, each) if variable.shape else each
        return where(inside, log_density, -math.inf)

    @cached_property
    def program(self) -> Program:
        return Program([self.point], [self.log_density_node])

    @property
    def work_per_point(self) -> int:
        return self.program.work_per_point

    def log_density(self, points: Array) -> Array:
        values = self.program(points)
        if not values.max() < np.inf:
            self.raise_fault(points[:, np.argmin(values < np.inf)])
        return values

    def is_possible(self, points: Array) -> Array:
        return np.asarray(np.isfinite(self.program(points)))

    def free_log_density(self, free: Array) -> Array:
        """On the unconstrained scale."""
        values = self.unconstrained.program(free)
        if not values.max() < np.inf:
            self.raise_fault(self.unconstrained.to_written(free)[:, np.argmin(values < np.inf)])
        return values

    def raise_fault(self, point: Array) -> NoReturn:
        raise RunError(self.fault(point))

    def fault(self, point: Array) -> str:
        """Why the log density is NaN or +inf at a point."""
        where_ = self.describe(point)
        mend = (
            "Correct the formula, or give bounds that leave this place out, as in variables: {x: [0, inf]}."
        )
        if self.program(point[:, None])[0] == np.inf:
            return f"The density is infinite at {where_}. {mend}"
        if self._is_negative(point[:, None])[0]:
            return f"The density is negative at {where_}. {mend}"
        return f"The density is not a number (NaN) at {where_}. {mend}"

    def _is_negative(self, points: Array) -> Array:
        if self.written_density is None:
            return np.zeros(points.shape[1], bool)
        written = Program([self.point], [as_number(self.written_density)])(points)
        return np.asarray(np.signbit(written) & ~np.isnan(written))

    def refuse_undefined(self, points: Array, tolerant_values: Array) -> None:
        """Refuse a density that is negative or takes log(-1) within its bounds. Overflow far out is fine."""
        points = points[:, tolerant_values == -np.inf]
        points = points[:, np.isnan(self.program(points))] if points.size else points
        if points.size:
            written = self.written_density or self.log_density_node
            wrong = self._is_negative(points) | inspection.outside_domain(written, self.point, points)
            if wrong.any():
                oddness = np.abs(np.log(np.abs(points[:, wrong]) + 1e-300)).max(axis=0)
                raise InvalidInput(self.fault(points[:, wrong][:, oddness.argmin()]))

    def nowhere_positive(self) -> InvalidInput:
        return InvalidInput(
            "The density is zero everywhere that it was tried. Check the formula, or give bounds around its"
            " mass."
        )

    def tolerant(self, node: Node) -> BatchFunction:
        return tolerant(self.point, node)

    def clues(self, node: Node) -> list[BatchFunction]:
        return [self.tolerant(clue) for clue in landmark_functions(node)]

    @cached_property
    def reference(self) -> Reference | None:
        if not self.is_continuous or self.dimension > 2:
            return None
        return quadrature.line_reference(self) if self.dimension == 1 else quadrature.plane_reference(self)

    @property
    def is_normalised(self) -> bool:
        """A constant typed to five or six digits counts."""
        return self.reference is not None and abs(self.reference.log_z) < 1e-5

    def exact_mean(self, quantity: Node) -> ExactMean | None:
        if self.dimension > 1 or not self.is_continuous or self.reference is None:
            return None
        return quadrature.line_mean(self, quantity, self.reference.log_z)

    def marginal_quantiles(self, row: int, probabilities: Array) -> Array:
        """Exact where there is a reference, and else rough."""
        if self.reference is not None:
            return self.reference.marginals[row].quantile(probabilities)
        return np.asarray(
            np.quantile(
                self.cloud.points[row], probabilities, weights=self.cloud.weights, method="inverted_cdf"
            )
        )

    def mass_outside(self, lower: Array, upper: Array) -> float:
        """The share of the mass that a box leaves out."""
        cloud = self.cloud
        outside = float(
            cloud.weights[
                ((cloud.points < lower[:, None]) | (cloud.points > upper[:, None])).any(axis=0)
            ].sum()
        )
        if self.reference is None:
            return outside
        # Marginals give the mass past each side exactly, which pins the estimate between two limits.
        past = [
            1 - float(np.diff(marginal.cdf(np.array([low - marginal.discrete, high])))[0])
            for marginal, low, high in zip(self.reference.marginals, lower, upper, strict=True)
        ]
        return float(np.clip(np.clip(outside, max(past), sum(past)) - self.reference.error, 0, 1))

    @cached_property
    def unconstrained(self) -> Unconstrained:
        return Unconstrained(self, self.log_density_node)

    @cached_property
    def peaks(self) -> Peaks:
        """The modes, on the unconstrained scale."""
        return self.searched_peaks()

    @cached_property
    def modes(self) -> Peaks:
        """The peaks, and any more that a wider search finds."""
        if not self.has_searchable_modes:
            return self.peaks
        return all_modes(self.unconstrained, self.peaks, self._likely_places())

    @property
    def flat_priors(self) -> list[str]:
        """The variables that only the rest of the density keeps from drifting."""
        return []

    def _likely_places(self) -> Array | None:
        return None

    @property
    def has_searchable_modes(self) -> bool:
        """Among many whole numbers every point is a peak of a kind, and no bump describes one."""
        return bool(
            self.discrete.sum() <= _MOST_WHOLE_NUMBERS
            and not self.discrete.all()
            and self.dimension <= _MOST_SEARCHED
        )

    def searched_peaks(self) -> Peaks:
        scale = self.unconstrained
        clues = [
            tolerant(scale.point, clue)
            for clue in landmark_functions(scale.log_density, edges=self.dimension < 10)
        ]
        peaks = scouting.find_peaks(tolerant(scale.point, scale.log_density), clues, scale.dimension)
        if peaks is None:
            raise self.nowhere_positive()
        return peaks

    def spread_points(self, count: int, rng: np.random.Generator) -> Array:
        peaks, scale = self.peaks, self.unconstrained
        chosen = np.arange(count) % np.count_nonzero(peaks.shares > min(1e-3, peaks.shares[0] / 2))
        points = scale.to_written(peaks.centres[:, chosen])
        placed = np.zeros(count, bool)
        for stretch in (1 + self.dimension**-0.5) * 0.8 ** np.arange(30):
            steps = np.stack(
                [peaks.factors[peak] @ rng.standard_normal(scale.dimension) for peak in chosen], axis=1
            )
            trials = scale.to_written(peaks.centres[:, chosen] + stretch * steps)
            trials[self.discrete] = np.round(trials[self.discrete])
            usable = ~placed & np.isfinite(self.program(trials))
            points, placed = np.where(usable, trials, points), placed | usable
            if placed.all():
                break
        return points

    @cached_property
    def cloud(self) -> Cloud:
        """Weighted points that stand for the whole target, made apart from any run."""
        marginal = self.reference.marginals[0] if self.reference else None
        if isinstance(marginal, quadrature.NumericalMarginal):
            nodes, masses = (
                marginal.cubature.boxes.nodes.reshape(self.dimension, -1),
                marginal.cubature.masses.ravel(),
            )
            return Cloud(nodes[:, masses > 0], masses[masses > 0], marginal.cubature.log_total, is_exact=True)
        scale = self.unconstrained
        free = scouting.cloud_around(self.modes, tolerant(scale.point, scale.log_density), scale.discrete)
        return free._replace(points=scale.to_written(free.points))
