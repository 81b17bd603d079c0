"""A target's exact answer, by whichever way it can be had. Each is worked out once."""

import numpy as np

from sampler_cli.exact import named, quadrature
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.inspection import calls_user_code, ode_solutions, simulations
from sampler_cli.targets.base import Target, cached_on_target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.forward import ForwardModel, runs_forwards
from sampler_cli.targets.named import DistributionTarget
from sampler_cli.targets.reference import ExactMean, Marginal, Reference

_NORMALISED = 1e-5  # in log Z, so that a constant typed to five or six digits counts
# In nodes of the quantities' graphs. The budget is a fraction of a second, or some twenty short formulas.
_MOST_INTEGRATED = 300
_COST_OF_AN_INTEGRAL = 8
_RAREST_EVENT = 1e-9  # that a sum over the likely part of an endless support gets right


@cached_on_target
def reference_of(target: Target) -> Reference | None:
    """The marginal distributions and log Z. Raises `InvalidInput` if a density proves improper."""
    if (known := target.known_reference) is not None:
        return known
    if isinstance(target, DistributionTarget):
        return named.reference(target)
    return quadrature.reference(target) if isinstance(target, DensityTarget) else None


@cached_on_target
def normalised_log_z(target: Target) -> float | None:
    """Log Z, if the density is known to be normalised, and so log Z to be 0 or very near it."""
    if (reference := reference_of(target)) is not None:
        return reference.log_z if abs(reference.log_z) < _NORMALISED else None
    if not runs_forwards(target) or target.has_unknown_cost:
        return None
    # A product of priors loses the mass at which a parameter is invalid, as a negative sd is.
    parameters = [node for unknown in target.model.unknowns for node in unknown.prior.parameters]
    points, weights, *_ = ForwardModel(target, parameters).widened(np.random.default_rng(0))
    return 0.0 if weights[~(target.program(points) > -np.inf)].sum() < _NORMALISED else None


@cached_on_target
def _integration_costs(target: Target) -> list[int]:
    """The target's list of what each quantity has cost to integrate, which its caller adds to."""
    return []


@cached_on_target
def exact_mean(target: Target, quantity: Node) -> ExactMean | None:
    """A quantity's exact mean, or None if it is not known."""
    if calls_user_code([quantity]) and (reference_of(target) is None or not target.may_integrate(quantity)):
        return None
    if (known := target.known_mean(quantity)) is not None or not isinstance(target, DensityTarget):
        return known
    if (
        target.dimension > 1
        or ode_solutions([quantity])
        or simulations([quantity])
        or (reference := reference_of(target)) is None
    ):
        return None
    if target.is_continuous:
        return _integrated_mean(target, quantity, reference.log_z)
    return _summed_mean(target, quantity, reference.marginals[0])


def _integrated_mean(target: DensityTarget, quantity: Node, log_z: float) -> ExactMean | None:
    """The mean by quadrature, which serves the first quantities, until its budget is spent."""
    costs = _integration_costs(target)
    if sum(costs) > _MOST_INTEGRATED:
        return None
    costs.append(_COST_OF_AN_INTEGRAL + len(in_order([quantity])))
    return quadrature.line_mean(target, quantity, log_z)


def _summed_mean(target: Target, quantity: Node, marginal: Marginal) -> ExactMean | None:
    """The mean over a discrete variable's likely values, if those that are left out cannot matter."""
    assert isinstance(marginal, named.DistributionMarginal)
    if not marginal.is_enumerable:
        return None
    points, weights, *_ = marginal.support()
    has_every_value = len(weights) == target.upper[0] - target.lower[0] + 1
    found = target.mean_over(quantity, points, weights)
    if found and (has_every_value or (quantity.boolean and _RAREST_EVENT < found.mean < 1 - _RAREST_EVENT)):
        return found
    return None
