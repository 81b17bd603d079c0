"""`hmc`: Hamiltonian Monte Carlo as a method."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from sampler_cli.config.fields import Number, SweepRange, Whole, with_aliases
from sampler_cli.methods.base import AimedParams, Iterations, Params
from sampler_cli.methods.chains.base import OPEN_ENDED_DESCRIPTION, ChainMethod, ChainParams
from sampler_cli.methods.chains.hamiltonian import DEFAULT_ACCEPTANCE
from sampler_cli.methods.chains.hmc_kernel import HmcKernel
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

# Tuning needs about this many draws over all chains, so few chains get a longer burn-in, up to a limit.
_TUNING_DRAWS = 3200
_LONGEST_BURN_IN = 1500
_LONGEST_BLOCK = 32  # short, so that an open-ended run can stop soon after it reaches `ess`

Reparameterize = Annotated[
    Literal["auto", "off"],
    with_aliases(on="auto", true="auto", yes="auto", false="off", no="off"),
    SweepRange(("auto", "off")),
]
REPARAMETERIZE_DESCRIPTION = (
    "`auto` samples each element of a hierarchical prior centred, non-centred or in between, as suits its"
    " data. `off` samples the model as it is written. The draws are of the written model either way."
)


class HmcParams(ChainParams, AimedParams):
    iterations: Iterations = Field(96, description=OPEN_ENDED_DESCRIPTION)
    burn_in: Annotated[Whole, SweepRange((0, 15, 50, 150, 500))] = Field(
        150,
        ge=0,
        description=(
            "Steps per chain for tuning, which are discarded. With few chains the default rises to 3,200 /"
            " `chains`, up to 1,500."
        ),
    )
    chains: Annotated[Whole, SweepRange((4, 16, 64, 256))] = Field(
        64, ge=1, description="The number of chains. They share one step size and mass matrix."
    )
    target_acceptance: Annotated[Number, SweepRange((0.6, 0.75, 0.85, 0.95, 0.99))] = Field(
        DEFAULT_ACCEPTANCE,
        gt=0.3,
        lt=1,
        description=(
            "The acceptance rate that the step size is tuned to. It is raised if trajectories diverge."
        ),
    )
    reparameterize: Reparameterize = Field("off", description=REPARAMETERIZE_DESCRIPTION)


class Hmc(ChainMethod[HmcParams, DensityTarget]):
    summary = "Hamiltonian Monte Carlo: long moves along the gradient, with many chains that tune together."
    needs = "a density, a distribution or a model, with continuous variables"
    example = "schools_hmc"
    params_type: ClassVar[type[Params]] = HmcParams
    results: ClassVar = {
        "step_size": "The largest leapfrog step, in units of the mass matrix.",
        "leapfrog_steps": "The largest number of leapfrog steps in a trajectory.",
        "mass_matrix": "`dense`, `diagonal`, or `low_rank`, which is diagonal plus low rank.",
        "divergences": "Trajectories whose energy error passed 1,000, after the burn-in.",
        "reparameterized": "The unknowns that were sampled in a non-centred or partly centred form.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget) and not target.discrete.all()

    def __init__(self, target: DensityTarget, params: HmcParams) -> None:
        if "burn_in" not in params.model_fields_set:
            params = params.model_copy(
                update={"burn_in": max(params.burn_in, min(_TUNING_DRAWS // params.chains, _LONGEST_BURN_IN))}
            )
        super().__init__(target, params)
        if params.is_open_ended:
            self.size = max(self.size, _TUNING_DRAWS // params.chains)

    @property
    def block_size(self) -> int:
        return min(_LONGEST_BLOCK, super().block_size)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: HmcParams, names: Sequence[str]) -> AnyKernel:
        return HmcKernel(target, names, params.target_acceptance, params.reparameterize == "auto")
