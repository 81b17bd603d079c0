"""`nuts`: the No-U-Turn sampler as a method."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar

from pydantic import Field

from sampler_cli.config.fields import SweepRange, Whole
from sampler_cli.methods.base import STATISTICS, Run
from sampler_cli.methods.chains.hmc import (
    CHAINS_DESCRIPTION,
    REPARAMETERIZE_DESCRIPTION,
    Hmc,
    HmcParams,
    Reparameterize,
)
from sampler_cli.methods.chains.nuts_kernel import DEFAULT_DEPTH, NutsKernel
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.result import Result
from sampler_cli.targets.density import DensityTarget

_LOW_BFMI = 0.3  # Stan's threshold (Betancourt, 2016)
_BLOCK_DRAWS = 512  # over all chains, so that few chains too can hide a block's fixed cost


class NutsParams(HmcParams):
    chains: Annotated[Whole, SweepRange((1, 4, 16, 64))] = Field(8, ge=1, description=CHAINS_DESCRIPTION)
    reparameterize: Reparameterize = Field("auto", description=REPARAMETERIZE_DESCRIPTION)
    max_depth: Annotated[Whole, SweepRange((2, 4, 6, 10))] = Field(
        DEFAULT_DEPTH,
        ge=1,
        le=15,
        description="The most doublings of a trajectory. Each doubles its cost, and 10 allow 1,023 steps.",
    )


class Nuts(Hmc):
    summary = "The No-U-Turn sampler: Hamiltonian moves that each go on until they begin to turn back."
    example = "schools_nuts"
    params_type = NutsParams
    results: ClassVar = {key: text for key, text in Hmc.results.items() if key != "leapfrog_steps"} | {
        "step_size": "The leapfrog step, in units of the mass matrix.",
        "mean_tree_depth": "The mean number of doublings of a trajectory.",
        "mean_leapfrog_steps": "The mean number of leapfrog steps in a trajectory.",
        "max_depth_hits": "Trajectories that `max_depth` ended before they turned back.",
        "e_bfmi": "The variance of the energy's steps, over that of the energy. Below 0.3 it is a warning.",
    }

    @property
    def _longest_block(self) -> int:
        return max(super()._longest_block, _BLOCK_DRAWS // self.params.chains)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: HmcParams, names: Sequence[str]) -> AnyKernel:
        assert isinstance(params, NutsParams)
        return NutsKernel(
            target,
            names,
            params.max_depth,
            target_acceptance=params.target_acceptance,
            reparameterize=params.reparameterize == "auto",
        )

    def finish(self, run: Run) -> Result:
        result = super().finish(run)
        # A fresh momentum changes the energy by a known variance, the dimension, so thinning does not matter.
        variance = float(run.statistics[STATISTICS + "energy"].var())
        bfmi = self.target.unconstrained.dimension / variance if variance > 0 else None
        notes = list(result.notes)
        if bfmi is not None and bfmi < _LOW_BFMI:
            notes.append(
                f"Warning: E-BFMI is {bfmi:.2f}, below {_LOW_BFMI}. A fresh momentum changes the energy"
                " little beside its range, so the chains may miss the tails. Funnels and heavy tails do this."
            )
        results = result.results | {"e_bfmi": bfmi}
        return replace(result, results=results, notes=notes, figures=(*result.figures, "trajectories"))
