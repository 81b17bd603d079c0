"""Ancestral sampling: each unknown of a model is drawn from its distribution, given those before it."""

import numpy as np

from sampler_cli.errors import RunError, at
from sampler_cli.formula.program import Program
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget


class Ancestral(Method[Params, ModelTarget]):
    summary = "Runs a model forwards, for prior and prior-predictive draws."
    needs = (
        "a model with no added terms and nothing observed (leave the response out of the data to predict it)"
    )
    example = "beam_failure"
    params_type = Params

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return (
            isinstance(target, ModelTarget) and not target.model.observations and not target.model.other_terms
        )

    def __init__(self, target: ModelTarget, params: Params) -> None:
        super().__init__(target, params)
        with at("target", "model"):
            for unknown in target.model.unknowns:
                if not unknown.prior.is_proper:
                    raise unknown.statement.refusal(
                        "flat() cannot be drawn from. Give it a proper distribution."
                    )
                if unknown.ordered and unknown.prior.shape:
                    raise unknown.statement.refusal(
                        "Ordered elements can be drawn directly only if they share one distribution. Use"
                        " gibbs."
                    )

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        points = np.zeros((self.target.dimension, self.block_size))
        for unknown, sampler in self.target.prior_samplers:
            assert sampler is not None
            try:
                values = sampler(streams.moves, points).reshape(-1, self.block_size)
            except ValueError:
                values = np.full((1, 1), np.nan)
            conditions = Program([self.target.point], unknown.prior.conditions).outputs(points)
            if not np.isfinite(values).all() or not all(holds.all() for holds in conditions):
                raise RunError(
                    f"`{unknown.statement.text}` cannot be drawn: a parameter left its valid range, or a"
                    " value overflowed. Bound or narrow the distributions above it."
                )
            points[self.target.rows[unknown.name]] = np.sort(values, axis=0) if unknown.ordered else values
        return state, {"points": points[:, :steps]}

    def finish(self, run: Run) -> Result:
        draws = Draws(run.data["points"][:, None], "independent")
        return Result(draws, draws.count)
