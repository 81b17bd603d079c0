"""`parallel_tempering`: chains on flatter versions of the target, which swap their states."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from sampler_cli.config.fields import SweepRange, Whole, number, reading, whole
from sampler_cli.config.keys import is_word
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Iterations, OpenEndedParams
from sampler_cli.methods.chains.base import (
    BURN_IN_DESCRIPTION,
    OPEN_ENDED_DESCRIPTION,
    ChainMethod,
    ChainParams,
)
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.methods.tempering.bases import BaseName, base_for
from sampler_cli.methods.tempering.ladder import Ladder
from sampler_cli.methods.tempering.path import Path
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_TEMPERATURES = 1000  # far more than is useful; it guards the memory against a typing error
_USUAL_TEMPERATURES = 4  # that move; the burn-in settles their true number
_LONGEST_BLOCK = 128  # short, so that an open-ended run can stop soon after it reaches `ess`


def _read_temperatures(value: Any, constants: Scope) -> Any:
    if is_word(value, "auto"):
        return "auto"
    if isinstance(value, list):
        temperatures = [number(item, constants) for item in value]
        if 0 < len(temperatures) <= _MOST_TEMPERATURES and min(temperatures) >= 1:
            return temperatures
    elif 2 <= (count := whole(value, constants)) <= _MOST_TEMPERATURES:
        return count
    raise InvalidInput(
        f"Give a number of temperatures from 2 to {_MOST_TEMPERATURES}, or temperatures of at least 1, as in"
        " [1, 3, 10]."
    )


class TemperingParams(ChainParams, OpenEndedParams):
    iterations: Iterations = Field(384, description=OPEN_ENDED_DESCRIPTION)
    burn_in: Annotated[Whole, SweepRange((0, 30, 100, 300, 1000))] = Field(
        300, ge=0, description=BURN_IN_DESCRIPTION
    )
    temperatures: Annotated[
        int | list[float] | str, reading(_read_temperatures), SweepRange((2, 4, 8, 16))
    ] = Field(
        "auto",
        description=(
            "A list of fixed temperatures, or a number of them, which counts the base and whose spacing is"
            " tuned in the burn-in. `auto` tunes their number too."
        ),
    )
    base: BaseName = Field(
        "auto",
        description=(
            "The distribution at infinite temperature: a mixture `fitted` to the modes, one `wide` Student t"
            " that covers them all, or the `prior`."
        ),
    )


class ParallelTempering(ChainMethod[TemperingParams, DensityTarget]):
    summary = "Chains at several temperatures swap their states, and so carry each other between modes."
    needs = "a density, a distribution or a model"
    example = "modes_tempering"
    params_type = TemperingParams
    is_composable = False
    results: ClassVar = {
        "log_z": "The log of the normalising constant.",
        "base": "The distribution at infinite temperature.",
        "temperatures": "The finite temperatures, from the target's upward.",
        "swap_rates": "The swap acceptance rate between each temperature and the next.",
        "round_trips": "How often a replica went from the target to the base and back.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    @property
    def block_size(self) -> int:
        return min(_LONGEST_BLOCK, super().block_size)

    @property
    def batch(self) -> int:
        return _USUAL_TEMPERATURES * self.params.chains

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: TemperingParams, names: Sequence[str]) -> AnyKernel:
        # Given temperatures should flatten the target, as they would in a textbook.
        name = "wide" if params.base == "auto" and isinstance(params.temperatures, list) else params.base
        path = Path(target, base_for(target, name, prefers_prior=False))
        return Ladder(path, None if isinstance(params.temperatures, str) else params.temperatures)
