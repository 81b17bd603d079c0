"""Data augmentation (Tanner and Wong, 1987): impute the latent values, then draw the parameters."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Names
from sampler_cli.display.selection import interleaved, shown_draws
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.exact.curves import line_of_view
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import exp, placeholder
from sampler_cli.methods.base import Iterations, Run
from sampler_cli.methods.chains.base import ChainMethod
from sampler_cli.methods.chains.gibbs import GibbsParams, density_kernel
from sampler_cli.methods.chains.gibbs_kernel import GibbsKernel
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.methods.chains.tuned_walk import TunedWalk
from sampler_cli.methods.conditional.direct import DistributionUpdate
from sampler_cli.methods.conditional.planning import Update
from sampler_cli.modes.search import initial_modes
from sampler_cli.numerics.covariance_roots import is_diagonal
from sampler_cli.result import Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget

# The figure averages the conditional density over this many draws, and shows a few of them singly.
_AVERAGED = 1000
_CURVES_SHOWN = 12
_MOST_PANELS = 6
_STRONG_CORRELATION = 0.9  # above it, updates of one variable at a time need over five sweeps for each draw


class AugmentationParams(GibbsParams):
    iterations: Iterations = Field(2000, description="Steps per chain, after the burn-in.")
    latent: Names | None = Field(
        None,
        description=(
            "The unknowns to impute, beside missing and censored cells. Default: the discrete vectors."
        ),
    )


def _latent_names(target: ModelTarget, given: Sequence[str] | None) -> list[str]:
    with at("params", "latent"):
        target.require_variables(given or ())
        if given is None:
            given = [variable.name for variable in target.variables if variable.discrete and variable.shape]
        latent = [name for name in target.rows if name in given or name in target.model.imputed]
        if not latent:
            raise InvalidInput(
                f"No cell is missing or censored, so name what to impute, from: {listed(target.rows)}."
            )
        if len(latent) == len(target.rows):
            raise InvalidInput("Every unknown is latent, so no parameter is left. Name fewer, or use gibbs.")
    return latent


def _correlated(target: ModelTarget, names: Sequence[str]) -> list[str]:
    """Return the parameters that are strongly correlated with another, and so need a joint update."""
    rows = target.unconstrained.rows
    factor = initial_modes(target).factors[0]
    if is_diagonal(factor):
        return []
    directions = {
        name: factor[rows[name]] / np.linalg.norm(factor[rows[name]], axis=1)[:, None] for name in names
    }
    return [
        name
        for name, own in directions.items()
        if any(
            np.abs(own @ other.T).max() > _STRONG_CORRELATION
            for other in directions.values()
            if other is not own
        )
    ]


class DataAugmentation(ChainMethod[AugmentationParams, ModelTarget]):
    summary = "Imputes missing, censored and latent values, then draws the parameters given them, in turn."
    needs = "a model"
    example = "linkage_augmentation"
    params_type = AugmentationParams
    is_composable = False
    results: ClassVar = {
        "latent": "The unknowns that are imputed.",
        "updates": "How each variable is updated.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, ModelTarget)

    @classmethod
    def own_target(cls, target: Target, params: AugmentationParams) -> Target:
        assert isinstance(target, ModelTarget)
        return target.completed()

    @classmethod
    def make_kernel(cls, target: ModelTarget, params: AugmentationParams, names: Sequence[str]) -> AnyKernel:
        latent = _latent_names(target, params.latent)
        kernel = density_kernel(target, params, names, first=latent)
        tied = _correlated(target, [name for name in names if name not in latent])
        if len(tied) > 1 and not params.conditionals:
            kernel.add(
                Update(listed(tied), "a joint random walk", TunedWalk(target, tied), target.rows_of(tied))
            )
        return kernel

    def finish(self, run: Run) -> Result:
        result = super().finish(run)
        latent = _latent_names(self.target, self.params.latent)
        curves = self._conditional_curves(result.draws.flat, latent)
        return replace(
            result,
            results={"latent": latent} | result.results,
            extras=result.extras | curves,
            figures=(*result.figures, "conditionals") if curves else result.figures,
        )

    def _conditional_curves(self, points: Array, latent: Sequence[str]) -> dict[str, Array]:
        """Return rows of a grid, the Rao-Blackwellised density on it, and a few of the densities averaged."""
        assert isinstance(self.kernel, GibbsKernel)
        known = [
            (row, update.kernel.distribution, position)
            for update in self.kernel.updates
            if isinstance(update.kernel, DistributionUpdate) and update.name not in latent
            for position, row in enumerate(update.rows)
        ]
        chosen = points[:, shown_draws(points.shape[1], _AVERAGED)]
        x = placeholder()
        curves = {}
        for number in interleaved([self.target.names[row] for row, _, _ in known])[:_MOST_PANELS]:
            row, whole, position = known[number]
            marginals = whole.marginals()
            own = marginals[min(position, len(marginals) - 1)]
            parameters = [node for node in own.parameters if node.value is None]
            values = Program([self.target.point], parameters).outputs(chosen)
            density = Program([x, *parameters], [exp(own.log_density(x))])
            line = line_of_view(self.target, chosen[row], row)
            each = np.array([density(np.full(chosen.shape[1], place), *values) for place in line]).T
            curves[f"conditionals/{row}"] = np.vstack(
                [line, each.mean(axis=0), each[shown_draws(len(each), _CURVES_SHOWN)]]
            )
        return curves
