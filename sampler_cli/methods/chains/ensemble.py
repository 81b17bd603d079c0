"""`ensemble`: walkers that propose from each other's positions, and so need no gradient."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import SweepRange, Whole
from sampler_cli.errors import InvalidInput
from sampler_cli.methods.base import Iterations, OpenEndedParams, Run, State
from sampler_cli.methods.chains import starts
from sampler_cli.methods.chains.affordable import affordable_burn_in
from sampler_cli.methods.chains.base import OPEN_ENDED_DESCRIPTION, ChainMethod, ChainParams, ChainState
from sampler_cli.methods.chains.ensemble_kernel import EnsembleKernel
from sampler_cli.modes.starts import starting_points
from sampler_cli.result import Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_USUAL_WALKERS = 16
_WALKERS_PER_DIMENSION = 4
_USUAL_BURN_IN = 150
_BURN_IN_PER_DIMENSION = 50
_BURN_IN_SHARE = 0.5  # of a budget of calls; more than for chains, since there cannot be fewer walkers
_WINDOWS = 10  # of the burn-in
_COSTLY_BLOCK = 10  # steps, so that little of a slow function's work is lost to an interruption
_LONGEST_BLOCK = 100
_BALL = 1e-4  # its radius, relative to each coordinate of its centre
_BALL_SHRINKINGS = 0.5 ** np.arange(30)


class EnsembleParams(ChainParams, OpenEndedParams):
    iterations: Iterations = Field(300, description=OPEN_ENDED_DESCRIPTION)
    burn_in: Annotated[Whole, SweepRange((0, 50, 150, 500, 1500))] = Field(
        _USUAL_BURN_IN,
        ge=0,
        description=(
            "Steps per walker for tuning, which are discarded. The default rises to 50 for each unknown, and"
            " is doubled if `start` is given."
        ),
    )
    chains: Annotated[Whole, SweepRange((16, 32, 64, 128))] = Field(
        _USUAL_WALKERS,
        ge=1,
        description=(
            "The number of walkers. The default rises to 4 for each unknown. It needs at least 2 for each,"
            " and 2 more."
        ),
    )


class Ensemble(ChainMethod[EnsembleParams, DensityTarget]):
    summary = "An ensemble of walkers, with stretch and differential-evolution moves. It needs no gradient."
    needs = "a density, a distribution or a model, whose variables are all continuous"
    example = "banana_ensemble"
    params_type = EnsembleParams
    results: ClassVar = {
        "moves": "For each kind of move, its `share` of the proposals and `acceptance_rate`."
    }
    is_composable = False
    sizes_itself_to_budget = True
    kernel: EnsembleKernel

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget) and target.is_continuous

    def __init__(self, target: DensityTarget, params: EnsembleParams) -> None:
        dimension = target.unconstrained.dimension
        usual_walkers = max(_USUAL_WALKERS, _WALKERS_PER_DIMENSION * dimension)
        if "chains" not in params.model_fields_set:
            params = params.model_copy(update={"chains": usual_walkers})
        if "burn_in" not in params.model_fields_set:
            usual = max(_USUAL_BURN_IN, _BURN_IN_PER_DIMENSION * dimension) * (
                1 if params.start is None else 2
            )
            affordable = affordable_burn_in("ensemble", target, _BURN_IN_SHARE) / params.chains
            params = params.model_copy(update={"burn_in": int(min(usual, affordable))})
        if params.chains < (fewest := 2 * dimension + 2):
            raise InvalidInput(
                f"An ensemble in {dimension} dimension(s) needs at least {fewest} walkers, so that each half"
                f" spans the space. Raise `chains`, or leave it out for {usual_walkers}.",
                ("params", "chains"),
            )
        super().__init__(target, params)

    @classmethod
    def make_kernel(
        cls, target: DensityTarget, params: EnsembleParams, names: Sequence[str]
    ) -> EnsembleKernel:
        return EnsembleKernel(target)

    @property
    def block_size(self) -> int:
        return min(_COSTLY_BLOCK if self.target.has_unknown_cost else _LONGEST_BLOCK, super().block_size)

    @property
    def burn_in_windows(self) -> list[int]:
        count = min(_WINDOWS, max(self.params.burn_in // self.kernel.shortest_window, 1))
        lengths = [(self.params.burn_in + window) // count for window in range(count)]
        return [length for length in lengths if length]

    def resized(self, size: int) -> Self:
        """An open-ended run stops at whole blocks, since one that is cut short would be computed again."""
        is_rounded = self.params.is_open_ended and size > self.block_size + self.thin
        return super().resized(size - size % self.block_size if is_rounded else size)

    def start(self, rng: np.random.Generator) -> State:
        target, count = self.target, self.params.chains
        if self.given_start is None:
            position = starting_points(target, count, rng)
        else:
            position = starts.positions(self.given_start, target, count, rng)
        walkers = target.unconstrained.unconstrain(position)
        if _spans_the_space(walkers):
            own = self.kernel.start(position)
        else:
            own = self.kernel.start_at(*self._small_balls(walkers, rng))
        return ChainState(target.unconstrained.constrain(own.walkers), own).to_arrays()

    def _small_balls(self, centres: Array, rng: np.random.Generator) -> tuple[Array, Array, int]:
        """Return a possible point near each centre, its log density, and the evaluations that this took."""
        radii = _BALL * np.where(centres == 0, 1, np.abs(centres))
        walkers, log_densities = centres.copy(), np.full(centres.shape[1], -np.inf)
        evaluations = 0
        for shrinking in _BALL_SHRINKINGS:
            if not (left := log_densities == -np.inf).any():
                break
            walkers[:, left] = rng.normal(centres[:, left], shrinking * radii[:, left])
            log_densities[left] = self.target.unconstrained_log_density(walkers[:, left])
            evaluations += int(left.sum())
        if log_densities.min() == -np.inf:
            raise InvalidInput(
                "The density is zero right beside the start, so the walkers cannot be spread around it. Start"
                " further inside the region where it is positive.",
                ("params", "start"),
            )
        return walkers, log_densities, evaluations

    def split_shards(self, state: State) -> tuple[State, ...]:
        return (state,)

    def finish(self, run: Run) -> Result:
        result = super().finish(run)
        return replace(result, draws=replace(result.draws, groups=None, interacting=True))


def _spans_the_space(walkers: Array) -> bool:
    """The moves never leave the subspace in which the walkers begin."""
    offsets = walkers - walkers[:, :1]
    spreads = np.abs(offsets).max(axis=1, keepdims=True)
    return bool(spreads.all() and np.linalg.matrix_rank(offsets / spreads) == len(walkers))
