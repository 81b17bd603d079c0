"""Recognises a hierarchical model, whose joint mode is degenerate.

Written centred, its density grows without end as a group's scale shrinks to zero. Written non-centred, the
mode has a huge scale and tiny effects. Neither is near the mass.
"""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.passes.inspection import exponentiated_rows
from sampler_cli.models.parts import Unknown
from sampler_cli.modes.candidates import prior_candidates
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.unconstrained import Unconstrained

_FEWEST_EFFECTS = 5  # with fewer, Newton's method keeps the scale near enough to its mass
_PENALTY_POWER = 3.0  # of a scale near zero, by which the penalty multiplies the density
_PRIOR_TAIL = 0.15  # the share of its prior, next to a bound, in which a variable is penalised
_PRIOR_DRAWS = 60  # for a rough quantile


class BoundaryPenalty(NamedTuple):
    """Keeps a fit's scales and correlations off their bounds, as in Chung and others (2013).

    A fit that ignores correlations is most exact where a group's effects vanish, and so is drawn there. The
    penalty levels off within the bulk of the prior, so it pushes nothing far out.
    """

    rows: Array
    # On the unconstrained scale. `highs` is infinite where there is only one bound.
    lows: Array
    highs: Array

    def value(self, points: Array) -> Array:
        own = points[self.rows].T
        beyond = np.logaddexp(0, self.lows - own) + np.logaddexp(0, own - self.highs)
        return np.asarray(-_PENALTY_POWER * beyond.sum(axis=1))

    def gradient(self, point: Array) -> Array:
        """The gradient of `value`, in the penalised rows only."""
        own = point[self.rows]
        gradients = 1 / (1 + np.exp(own - self.lows)) - 1 / (1 + np.exp(self.highs - own))
        return np.asarray(_PENALTY_POWER * gradients)


def _may_be_scales(unconstrained: Unconstrained) -> Array:
    """Which rows are bounded variables, or the logarithms of positive values."""
    is_scale = unconstrained.is_transformed.copy()
    is_scale[exponentiated_rows(unconstrained.log_density)] = True
    return np.asarray(is_scale)


@cached_on_target
def is_hierarchical(target: DensityTarget) -> bool:
    """Whether an unknown scale sets the prior of a vector, or multiplies its effect."""
    if target.model is None:
        return False
    is_scale = _may_be_scales(target.unconstrained)
    scales = {target.scope[name] for name, rows in target.unconstrained.rows.items() if is_scale[rows].any()}
    predictors = [factor.log_density for factor in target.model.other_terms]
    for factor in target.model.observations:
        predictors += factor.distribution.parameters if factor.distribution else ()

    def is_scaled(unknown: Unknown, effects: Node) -> bool:
        if not (others := scales - {effects}):
            return False
        gradients = [gradient(predictor, [effects])[0] for predictor in predictors]
        return not others.isdisjoint(in_order([*unknown.prior.parameters, *gradients]))

    return any(
        is_scaled(unknown, effects)
        for unknown in target.model.unknowns
        if (effects := target.scope[unknown.name]).size >= _FEWEST_EFFECTS and not unknown.prior.discrete
    )


@cached_on_target
def boundary_penalty(target: DensityTarget) -> BoundaryPenalty:
    """The penalty on the scales of a hierarchical model. For another target it has no rows."""
    if not is_hierarchical(target):
        return BoundaryPenalty(np.empty(0, int), np.empty(0), np.empty(0))
    unconstrained = target.unconstrained
    is_penalised, is_two_sided = np.zeros((2, unconstrained.dimension), bool)
    for variable in target.variables:
        rows = unconstrained.rows[variable.name]
        is_penalised[rows] = variable.size < _FEWEST_EFFECTS
        is_two_sided[rows] = np.isfinite(variable.upper - variable.lower).all()
    chosen = np.flatnonzero(is_penalised & _may_be_scales(unconstrained))
    from_priors = np.nan_to_num(prior_candidates(target, _PRIOR_DRAWS)[chosen])
    lows, highs = np.quantile(from_priors, [_PRIOR_TAIL, 1 - _PRIOR_TAIL], axis=1)
    return BoundaryPenalty(chosen, lows, np.where(is_two_sided[chosen], highs, np.inf))
