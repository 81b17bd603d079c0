"""Metropolis-Hastings: accept x' when u < p(x') q(x | x') / (p(x) q(x' | x)), else repeat x."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Matrix, SweepRange, positive, reading
from sampler_cli.config.keys import is_word
from sampler_cli.distributions.matrices import stochastic
from sampler_cli.errors import InvalidInput, at, listed
from sampler_cli.formula.build import Scope
from sampler_cli.methods.base import Run
from sampler_cli.methods.chains import finite
from sampler_cli.methods.chains.base import ChainMethod, ChainParams
from sampler_cli.methods.chains.kernels import ProposalKernel, RandomWalk, symmetry_check
from sampler_cli.methods.chains.transition import AnyKernel
from sampler_cli.methods.chains.tuned_walk import TunedWalk
from sampler_cli.methods.proposal import Proposal, WrittenProposal
from sampler_cli.result import Result
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.finite import FiniteTarget


def _read_sigma(value: Any, constants: Scope) -> Any:
    if isinstance(value, dict):
        return {name: positive(item, constants) for name, item in value.items()}
    if isinstance(value, list):
        return [positive(item, constants) for item in value]
    return "auto" if is_word(value, "auto") else positive(value, constants)


class MetropolisParams(ChainParams):
    sigma_q: Annotated[
        float | list[float] | dict[str, float] | Literal["auto"],
        reading(_read_sigma),
        SweepRange((0.1, 0.3, 1, 2, 5, 10, 20, 50)),
    ] = Field(
        "auto",
        description=(
            "The standard deviation of a Gaussian step: one number, one per variable, or `auto` to tune it."
        ),
    )
    proposal: WrittenProposal | None = Field(
        None, description="In place of `sigma_q`: any distribution, which may use the current values."
    )
    proposal_matrix: Matrix | None = Field(
        None,
        description=(
            "For a target with `probabilities`: row i holds the probability of proposing each state from"
            " state i. Default: uniform."
        ),
    )


class MetropolisHastings(ChainMethod[MetropolisParams, DensityTarget]):
    summary = "Markov chains that propose a move and accept it with the Hastings ratio."
    needs = "a density, a distribution or a model"
    example = "mixture_metropolis"
    params_type = MetropolisParams
    results: ClassVar = {
        "sigma_q": "With `auto`: the tuned step's sd for each variable, on the unconstrained scale.",
        "transition_matrix": "For `probabilities`: the chain's exact matrix. The results below analyse it.",
        **finite.RESULTS,
    }
    hastings = True

    @classmethod
    def accepts(cls, target: Target) -> bool:
        return isinstance(target, DensityTarget)

    @classmethod
    def make_kernel(cls, target: DensityTarget, params: MetropolisParams, names: Sequence[str]) -> AnyKernel:
        if len(moves := _moves_given(params)) > 1:
            raise InvalidInput(f"Give either `{moves[0]}` or `{moves[1]}`, not both.", ("params", moves[0]))
        if params.proposal is not None:
            return ProposalKernel(target, Proposal(params.proposal, target, names), cls.hastings)
        if params.sigma_q != "auto":
            with at("params", "sigma_q"):
                return RandomWalk(target, _per_element(params.sigma_q, target, names))
        with at("params", "proposal_matrix"):
            if isinstance(target, FiniteTarget):
                count = len(target.labels)
                matrix = params.proposal_matrix
                proposals = (
                    np.full((count, count), 1 / count) if matrix is None else stochastic(matrix, count)
                )
                return finite.FiniteMetropolis(target, proposals, cls.hastings)
            if params.proposal_matrix is not None:
                raise InvalidInput(
                    "This needs a target with `probabilities`. Here use `sigma_q` or `proposal`."
                )
        return TunedWalk(target, names)

    def resolved_params(self) -> dict[str, Any]:
        params = super().resolved_params()
        if _moves_given(self.params) not in ([], ["sigma_q"]):
            del params["sigma_q"]
        return params


def _moves_given(params: MetropolisParams) -> list[str]:
    return [name for name in ("sigma_q", "proposal", "proposal_matrix") if name in params.model_fields_set]


def _per_element(
    sigma: float | list[float] | dict[str, float], target: DensityTarget, names: Sequence[str]
) -> Array:
    """Return a standard deviation for each element, which is zero for those that are held fixed."""
    moved = [variable for variable in target.variables if variable.name in names]
    rows = target.rows_of(names)
    for variable in moved:
        if not variable.constraint.has_volume:
            raise InvalidInput(
                f"A fixed step would always leave the {variable.constraint.name}. Use sigma_q: auto."
            )
    if isinstance(sigma, dict) and sigma.keys() == set(names):
        sigma = [sigma[name] for name in names]
    sizes = np.zeros(target.dimension)
    if isinstance(sigma, float) or (isinstance(sigma, list) and len(sigma) in (1, len(rows))):
        sizes[rows] = sigma
    elif isinstance(sigma, list) and len(sigma) == len(moved):
        sizes[rows] = np.repeat(sigma, [variable.size for variable in moved])
    else:
        raise InvalidInput(f"Give one step size, or one for each of {listed(names)}.")
    return sizes


class Metropolis(MetropolisHastings):
    summary = "Metropolis-Hastings without the correction, which is right only for a symmetric proposal."
    example = "metropolis_uncorrected"
    hastings = False

    def finish(self, run: Run) -> Result:
        result = super().finish(run)
        if all(check.name != "symmetry" for check in result.checks):
            result.checks.append(symmetry_check(0.0))  # a random walk is symmetric
        return result
