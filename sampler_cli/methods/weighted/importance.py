"""Importance sampling: draws from a proposal q, each weighted by p / q."""

import math
from dataclasses import replace
from typing import ClassVar, TypeVar

import numpy as np
from pydantic import Field

from sampler_cli.exact.answers import normalised_log_z
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.methods.base import Block, Method, Run, State, Streams
from sampler_cli.methods.design import DESIGN_MEANING, DESIGN_RESULTS, DesignName, Uniforms
from sampler_cli.methods.proposal import LogRatio, Proposal, ProposalParams
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.numerics.designs import error_of_sum
from sampler_cli.numerics.logspace import kish_size, log_mean_and_error
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget


class ImportanceParams(ProposalParams):
    design: DesignName = Field("random", description=DESIGN_MEANING)


AnyProposalParams = TypeVar("AnyProposalParams", bound=ProposalParams)


class WeightedProposals(Method[AnyProposalParams, DensityTarget]):
    """What importance sampling shares with its resampled form."""

    needs = "a density or a distribution"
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

    def __init__(self, target: DensityTarget, params: AnyProposalParams) -> None:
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
        if basis.scrambles and not basis.is_empty:
            error = error_of_sum(basis.importance - 1 / basis.count, basis.scrambles)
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


class Importance(WeightedProposals[ImportanceParams]):
    summary = "Draws from a proposal q and weights each point by p / q."
    example = "rare_event_importance"
    params_type = ImportanceParams
    results: ClassVar = WeightedProposals.results | DESIGN_RESULTS

    def __init__(self, target: DensityTarget, params: ImportanceParams) -> None:
        super().__init__(target, params)
        self._uniforms = Uniforms(params.design, target.dimension)
        self.has_independent_blocks = self._uniforms.is_random
        if not self._uniforms.is_random:
            self._from_scores = self.proposal.from_standard_normal()

    @property
    def block_size(self) -> int:
        return self._uniforms.block_size(super().block_size)

    def start(self, rng: np.random.Generator) -> State:
        return self._uniforms.start(rng)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        if self._uniforms.is_random:
            return super().advance(state, streams, steps)
        state, scores = self._uniforms.scores(state, streams.moves, steps)
        points = self._from_scores(scores)
        return state, {"points": points, "log_weights": self._log_weights(points)}

    def finish(self, run: Run) -> Result:
        draws = replace(self._weighted_draws(run, plain=True), scrambles=self._uniforms.scrambles)
        result = self._result(draws, draws)
        return replace(
            result, results=result.results | self._uniforms.results, notes=self._uniforms.notes(draws.count)
        )
