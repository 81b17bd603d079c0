"""`auto`: looks at the target, picks a method, and turns to another if the checks fail."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, ClassVar

from pydantic import Field

from sampler_cli.config.fields import Whole, validated
from sampler_cli.errors import InvalidInput
from sampler_cli.methods import registry
from sampler_cli.methods.base import (
    AimedParams,
    AnyMethod,
    Attempt,
    Block,
    Iterations,
    Method,
    Run,
    State,
    Streams,
)
from sampler_cli.result import Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.graph import GraphTarget
from sampler_cli.targets.table import TableTarget

Choice = tuple[str, dict[str, Any], str]  # a method, its parameters, and the reason for it
_SHORT_CHAINS = {"iterations": 512, "burn_in": 500}
_EXACT = {
    "ancestral": "Nothing is observed, so it can be run forwards, for exact and independent draws.",
    "box_muller": "It is Gaussian, so it has exact and independent draws.",
    "inverse_transform": "It has one variable, so inverting its CDF gives exact and independent draws.",
    "markov_chain": "It is a finite chain.",
}


class AutoParams(AimedParams):
    iterations: Iterations = Field(
        1, description="As the chosen method counts them. Left out, it runs to `ess`."
    )
    chains: Whole | None = Field(None, ge=1, description="If chains are chosen.")
    burn_in: Whole | None = Field(None, ge=0, description="If chains are chosen.")
    start: Any = Field(None, description="If chains are chosen.")


def _for_a_density(target: DensityTarget, failures: Sequence[set[str]]) -> Iterator[Choice]:
    if not target.is_continuous:
        yield "gibbs", _SHORT_CHAINS, "Some variables are discrete, so each is drawn given the rest."
        yield "parallel_tempering", {}, "Tempering can cross between modes."
        return
    if (count := len(target.modes.shares)) > 1:
        yield "parallel_tempering", {}, f"A search found {count} modes, which one chain would not cross."
        yield "smc", {}, "Particles weigh the modes in another way."
    by_turns = "gibbs", _SHORT_CHAINS, "Updates of one variable at a time need no step size."
    if target.has_unknown_cost:
        yield "metropolis_hastings", {"iterations": 4096}, "A Python function has no gradient to follow."
        yield by_turns
    else:
        yield (
            "hmc",
            {},
            f"It is continuous, with a gradient to follow{', and a search found one mode' * (count == 1)}.",
        )
        careful = (
            "hmc",
            {"target_acceptance": 0.95, "burn_in": 600},
            "A longer burn-in and smaller steps may mend that.",
        )
        is_funnel = {"divergences", "ess"} <= failures[-1]
        yield from (by_turns, careful) if is_funnel else (careful, by_turns)
    if count == 1:
        yield "parallel_tempering", {}, "Tempering can reach what single chains miss."


def _choices(target: Target, failures: Sequence[set[str]]) -> Iterator[Choice]:
    for name, reason in _EXACT.items():
        if registry.method_type(name).accepts(target):
            tried = len(failures)
            yield name, {}, reason
            if len(failures) > tried:  # no other method does better than exact draws
                return
    if isinstance(target, DensityTarget):
        yield from _for_a_density(target, failures)
        return
    if isinstance(target, GraphTarget) and target.is_directed:
        yield "likelihood_weighting", {}, "It is a Bayesian network with evidence."
    yield "gibbs", _SHORT_CHAINS, "Each variable's distribution given its neighbours is known."


class Auto(Method[AutoParams, Target]):
    summary = "Chooses a method for the target, says why, and runs until the checks pass."
    needs = "any target but a table"
    example = "auto_two_modes"
    params_type = AutoParams
    results: ClassVar = {
        "chosen": "The method whose draws these are. Its own results follow.",
        "reason": "Why, and what was tried before it.",
        "log_z": "If the chosen method gives it.",
        "evidence_probability": "Likewise.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return not isinstance(target, TableTarget)

    def __init__(self, target: Target, params: AutoParams) -> None:
        super().__init__(target, params)
        self._first = next(self._built([]))

    def _method(self, name: str, own: dict[str, Any]) -> AnyMethod:
        kind = registry.method_type(name)
        given = self.params.model_dump(
            include=self.params.model_fields_set & set(kind.params_type.model_fields)
        )
        return kind(self.target, validated(kind.params_type, own | given, self.target.constants))

    def _built(self, failures: Sequence[set[str]]) -> Iterator[Attempt]:
        for name, own, reason in _choices(self.target, failures):
            if name in _EXACT and name != "markov_chain":
                with suppress(InvalidInput):  # as for a flat prior
                    yield Attempt(name, self._method(name, own), reason)
            else:
                yield Attempt(name, self._method(name, own), reason)

    def attempts(self, failures: Sequence[set[str]]) -> Iterator[Attempt]:
        for attempt in self._built(failures):
            yield attempt
            if failures[-1] & {"proper", "quantities", "pareto_k", "irreducible"}:  # faults of the target
                return

    @property
    def _sized_first(self) -> AnyMethod:
        return self._first.method if self.aim else self._first.method.resized(self.size)

    @property
    def steps(self) -> float:
        return self._sized_first.steps

    @property
    def expected_draws(self) -> float:
        return self._sized_first.expected_draws

    def advance(self, state: State, streams: Streams, steps: int) -> tuple[State, Block]:
        raise NotImplementedError("Its attempts run in its place.")

    def finish(self, run: Run) -> Result:
        raise NotImplementedError("Its attempts run in its place.")
