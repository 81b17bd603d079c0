"""A target's exact answer, by whichever way it can be had. Each is worked out once."""

import numpy as np

from sampler_cli.exact import named, quadrature
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.inspection import calls_user_code, ode_solutions, simulations
from sampler_cli.targets.base import Target, cached_on_target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.forward import ForwardModel, runs_forwards
from sampler_cli.targets.named import DistributionTarget
from sampler_cli.targets.reference import ExactMean, Reference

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
    """Of the quantities that have been integrated so far."""
    return []


@cached_on_target
def exact_mean(target: Target, quantity: Node) -> ExactMean | None:
    """None if it is not known. Quadrature serves the first quantities, until its budget is spent."""
    if calls_user_code([quantity]) and (reference_of(target) is None or not target.may_integrate(quantity)):
        return None
    if not isinstance(target, DensityTarget):
        return target.known_mean(quantity)
    if (
        target.dimension > 1
        or ode_solutions([quantity])
        or simulations([quantity])
        or (reference := reference_of(target)) is None
    ):
        return None
    if target.is_continuous:
        costs = _integration_costs(target)
        if sum(costs) > _MOST_INTEGRATED:
            return None
        costs.append(_COST_OF_AN_INTEGRAL + len(in_order([quantity])))
        return quadrature.line_mean(target, quantity, reference.log_z)
    marginal = reference.marginals[0]
    assert isinstance(marginal, named.DistributionMarginal)
    support = marginal.support()
    values = Program([target.point], [as_number(quantity)])(support.points)
    is_whole = len(values) == target.upper[0] - target.lower[0] + 1 or target.variables[0].labels is not None
    found = ExactMean.of_values(values, support.weights)
    if found and (is_whole or (quantity.boolean and _RAREST_EVENT < found.mean < 1 - _RAREST_EVENT)):
        return found
    return None
