"""Sampling-importance-resampling."""

import math
from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from sampler_cli.config.fields import Choice, SweepRange, Whole
from sampler_cli.mcmc.resampling import resampled
from sampler_cli.methods.base import Run, State
from sampler_cli.methods.proposal import ProposalParams
from sampler_cli.methods.weighted.importance import WeightedProposals
from sampler_cli.result import Draws, Result

_PLOTTED_PROPOSALS = 5000  # enough for the figure of the weights


class ResamplingParams(ProposalParams):
    samples: Whole | None = Field(
        None,
        ge=1,
        description="The number of draws to resample from the proposals. Default: a tenth of `iterations`.",
    )
    resampling: Annotated[
        Literal["systematic", "multinomial"], Choice, SweepRange(("systematic", "multinomial"))
    ] = Field(
        "systematic",
        description=(
            "The resampling scheme: `systematic` or `multinomial`. Systematic resampling adds less variance."
        ),
    )


class Sir(WeightedProposals[ResamplingParams]):
    summary = (
        "Sampling-importance-resampling: resamples the proposals by their weights, to give unweighted draws."
    )
    example = "mixture_sir"
    params_type = ResamplingParams
    size_parameters = "`iterations` and `samples`"

    @property
    def samples(self) -> int:
        return self.params.samples or math.ceil(self.iterations / 10)

    @property
    def expected_draws(self) -> float:
        return self.iterations + self.samples

    def start(self, rng: np.random.Generator) -> State:
        return {"resampling_seed": rng.integers(2**63, size=2)}

    def finish(self, run: Run) -> Result:
        weighted = self._weighted_draws(run, plain=False)
        rng = np.random.default_rng(run.state["resampling_seed"])
        if not np.isfinite(run.data["log_weights"]).any():
            return self._result(Draws(weighted.points[:, :, :0], "independent"), weighted)
        # Shuffled, so that any run of consecutive draws is a fair sample.
        chosen = rng.permutation(resampled(weighted.importance, self.samples, self.params.resampling, rng))
        basis = replace(weighted, copies=np.bincount(chosen, minlength=weighted.count))
        result = self._result(Draws(weighted.points[:, :, chosen], "independent"), basis)
        return replace(
            result,
            extras=result.extras
            | {"weights/log": run.data["log_weights"], "weights/x": weighted.flat[0, :_PLOTTED_PROPOSALS]},
            figures=("weights",),
        )
