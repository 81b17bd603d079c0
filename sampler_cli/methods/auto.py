"""`auto`: which methods suit a target, in the order to try them. `runs/policies.py` does the trying."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, NamedTuple

from pydantic import Field

from sampler_cli.config.fields import Whole
from sampler_cli.formula.ops import function_of
from sampler_cli.methods import registry
from sampler_cli.methods.base import Iterations, MethodEntry, OpenEndedParams
from sampler_cli.methods.chains.affordable import (
    FEWEST_CHAINS,
    affordable_burn_in,
    affordable_chains,
    evaluations_per_step,
)
from sampler_cli.modes.jumps import prior_jumps
from sampler_cli.modes.search import modes_to_cross
from sampler_cli.result import History, Remedy
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.graph import GraphTarget
from sampler_cli.targets.table import TableTarget


class AutoParams(OpenEndedParams):
    iterations: Iterations = Field(
        1,
        description="As the chosen method counts them. If left out, it runs until it reaches `ess`.",
    )
    chains: Whole | None = Field(None, ge=1, description="Used if a Markov chain method is chosen.")
    burn_in: Whole | None = Field(None, ge=0, description="Used if a Markov chain method is chosen.")
    start: Any = Field(None, description="Used if a Markov chain method is chosen.")


class Auto(MethodEntry):
    summary = "Chooses a method for the target, says why, and runs until the checks pass."
    needs = "any target but a table"
    example = "auto_two_modes"
    needs_density = False
    params_type = AutoParams
    results: ClassVar = {
        "chosen": "The method whose draws these are. Its own results follow.",
        "reason": "Why, and what was tried before it.",
        "log_z": "The log of the normalising constant, if the chosen method estimates it.",
        "evidence_probability": "The probability of a network's evidence, if the chosen method estimates it.",
    }

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return not isinstance(target, TableTarget)


class Candidate(NamedTuple):
    name: str
    reason: str
    params: Mapping[str, Any] = {}  # the user's own override these
    may_refuse: bool = False  # a target of the right kind, as for a flat prior; it is then passed over
    follows: int | None = None  # the earlier attempt, counted from 0, whose chains and tuning it starts from


_EXACT = (
    Candidate(
        "ancestral",
        "Nothing is observed, so it can be run forwards, for exact and independent draws.",
        may_refuse=True,
    ),
    Candidate("box_muller", "It is Gaussian, so it has exact and independent draws.", may_refuse=True),
    Candidate(
        "inverse_transform",
        "It has one variable, so inverting its CDF gives exact and independent draws.",
        may_refuse=True,
    ),
    Candidate("markov_chain", "It is a finite chain."),
)
# These are only the first sizes: the run loop lengthens a run that needs it.
_SHORT_GIBBS = {"iterations": 512, "burn_in": 500}
# For a user's function, where every call counts.
_MOST_FOR_ENSEMBLE = 12  # dimensions
_ENSEMBLE_CALLS = 600  # times the square of the dimension, so that its burn-in takes under half of them
_FEWEST_CALLS_TO_TEMPER = 200_000
_FIRST_STEPS = 500
_FIRST_DRAWS = 2000
_BURN_IN_PER_DIMENSION = 100
# Each target rejection rate is about a quarter of the one before, which halves the step. The first is below a
# named method's, since smaller steps cost less than a second attempt does.
_ACCEPTANCES = (0.92, 0.98, 0.995)
_GIBBS = Candidate("gibbs", "Updates of one variable at a time need no step size.", _SHORT_GIBBS)
_MOST_FOR_GIBBS = 200  # variables, after a gradient has failed; with more its burn-in alone passes any budget


def candidates(target: Target, history: History) -> Iterator[Candidate]:
    has_functions = any(map(function_of, target.constants.values()))
    for candidate in _EXACT:
        if registry.method_type(candidate.name).accepts(target):
            tried = len(history)
            yield candidate._replace(params={"iterations": _FIRST_DRAWS}) if has_functions else candidate
            if len(history) > tried:  # no other method does better than exact draws
                return
    if isinstance(target, DensityTarget):
        others = _for_a_density(target, history)
        if prior_jumps(target):
            if target.is_continuous and modes_to_cross(target) == 1:
                yield next(others)
            reason = "A prior has several parts, which jumps can cross between."
            yield Candidate("gibbs", reason, _SHORT_GIBBS | {"jumps": True})
        yield from others
        return
    if isinstance(target, GraphTarget) and target.is_directed:
        yield Candidate("likelihood_weighting", "It is a Bayesian network with evidence.")
    yield Candidate("gibbs", "Each variable's distribution given its neighbours is known.", _SHORT_GIBBS)


def _for_a_density(target: DensityTarget, history: History) -> Iterator[Candidate]:
    if not target.is_continuous:
        yield Candidate(
            "gibbs",
            "Some variables are discrete, so each is drawn given the rest.",
            _first_sizes("gibbs", target) if target.has_unknown_cost else _SHORT_GIBBS,
        )
        yield Candidate("parallel_tempering", "Tempering can cross between modes.", may_refuse=True)
        return
    count = modes_to_cross(target)
    can_temper = not target.has_unknown_cost or _calls_allowed(target) >= _FEWEST_CALLS_TO_TEMPER
    if count > 1 and can_temper:
        yield Candidate(
            "parallel_tempering",
            f"A search found {count} modes, which one chain would not cross.",
            may_refuse=True,
        )
        yield Candidate("smc", "Particles weigh the modes in another way.", may_refuse=True)
    if target.has_unknown_cost:
        yield from _without_a_gradient(target)
    else:
        one_mode = ", and a search found one mode" if count == 1 else ""
        reason = f"It is continuous, with a gradient to follow{one_mode}."
        yield from _with_a_gradient(target, reason, history)
    if count == 1 and can_temper:
        yield Candidate("parallel_tempering", "Tempering can reach what single chains miss.", may_refuse=True)


def _calls_allowed(target: DensityTarget) -> float:
    return target.calls.budget or math.inf


def _without_a_gradient(target: DensityTarget) -> Iterator[Candidate]:
    """An ensemble gives more effective draws for each call, but its burn-in takes more calls."""
    reason, dimension = "A Python function has no gradient to follow.", target.unconstrained.dimension
    if dimension <= _MOST_FOR_ENSEMBLE and _calls_allowed(target) >= _ENSEMBLE_CALLS * max(dimension, 3) ** 2:
        yield Candidate("ensemble", reason, may_refuse=True)
    yield Candidate("metropolis_hastings", reason, _first_sizes("metropolis_hastings", target))
    yield _GIBBS._replace(params=_first_sizes("gibbs", target))


def _first_sizes(method: str, target: DensityTarget) -> dict[str, int]:
    """Few and short chains, for a density that calls a user's function."""
    is_random_walk = evaluations_per_step(method, target) == 1
    usual = _BURN_IN_PER_DIMENSION * (target.dimension + 1 if is_random_walk else 1)
    burn_in = min(usual, affordable_burn_in(method, target) / FEWEST_CHAINS)
    return {"chains": FEWEST_CHAINS, "burn_in": int(burn_in), "iterations": _FIRST_STEPS}


def _with_a_gradient(target: DensityTarget, reason: str, history: History) -> Iterator[Candidate]:
    """`hmc` goes first: it gives as many effective draws for each gradient as `nuts`, at less cost beside."""
    usual, careful, most_careful = (
        {"target_acceptance": acceptance, "reparameterize": "auto"} for acceptance in _ACCEPTANCES
    )
    gibbs = [_GIBBS] if target.dimension <= _MOST_FOR_GIBBS else []
    first = len(history)
    yield Candidate("hmc", reason, usual)
    if Remedy.SMALLER_STEPS not in history[-1]:
        every_chain = usual | {"chains": affordable_chains(target.work_per_point)}
        reason += " Each trajectory finds its own length."
        yield Candidate("nuts", reason, every_chain, may_refuse=True, follows=first)
        yield from gibbs
        return
    reason += " Its curvature calls for small steps."
    yield Candidate("hmc", reason, careful, follows=first)
    last = Candidate("hmc", reason, most_careful, follows=first + 1)
    # Few effective draws even now suggest a funnel, which no single step size suits.
    yield from (*gibbs, last) if Remedy.MORE_DRAWS in history[-1] else (last, *gibbs)
