"""Likelihood weighting: draw from the prior, and weight each draw by the likelihood of the observations."""

import math
from typing import ClassVar

import numpy as np

from sampler_cli.exact.answers import reference_of
from sampler_cli.methods.base import Block, Method, Params, Run, State, Streams
from sampler_cli.methods.direct.ancestral import EVIDENCE_RESULTS, evidence_probability, forward_block_size
from sampler_cli.methods.direct.prior_draws import PriorDraws
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.modes.search import has_searchable_modes
from sampler_cli.numerics.logspace import log_mean_and_error
from sampler_cli.result import Draws, Result
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.base import Target
from sampler_cli.targets.model import ModelTarget
from sampler_cli.targets.network import NetworkTarget


class LikelihoodWeighting(Method[Params, ModelTarget | NetworkTarget]):
    summary = "Draws from the prior with the evidence held fixed, and weights each draw by its likelihood."
    needs = "a Bayesian network, or a model with proper priors"
    example = "greenhouse_weighting"
    params_type = Params
    has_independent_blocks = True
    results: ClassVar = EVIDENCE_RESULTS | {
        "log_evidence_probability": "The log of `evidence_probability`, for when that underflows."
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, ModelTarget | NetworkTarget)

    def __init__(self, target: ModelTarget | NetworkTarget, params: Params) -> None:
        super().__init__(target, params)
        self._prior = PriorDraws(target) if isinstance(target, ModelTarget) else None

    @property
    def block_size(self) -> int:
        return forward_block_size(self.target)

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        if isinstance(self.target, NetworkTarget):
            points, log_weights = self.target.forward(self.block_size, streams.moves, clamped=True)
        else:
            assert self._prior is not None
            points, log_priors = self._prior(self.block_size, streams.moves, with_log_density=True)
            log_weights = np.fmax(self.target.log_density(points) - log_priors, -np.inf)
        return state, {"points": points[:, :steps], "log_weights": log_weights[:steps]}

    def _unreached(self, log_evidence: float) -> WeightedSample | None:
        """Returns the part of the posterior that the prior draws too rarely, if that can be examined."""
        if isinstance(self.target, NetworkTarget) and reference_of(self.target) is None:
            sample, log_likelihoods = self.target.defensive_sample()
        elif isinstance(self.target, ModelTarget) and has_searchable_modes(self.target):
            sample = weighted_sample(self.target)
            log_likelihoods = self.target.log_likelihood(sample.points)
        else:
            return None
        # A point that would carry over 1% of the total weight is drawn too rarely to be relied on.
        is_unreached = log_likelihoods > np.fmax(sample.log_z, log_evidence) + math.log(self.iterations / 100)
        return sample._replace(points=sample.points[:, is_unreached], weights=sample.weights[is_unreached])

    def finish(self, run: Run) -> Result:
        log_weights = run.data["log_weights"]
        log_value, error = log_mean_and_error(log_weights)
        draws = Draws(
            run.data["points"][:, None],
            "weighted",
            log_weights=log_weights,
            bounded=True,
            unreached=self._unreached(log_value),
        )
        value = float(np.exp(log_value)) if draws.importance.any() else 0.0
        results = evidence_probability(self.target, value, value * error if value else math.nan)
        advice = (
            "The evidence is impossible, or too unlikely under the prior. Check it, raise `iterations`, or"
            " use gibbs."
        )
        if draws.importance.any():
            advice = "Few draws from the prior explain the evidence. Raise `iterations`, or use gibbs."
        results["log_evidence_probability"] = {"value": log_value, "mcse": error}
        return Result(draws, draws.count, results=results, advice=advice, figures=("weights",))
