"""Importance sampling: draws from a proposal q, each weighted by p / q."""

import math
from typing import ClassVar, TypeVar

from pydantic import Field

from sampler_cli.exact.answers import normalised_log_z
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.methods.base import Block, Iterations, Method, Params, Run, State, Streams
from sampler_cli.methods.proposal import LogRatio, Proposal, WrittenProposal
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.numerics.logspace import kish_size, log_mean_and_error
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget


class ImportanceParams(Params):
    iterations: Iterations = Field(100_000, description="Number of proposals.")
    proposal: WrittenProposal = Field(
        description="The proposal distribution q: one for all variables, or a mapping with one for each."
    )


AnyImportanceParams = TypeVar("AnyImportanceParams", bound=ImportanceParams)


class Importance(Method[AnyImportanceParams, DensityTarget]):
    summary = "Draws from a proposal q and weights each point by p / q."
    needs = "a density or a distribution"
    example = "rare_event_importance"
    params_type: ClassVar[type[Params]] = ImportanceParams
    has_independent_blocks = True
    size_parameters: ClassVar = "`iterations`"  # what the advice tells the user to raise
    results: ClassVar = {
        "log_z": "The log normalising constant, estimated from the mean weight.",
        "pareto_k": "The Pareto shape k of the weights' upper tail. Null if they take few distinct values.",
        "ess": "The effective sample size, (Σw)² / Σw².",
        "estimator": "`plain` if the target is normalised, else `self_normalised`.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    def __init__(self, target: DensityTarget, params: AnyImportanceParams) -> None:
        super().__init__(target, params)
        self.proposal = Proposal(params.proposal, target)
        self._log_weights = LogRatio(target, self.proposal)

    @property
    def loops(self) -> list[Loop]:
        return [self._log_weights.loop]

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        points = self.proposal.draw(streams.moves, self.block_size)[:, :steps]
        return state, {"points": points, "log_weights": self._log_weights(points)}

    def _weighted_draws(self, run: Run, plain: bool) -> Draws:
        log_weights = run.data["log_weights"]
        sample = weighted_sample(self.target)
        # Where one draw would outweigh all the others together, the proposal is unlikely to put any.
        log_ratios = (
            self.target.program(sample.points) - self.proposal.log_density(sample.points) - sample.log_z
        )
        is_unreached = log_ratios > math.log(len(log_weights))
        return Draws(
            run.data["points"][:, None],
            "weighted",
            log_weights=log_weights,
            known_log_z=normalised_log_z(self.target) if plain else None,
            unreached=sample._replace(
                points=sample.points[:, is_unreached], weights=sample.weights[is_unreached]
            ),
        )

    def _result(self, draws: Draws, basis: Draws) -> Result:
        """Builds the result.

        `basis` holds the weighted proposals, which differ from `draws` after resampling.
        """
        assert basis.log_weights is not None
        log_z, error = log_mean_and_error(basis.log_weights)
        return Result(
            draws,
            basis.count,
            results={
                "log_z": {"value": log_z, "mcse": error},
                "pareto_k": basis.pareto_k,
                "ess": kish_size(basis.importance) or None,
                "estimator": "self_normalised" if basis.known_log_z is None else "plain",
            },
            extras=self.proposal.curves(basis.flat),
            figures=("weights",) if draws.kind == "weighted" else (),
            advice=(
                "Use a `proposal` that covers the target, with tails at least as heavy, or raise"
                f" {self.size_parameters}."
            ),
            basis=basis,
        )

    def finish(self, run: Run) -> Result:
        draws = self._weighted_draws(run, plain=True)
        return self._result(draws, draws)
