"""`hmc`: Hamiltonian Monte Carlo as a method."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Number, SweepRange, Whole, with_aliases
from sampler_cli.mcmc.adaptation.schedule import SETTLED_AT
from sampler_cli.methods.base import Iterations, OpenEndedParams, Params, State, Streams
from sampler_cli.methods.chains.affordable import MOST_CHAINS, affordable_chains
from sampler_cli.methods.chains.base import OPEN_ENDED_DESCRIPTION, ChainMethod, ChainParams, ChainState
from sampler_cli.methods.chains.hamiltonian import DEFAULT_ACCEPTANCE, HamiltonianKernel
from sampler_cli.methods.chains.hmc_kernel import HmcKernel
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

# Tuning is given this many draws for each chain that the density affords, within a range. So few chains get
# a longer burn-in, up to a limit.
_TUNING_DRAWS_PER_CHAIN = 200
_TUNING_DRAWS_RANGE = (600, 3200)
_FIRST_DRAWS = 3200  # of an open-ended run: enough for the usual `ess` if the chains mix well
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
CHAINS_DESCRIPTION = (
    "The number of chains. They share one step size and mass matrix. On a costly density the default falls,"
    " to as few as 4."
)


class HmcParams(ChainParams, OpenEndedParams):
    iterations: Iterations = Field(96, description=OPEN_ENDED_DESCRIPTION)
    burn_in: Annotated[Whole, SweepRange((0, 15, 50, 150, 500))] = Field(
        150,
        ge=0,
        description=(
            "Steps per chain for tuning, which are discarded. With few chains the default rises to 3,200 /"
            " `chains`, up to 1,500. A costly density gets as little as a quarter of that."
        ),
    )
    chains: Annotated[Whole, SweepRange((4, 16, 64, 256))] = Field(
        MOST_CHAINS, ge=1, description=CHAINS_DESCRIPTION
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
        affordable = affordable_chains(target.work_per_point)
        if "chains" not in params.model_fields_set and not _has_many_starts(params):
            params = params.model_copy(update={"chains": min(params.chains, affordable)})
        if "burn_in" not in params.model_fields_set:
            draws = int(np.clip(_TUNING_DRAWS_PER_CHAIN * affordable, *_TUNING_DRAWS_RANGE))
            burn_in = max(params.burn_in, min(draws // params.chains, _LONGEST_BURN_IN))
            params = params.model_copy(update={"burn_in": burn_in})
        super().__init__(target, params)
        if params.is_open_ended:
            self.size = max(self.size, _FIRST_DRAWS // params.chains)
        self._inherited: State | None = None

    def resuming(self, states: Sequence[State]) -> Self:
        chains = sum(state["position"].shape[1] for state in states)
        if chains == self.params.chains:
            return self
        return type(self)(self.target, self.params.model_copy(update={"chains": chains}))

    def start_from(self, state: State, points: Array) -> None:
        """Each chain goes on from its first draw, which is the same however long the earlier attempt ran.

        It still descends from its own dispersed start, so R-hat means what it did.
        """
        position = points[:, np.arange(self.params.chains) * points.shape[1] // self.params.chains, 0]
        assert isinstance(self.kernel, HamiltonianKernel)
        self._inherited = ChainState(position, self.kernel.inheriting(state, position)).to_arrays()

    def start(self, rng: np.random.Generator) -> State:
        return self._inherited or super().start(rng)

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        if self._inherited:  # its chains have settled already
            progress = 1 - (1 - SETTLED_AT) * (1 - progress)
        return super().adapt(state, points, streams, progress)

    @property
    def _longest_block(self) -> int:
        return _LONGEST_BLOCK

    @property
    def block_size(self) -> int:
        return min(self._longest_block, super().block_size)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: HmcParams, names: Sequence[str]) -> AnyKernel:
        return HmcKernel(target, names, params.target_acceptance, params.reparameterize == "auto")


def _has_many_starts(params: HmcParams) -> bool:
    """Whether `start` may hold a point for each of the usual number of chains."""
    return isinstance(params.start, list) and len(params.start) == params.chains
