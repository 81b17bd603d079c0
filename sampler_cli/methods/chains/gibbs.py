"""Gibbs sampling: each variable in turn is drawn given the newest values of all the others."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from sampler_cli.config.fields import Choice, SweepRange
from sampler_cli.errors import InvalidInput, suggest
from sampler_cli.methods.chains.base import ChainMethod, ChainParams
from sampler_cli.methods.chains.gibbs_kernel import GibbsKernel
from sampler_cli.methods.chains.graph import GraphKernel
from sampler_cli.methods.chains.hmc import Reparameterize
from sampler_cli.methods.chains.ising import IsingKernel
from sampler_cli.methods.chains.jumping import Jumping
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.methods.conditional.planning import Update
from sampler_cli.modes.jumps import prior_jumps
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.graph import GraphTarget
from sampler_cli.targets.ising import IsingTarget


class ScanParams(ChainParams):
    scan: Annotated[Literal["systematic", "random"], Choice, SweepRange(("systematic", "random"))] = Field(
        "systematic",
        description=(
            "`systematic` makes every update in order in each iteration. `random` picks as many at random."
        ),
    )


class GibbsParams(ScanParams):
    conditionals: str | None = Field(
        None,
        description=(
            "Full conditionals, as lines such as `b ~ gamma(a + n, 1 + sum(x))`. The rest are derived."
        ),
    )
    updates: dict[str, Annotated[Literal["slice", "arms", "hmc", "nuts"], Choice]] | None = Field(
        None,
        description="`slice`, `arms`, `hmc` or `nuts` by variable, in place of the derived update.",
    )


class AnyGibbsParams(GibbsParams):
    blocks: Annotated[Literal["auto", "none"], Choice, SweepRange(("auto", "none"))] = Field(
        "auto",
        description=(
            "For networks and factors: `auto` draws variables jointly where zero or tiny probabilities would"
            " keep them from changing one at a time. `none` draws each alone."
        ),
    )
    jumps: bool = Field(
        False, description="For models: also jump between a spike and a slab, or the states of an indicator."
    )
    reparameterize: Reparameterize | None = Field(
        None, description="For the `hmc` and `nuts` updates: `auto` or `off`. Default: as for those methods."
    )


class Slice(ChainMethod[ScanParams, DensityTarget]):
    summary = "Slice sampling along each variable in turn, with widths that tune themselves."
    needs = "a density, a distribution or a model"
    example = "bumps_slice"
    params_type = ScanParams
    results: ClassVar = {"updates": "How each variable is updated."}
    update_kind = "slice"

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: ScanParams, names: Sequence[str]) -> AnyKernel:
        return GibbsKernel(target, names, params.scan, dict.fromkeys(names, cls.update_kind))


class Arms(Slice):
    summary = (
        "Adaptive rejection with a Metropolis step along each variable, for densities that are not"
        " log-concave."
    )
    example = "bumps_arms"
    update_kind = "arms"


class Gibbs(ChainMethod[AnyGibbsParams, Target]):
    summary = "Draws each variable given the others, from your conditionals or from ones that it derives."
    needs = "a density, a distribution, a model, a Bayesian network, factors or an Ising lattice"
    example = "pumps"
    params_type = AnyGibbsParams
    results: ClassVar = Slice.results | {
        "colours": "For graphs: the number of sets of variables that share no factor, each drawn at once.",
        "blocks": "For graphs: the variables that are drawn together.",
        "reparameterized": "The unknowns that an `hmc` or `nuts` update reparameterised, if any.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget | GraphTarget | IsingTarget)

    @classmethod
    def make_kernel(cls, target: Target, params: AnyGibbsParams, names: Sequence[str]) -> AnyKernel:
        if params.reparameterize == "auto" and {"hmc", "nuts"}.isdisjoint((params.updates or {}).values()):
            raise InvalidInput(
                "Only `hmc` and `nuts` updates are reparameterised, and there are none. Name them in"
                " `updates`, or use the method nuts.",
                ("params", "reparameterize"),
            )
        if isinstance(target, DensityTarget):
            kernel = density_kernel(target, params, names, reparameterize=params.reparameterize)
            frozen = tuple(name for name in target.rows if name not in names)
            for jump in prior_jumps(target, frozen) if params.jumps else ():
                kernel.add(Update(jump.name, "jumps", Jumping(target, jump), jump.rows))
            return kernel
        for key in ("conditionals", "updates"):
            if getattr(params, key):
                raise InvalidInput(
                    f"The conditionals of {target.description} are known. Remove `{key}`.", ("params", key)
                )
        if isinstance(target, IsingTarget):
            return IsingKernel(target, params.scan, params.chains)
        assert isinstance(target, GraphTarget)
        return GraphKernel(target, params.scan, params.blocks == "auto")

    def resolved_params(self) -> dict[str, Any]:
        params = super().resolved_params()
        if not isinstance(self.target, GraphTarget):
            del params["blocks"]
        if not self.params.jumps:
            del params["jumps"]
        return params


def density_kernel(
    target: DensityTarget,
    params: GibbsParams,
    names: Sequence[str],
    first: Sequence[str] = (),
    reparameterize: str | None = None,
) -> GibbsKernel:
    for name in params.updates or ():
        if name not in names:
            raise InvalidInput(
                f"There is no variable '{name}' here. {suggest(name, names)}", ("params", "updates", name)
            )
    return GibbsKernel(
        target, names, params.scan, params.updates or {}, params.conditionals or "", first, reparameterize
    )
