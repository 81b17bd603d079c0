"""`parallel_tempering`: chains on flatter versions of the target, which swap their states."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from sampler_cli.config.fields import SweepRange, Whole, is_word, number, reading, whole
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import AimedParams, Iterations
from sampler_cli.methods.chains.base import ChainMethod, ChainParams, Kernel
from sampler_cli.methods.tempering.bases import BaseName, base_for
from sampler_cli.methods.tempering.ladder import Ladder
from sampler_cli.methods.tempering.path import Path
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_RUNGS = 1000


def _read_temperatures(value: Any, constants: Scope) -> Any:
    if is_word(value, "auto"):
        return "auto"
    if isinstance(value, list):
        temperatures = [number(item, constants) for item in value]
        if 0 < len(temperatures) <= _MOST_RUNGS and min(temperatures) >= 1:
            return temperatures
    elif 2 <= (count := whole(value, constants)) <= _MOST_RUNGS:
        return count
    raise InvalidInput(
        f"Give a number of rungs from 2 to {_MOST_RUNGS}, or temperatures of at least 1, as in [1, 3, 10]."
    )


class TemperingParams(ChainParams, AimedParams):
    iterations: Iterations = Field(
        384, description="Steps per chain. Left out, it goes on from there to `ess`."
    )
    burn_in: Annotated[Whole, SweepRange((0, 30, 100, 300, 1000))] = Field(
        300, ge=0, description="Steps per chain that are discarded first. All tuning happens here."
    )
    temperatures: Annotated[
        int | list[float] | str, reading(_read_temperatures), SweepRange((2, 4, 8, 16))
    ] = Field("auto", description="A number of rungs, which space themselves, or fixed temperatures.")
    base: BaseName = Field(
        "auto", description="The hottest rung: `fitted` to the modes, `wide`, or the `prior`."
    )


class ParallelTempering(ChainMethod[TemperingParams, DensityTarget]):
    summary = "Chains at several temperatures swap their states, and so carry each other between modes."
    needs = "a density, a distribution or a model"
    example = "modes_tempering"
    params_type = TemperingParams
    is_composable = False
    results: ClassVar = {
        "log_z": "The log of the density's integral.",
        "base": "The distribution at the hot end.",
        "temperatures": "Of the rungs before the base.",
        "swap_rates": "Between each rung and the next.",
        "round_trips": "From the target to the base and back, by all replicas.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    @property
    def block_size(self) -> int:
        return min(128, super().block_size)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: TemperingParams, names: Sequence[str]) -> Kernel:
        # Given temperatures should flatten the target, as they would in a textbook.
        name = "wide" if params.base == "auto" and isinstance(params.temperatures, list) else params.base
        path = Path(target, base_for(target, name, prefers_prior=False))
        return Ladder(path, None if isinstance(params.temperatures, str) else params.temperatures)
