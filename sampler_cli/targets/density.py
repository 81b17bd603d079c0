"""A target with a log density, held as a formula graph. `exact` integrates it, and `modes` searches it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.errors import InvalidInput, RunError
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.faults import Faults
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.base import Target
from sampler_cli.targets.unconstrained import Unconstrained

_MOST_EXAMINED = 32  # of the undefined points in one batch


def tolerant(point: Node, node: Node) -> BatchFunction:
    """Evaluates a node with -inf in place of NaN, for searches, which visit absurd places."""
    program = Program([point], [node])
    return lambda points: np.fmax(program(points), -np.inf)


class DensityTarget(Target):
    log_density_node: Node
    # The density as the user wrote it, if not as a logarithm: only it can show a negative value.
    written_density: Node | None = None
    # Within the bounds, the log density is the sum of all elements of these, if it is known in parts.
    terms: Sequence[Node] = ()
    # The config key, if the user wrote the density, which may then be faulty.
    written_under: str | None = None
    known_modes: Modes | None = None

    @property
    def has_volume(self) -> bool:
        """False if the mass lies on a surface, which proposals from a box would never hit."""
        return all(variable.constraint.has_volume for variable in self.variables)

    @property
    def is_integrable(self) -> bool:
        """Whether quadrature would be quick."""
        return self.is_continuous and self.dimension <= 2 and not self.rations_calls

    @cached_property
    def has_unknown_cost(self) -> bool:
        return calls_user_code([self.log_density_node])

    @property
    def rations_calls(self) -> bool:
        """Whether searches and checks must keep to their share of the calls of a user's function."""
        return self.has_unknown_cost and not (self.may_integrate(self.log_density_node) and self.may_search)

    def checking(self) -> AbstractContextManager[None]:
        """Inside it, calls of a user's function are a check's, and are held to their share if rationed."""
        return self.calls.checking() if self.rations_calls else nullcontext()

    def require_quadrature(self, method: str) -> None:
        if self.rations_calls:
            raise InvalidInput(
                f"{method} first integrates the density, which would take thousands of calls of your"
                " function. Use `method: auto`.",
                ("method",),
            )

    @property
    def is_known_proper(self) -> bool:
        return False

    @property
    def flat_priors(self) -> list[str]:
        """The variables that only the rest of the density keeps from drifting."""
        return []

    @cached_property
    def program(self) -> Program:
        return Program([self.point], [self.log_density_node])

    @property
    def work_per_point(self) -> int:
        return self.program.work_per_point

    def log_density(self, points: Array) -> Array:
        values = self.program(points)
        return values if values.max() < np.inf else self.excused(points, values)

    def is_possible(self, points: Array) -> Array:
        return np.asarray(np.isfinite(self.program(points)))

    def unconstrained_log_density(self, points: Array) -> Array:
        values = self.unconstrained.program(points)
        return values if values.max() < np.inf else self.excused(self.unconstrained.constrain(points), values)

    def excused(self, points: Array, log_densities: Array) -> Array:
        """The log densities with -inf for each NaN or +inf. Raises `RunError` if one is the formula's fault.

        Samplers try absurd points, where values overflow. If such points lie beside the draws, the
        `precision` check says so.
        """
        is_faulty = ~(log_densities < np.inf)
        suspects = points[:, is_faulty][:, :_MOST_EXAMINED]
        causes = self._faults(suspects)
        is_overflow = np.isnan(self.program(suspects)) & causes.out_of_range & ~causes.outside_domain
        is_excused = (is_overflow & ~self._is_negative(suspects)) | self._is_absurd(suspects)
        if not is_excused.all():
            raise RunError(self.fault(suspects[:, is_excused.argmin()]))
        return np.where(is_faulty, -np.inf, log_densities)

    @cached_property
    def _faults(self) -> Faults:
        return Faults(self.log_density_node, self.point)

    def _is_absurd(self, points: Array) -> Array:
        """Which points are known to have no mass, whatever the undefined part of the density would be."""
        return np.zeros(points.shape[1], bool)

    def fault(self, point: Array) -> str:
        """Why the log density is NaN or +inf at a point."""
        place = self.describe(point)
        fix = "Correct the formula, or give bounds that leave this place out, as in variables: {x: [0, inf]}."
        if self.program(point[:, None])[0] == np.inf:
            return f"The density is infinite at {place}. {fix}"
        if self._is_negative(point[:, None])[0]:
            return f"The density is negative at {place}. {fix}"
        return f"The density is not a number (NaN) at {place}. {fix}"

    def _is_negative(self, points: Array) -> Array:
        if self.written_density is None:
            return np.zeros(points.shape[1], bool)
        written = Program([self.point], [as_number(self.written_density)])(points)
        return np.asarray(np.signbit(written) & ~np.isnan(written))

    def refuse_undefined(self, points: Array, tolerant_values: Array) -> None:
        """Refuse a density that is negative or takes log(-1) within its bounds. Overflow far out is fine."""
        if (tolerant_values == np.inf).mean() > 0.5:
            raise InvalidInput(self.fault(points[:, tolerant_values.argmax()]))
        points = points[:, tolerant_values == -np.inf]
        points = points[:, np.isnan(self.program(points))] if points.size else points
        if points.size:
            written = self.written_density or self.log_density_node
            wrong = self._is_negative(points) | Faults(written, self.point)(points).outside_domain
            if wrong.any():
                # The message shows the point whose elements are nearest to 1 in size.
                magnitudes = np.abs(np.log(np.abs(points[:, wrong]) + 1e-300)).max(axis=0)
                raise InvalidInput(self.fault(points[:, wrong][:, magnitudes.argmin()]))

    def nowhere_positive(self, tried: Array | None = None) -> InvalidInput:
        """The refusal of a density that a search found to be zero, at the `tried` points among others."""
        return InvalidInput(
            "The density is zero everywhere that it was tried. Check the formula, or give bounds around its"
            " mass."
        )

    def tolerant(self, node: Node) -> BatchFunction:
        return tolerant(self.point, node)

    @cached_property
    def unconstrained(self) -> Unconstrained:
        return Unconstrained(self, self.log_density_node)

    def unconstrained_for(self, moving: Collection[str]) -> Unconstrained:
        """The unconstrained scale for a kernel that moves only these variables.

        The others must stay put when their bounds move.
        """
        if self.varying_bounds.keys() <= set(moving):
            return self.unconstrained
        return Unconstrained(self, self.log_density_node, moving)
