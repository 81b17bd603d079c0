"""Ancestral sampling draws each variable given its parents. Logic sampling keeps what fits the evidence."""

import math
from typing import Any

import numpy as np

from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.design import DESIGN_RESULTS, DesignParams, Uniforms
from sampler_cli.methods.direct.prior_draws import PriorDraws
from sampler_cli.methods.direct.quantile_map import from_standard_normal, has_inputs_only
from sampler_cli.result import Draws, Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.network import NetworkTarget

EVIDENCE_RESULTS = {
    "evidence_probability": "The probability of the evidence, or a model's marginal likelihood."
}
_BLOCK_VALUES = 2**22  # bounds the memory of a block, at 32 MB of floats
_COSTLY_BLOCK = 50  # a block is always drawn whole, and each of its points may call a user's function


def forward_block_size(target: Target) -> int:
    if target.has_unknown_cost:
        return _COSTLY_BLOCK
    return int(np.clip(_BLOCK_VALUES // target.dimension, 256, 2**14))


def evidence_probability(target: Target, value: float, error: float) -> dict[str, Any]:
    """Builds the `evidence_probability` result, with the exact value if variable elimination gives one."""
    exact = target.log_total if isinstance(target, NetworkTarget) else None
    known = {} if exact is None else {"exact": math.exp(exact)}
    return {"evidence_probability": {"value": value, "mcse": error, **known}}


class Ancestral(Method[DesignParams, ModelTarget | NetworkTarget]):
    summary = "Draws each variable given its parents, which gives prior and prior predictive draws."
    needs = (
        "a Bayesian network without evidence, or a model with no `log_density +=` terms and nothing"
        " observed (leave the response out of the data to predict it)"
    )
    example = "beam_failure"
    needs_density = False
    params_type = DesignParams
    results = EVIDENCE_RESULTS | DESIGN_RESULTS

    @classmethod
    def accepts(cls, target: Target) -> bool:
        if isinstance(target, ModelTarget):
            return has_inputs_only(target)
        return isinstance(target, NetworkTarget) and not target.evidence

    def __init__(self, target: ModelTarget | NetworkTarget, params: DesignParams) -> None:
        super().__init__(target, params)
        self._draw = PriorDraws(target) if isinstance(target, ModelTarget) else target.forward
        self._uniforms = Uniforms(params.design, target.dimension)
        self.has_independent_blocks = self._uniforms.is_random
        if isinstance(target, ModelTarget) and not self._uniforms.is_random:
            self._from_scores = from_standard_normal(target)

    @property
    def block_size(self) -> int:
        return self._uniforms.block_size(forward_block_size(self.target))

    def start(self, rng: np.random.Generator) -> State:
        return self._uniforms.start(rng)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        if self._uniforms.is_random:
            return state, {"points": self._draw(self.block_size, streams.moves)[0][:, :steps]}
        if isinstance(self.target, NetworkTarget):
            state, uniforms = self._uniforms.draw(state, streams.moves, steps)
            return state, {"points": self.target.forward(steps, streams.moves, uniforms=uniforms)[0]}
        state, scores = self._uniforms.scores(state, streams.moves, steps)
        return state, {"points": self._from_scores(scores)}

    def finish(self, run: Run) -> Result:
        draws = Draws(run.data["points"][:, None], "independent", scrambles=self._uniforms.scrambles)
        results = (
            evidence_probability(self.target, 1.0, 0.0) if isinstance(self.target, NetworkTarget) else {}
        )
        return Result(
            draws,
            draws.count,
            results=results | self._uniforms.results,
            notes=self._uniforms.notes(draws.count),
            uses_density=False,
        )


class LogicSampling(Method[Params, NetworkTarget]):
    summary = "Draws each node given its parents, and discards the draws that contradict the evidence."
    needs = "a Bayesian network"
    example = "sprinkler_logic"
    params_type = Params
    has_independent_blocks = True
    results = EVIDENCE_RESULTS

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, NetworkTarget)

    @property
    def block_size(self) -> int:
        return forward_block_size(self.target)

    @property
    def expected_draws(self) -> float:
        return self.iterations * math.exp(self.target.log_total or 0)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        points = self.target.forward(self.block_size, streams.moves)[0][:, :steps]
        agrees = np.ones(steps, bool)
        for row, observed_state in self.target.evidence.items():
            agrees &= points[row] == observed_state
        return state, {"points": points.compress(agrees, axis=1)}

    def finish(self, run: Run) -> Result:
        draws = Draws(run.data["points"][:, None], "independent")
        rate = draws.count / self.iterations
        error = math.sqrt(rate * (1 - rate) / self.iterations)
        if self.target.evidence and not error:
            error = 1 / self.iterations  # the binomial formula gives 0 if all draws agree, or none
        advice = (
            f"{draws.count:,} of the {self.iterations:,} draws agreed with the evidence. Use"
            " likelihood_weighting, or raise `iterations`."
        )
        return Result(
            draws, self.iterations, rate, evidence_probability(self.target, rate, error), advice=advice
        )
