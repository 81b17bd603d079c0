"""`hmc`: Hamiltonian Monte Carlo as a method."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import Field

from sampler_cli.config.fields import Number, SweepRange, Whole
from sampler_cli.methods.base import AimedParams, Iterations
from sampler_cli.methods.chains.base import ChainMethod, ChainParams, Kernel
from sampler_cli.methods.chains.hamiltonian import Hamiltonian
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_TUNING_DRAWS = 3200


class HmcParams(ChainParams, AimedParams):
    iterations: Iterations = Field(
        96, description="Steps per chain. Left out, it goes on from there to `ess`."
    )
    burn_in: Annotated[Whole, SweepRange((0, 15, 50, 150, 500))] = Field(
        150,
        ge=0,
        description="Steps per chain for tuning, which are discarded. Left out, few chains get more.",
    )
    chains: Annotated[Whole, SweepRange((4, 16, 64, 256))] = Field(
        64, ge=1, description="Chains, which advance and tune together."
    )
    target_acceptance: Annotated[Number, SweepRange((0.6, 0.75, 0.85, 0.95, 0.99))] = Field(
        0.85, gt=0.3, lt=1, description="The step is tuned to this, or higher if trajectories diverge."
    )


class Hmc(ChainMethod[HmcParams, DensityTarget]):
    summary = "Hamiltonian Monte Carlo: long moves along the gradient, with many chains that tune together."
    needs = "a density, a distribution or a model, with continuous variables"
    example = "schools_hmc"
    params_type = HmcParams
    results: ClassVar = {
        "step_size": "The largest leapfrog step, in units of the mass matrix.",
        "leapfrog_steps": "The most in a trajectory.",
        "mass_matrix": "`dense` or `diagonal`.",
        "divergences": "Trajectories whose energy error passed 1,000, after the burn-in.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget) and not target.discrete.all()

    def __init__(self, target: DensityTarget, params: HmcParams) -> None:
        if "burn_in" not in params.model_fields_set:
            params = params.model_copy(
                update={"burn_in": max(params.burn_in, min(_TUNING_DRAWS // params.chains, 1500))}
            )
        super().__init__(target, params)
        if params.is_open_ended:
            self.size = max(self.size, _TUNING_DRAWS // params.chains)

    @property
    def block_size(self) -> int:
        return min(32, super().block_size)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: HmcParams, names: Sequence[str]) -> Kernel:
        return Hamiltonian(target, names, params.target_acceptance)
