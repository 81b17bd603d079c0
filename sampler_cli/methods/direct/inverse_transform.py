"""Inverse transform sampling: x = F⁻¹(u) for a uniform u."""

import math
from typing import ClassVar

import numpy as np

from sampler_cli.arrays import BatchFunction
from sampler_cli.errors import InvalidInput
from sampler_cli.exact import quadrature
from sampler_cli.exact.answers import reference_of
from sampler_cli.methods.base import Block, Method, Run, State, Streams
from sampler_cli.methods.design import DESIGN_RESULTS, DesignParams, Uniforms
from sampler_cli.numerics.inversion import InverseCdf
from sampler_cli.result import Check, Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_TOLERANCE = 1e-8  # the error in probability that passes the `inversion` check at any sample size
_PLOTTED_DRAWS = 12  # the figure traces each from u to x, so more would clutter it


class InverseTransform(Method[DesignParams, DensityTarget]):
    summary = (
        "Applies the inverse CDF to uniform numbers. It is computed numerically if it has no closed form."
    )
    needs = "a distribution, or a continuous density, of one variable"
    example = "bumps_inverse"
    params_type = DesignParams
    results: ClassVar = {
        "inversion_error": "The largest error of the inverse CDF, in probability.",
        "log_z": "The log normalising constant, by quadrature.",
        **DESIGN_RESULTS,
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        if not isinstance(target, DensityTarget) or target.dimension > 1:
            return False
        return target.is_continuous or reference_of(target) is not None

    def __init__(self, target: DensityTarget, params: DesignParams) -> None:
        super().__init__(target, params)
        self._uniforms = Uniforms(params.design, 1)
        self.has_independent_blocks = self._uniforms.is_random
        reference = reference_of(target)
        if reference is None:
            target.require_quadrature("inverse_transform")
            raise InvalidInput(
                "This density cannot be integrated accurately enough to invert. Give it bounds, or use "
                "rejection or metropolis_hastings.",
                ("target",),
            )
        self.reference = reference
        marginal = self.reference.marginals[0]
        self.invert: BatchFunction
        if marginal.has_closed_quantile:
            self.invert = marginal.quantile
            u = np.linspace(0, 1, 2001)[1:-1]
            self.error = 0.0 if marginal.discrete else float(np.abs(marginal.cdf(self.invert(u)) - u).max())
            self.evaluations = 0
        else:
            numerical = (
                marginal
                if isinstance(marginal, quadrature.NumericalMarginal)
                else quadrature.numerical_marginal(target)
            )
            self.invert = table = InverseCdf(numerical.table)
            self.error = table.error + numerical.cubature.error
            self.evaluations = numerical.cubature.logs.size

    def start(self, rng: np.random.Generator) -> State:
        return self._uniforms.start(rng)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        state, (u,) = self._uniforms.draw(state, streams.moves, steps)
        return {"first_uniforms": u[:_PLOTTED_DRAWS]} | state, {"points": self.invert(u)[None]}

    def finish(self, run: Run) -> Result:
        points = run.data["points"]
        u = run.state["first_uniforms"]
        # Floating point cannot reach the tolerance on every density, and an error far below the Monte Carlo
        # error harms nothing.
        limit = max(_TOLERANCE, 0.01 / math.sqrt(points.shape[-1]))
        message = f"The inverse CDF is off by at most {self.error:.1e} in probability."
        if not self.error <= limit:
            message += (
                " The density is too rough or too concentrated to invert: rescale it or give it bounds."
            )
        return Result(
            Draws(points[:, None], "independent", scrambles=self._uniforms.scrambles),
            self.evaluations + points.shape[-1],
            results={"inversion_error": self.error, "log_z": {"value": self.reference.log_z, "mcse": 0.0}}
            | self._uniforms.results,
            notes=self._uniforms.notes(points.shape[-1]),
            checks=[Check("inversion", self.error <= limit, self.error, limit, message)],
            extras={"inversion/u": u, "inversion/x": points[0, : len(u)]},
            figures=("inversion",),
            uses_density=self.evaluations > 0,
        )
