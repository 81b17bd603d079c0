"""Where an unknown's prior lets it lie, and an ordinary value there."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.constraints import Constraint
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant, placeholder
from sampler_cli.formula.supports import Support
from sampler_cli.models.parts import Factor, Unknown

_DRAWS = 101
_ORDINARY = 0.6  # a quantile; the median is often 0, which functions divide by


def within_bounds(constraint: Constraint, value: Node) -> Support:
    lower, upper = constraint.bound_nodes(value.shape)
    holds = vectors.reduce_all(ops.reduce_min, (value >= lower) & (value <= upper)) > 0

    def typical(value_of: Callable[[Node], Array]) -> Array:
        low, high = (np.broadcast_to(value_of(end), value.shape) for end in (lower, upper))
        one_sided = np.where(np.isfinite(low), low + 1, np.where(np.isfinite(high), high - 1, _ORDINARY))
        inside = np.where(np.isfinite(high - low), low + _ORDINARY * (high - low), one_sided)
        return np.round(inside) if constraint.discrete else inside

    return Support(holds, typical)


def of_prior(unknown: Unknown, value: Node, factors: Sequence[Factor]) -> Support:
    bounds = within_bounds(unknown.constraint, value)
    holds = bounds.holds
    for factor in factors:
        holds &= vectors.total(factor.log_density) > -np.inf
    if unknown.prior.is_proper:
        return Support(holds, partial(_drawn, unknown))
    return Support(holds, partial(_rising, unknown.constraint, bounds) if unknown.ordered else bounds.typical)


def _rising(constraint: Constraint, bounds: Support, value_of: Callable[[Node], Array]) -> Array:
    """Ordinary values for an ordered vector: from that of one element, part of the way to its upper bound."""
    first = bounds.typical(value_of)
    room = np.minimum(value_of(constraint.bound_nodes(first.shape)[1]) - first, 1)
    return np.asarray(first + room * np.arange(first.size) / first.size)


def _drawn(unknown: Unknown, value_of: Callable[[Node], Array]) -> Array:
    prior = unknown.prior.with_parameters([constant(value_of(each)) for each in unknown.prior.parameters])
    draws = prior.sampler(placeholder((1,)), unknown.shape)(np.random.default_rng(0), np.zeros((1, _DRAWS)))
    draws = np.sort(draws, axis=0) if unknown.ordered else np.asarray(draws)
    if isinstance(prior, Univariate):
        return np.asarray(np.sort(draws, axis=-1)[..., int(_ORDINARY * _DRAWS)], float)
    return np.asarray(draws[..., 0], float)
