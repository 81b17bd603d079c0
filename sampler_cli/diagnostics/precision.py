"""The `precision` check: has floating-point arithmetic changed the density where the draws lie?

Where a probability rounds to 1, or a value onto its bound, the computed density drops to zero though the
model's does not. Every other check uses the same computed density, so none of them can notice. But just short
of such an edge, one rounding already changes the log density by a large amount, and that can be measured.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.schema import Checks
from sampler_cli.diagnostics.subsample import subsample
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.formula.passes.rounding import Rounding
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget

_LARGEST_ERROR = 0.03  # in the log density. Beside an edge it is about 1, and in a sound model about 1e-12.
# Of the draws. A density that rises to a pole at a bound loses up to ten times this share of its mass.
_LARGEST_SHARE = 0.002
_MOST_POINTS = 2000
_FEWEST_POINTS = 20
_OUTWARDS = np.array([1.02, 1.05, 1.2])  # factors on a draw's unconstrained values, to step past an overflow


def precision_check(draws: Draws, target: DensityTarget, settings: Checks) -> list[Check]:
    """Nothing, unless it finds a fault."""
    if target.discrete.all() or calls_user_code([target.log_density_node]):
        return []
    rounding = _rounding(target, target.log_density_node)
    points, _ = subsample(draws, rounding.work_per_point, _FEWEST_POINTS, _MOST_POINTS)
    errors, is_huge = rounding(points)
    is_spoilt = errors > _LARGEST_ERROR
    if is_huge.any():
        is_spoilt[is_huge] |= _is_beside_an_edge(target, points[:, is_huge])
    share = float(is_spoilt.mean())
    limit = settings.limit("precision", _LARGEST_SHARE)
    if share <= limit:
        return []
    worst = points[:, np.where(is_spoilt, errors, -1).argmax()]
    message = (
        f"Rounding has changed the density at {100 * share:.3g}% of the draws, and may have cut off mass"
        f" beyond them. At {target.describe(worst)}, {_cause(target, worst)}"
    )
    return [Check("precision", False, share, limit, message, Remedy.OTHER_SETTINGS)]


@cached_on_target
def _rounding(target: DensityTarget, node: Node) -> Rounding:
    continuous = [target.scope[variable.name] for variable in target.variables if not variable.discrete]
    return Rounding(node, target.point, continuous)


def _is_beside_an_edge(target: DensityTarget, points: Array) -> Array:
    """An overflow is often harmless, as in 1 / (1 + exp(x)). It matters if the density ends there."""
    unconstrained = target.unconstrained
    factors = np.where(unconstrained.discrete[:, None], 1, _OUTWARDS)
    beyond = unconstrained.unconstrain(points)[:, None, :] * factors[:, :, None]
    values = unconstrained.program(beyond.reshape(unconstrained.dimension, -1))
    return np.asarray(~np.isfinite(values.reshape(len(_OUTWARDS), -1)).all(axis=0))


def _cause(target: DensityTarget, point: Array) -> str:
    gaps = np.minimum(point - target.lower, target.upper - point)
    on_bound = ~target.discrete & (gaps < 1e-14 * np.abs(point) + 1e-295)
    if on_bound.any():
        return (
            f"{target.names[on_bound.argmax()]} is as close to its bound as a floating-point number can be."
            " Give it a prior with less mass there, or sample its logarithm or logit instead."
        )
    place = "a value"
    if target.model is not None:
        factors = target.model.factors
        each = [_rounding(target, factor.log_density)(point[:, None]) for factor in factors]
        worst = np.argmax([error[0] + is_huge[0] for error, is_huge in each])
        place = f"a value in `{factors[worst].statement.text}`"
    return (
        f"{place} loses its digits or leaves the range of floating-point numbers, as 1 - p does when p"
        " rounds to 1. Write it in logarithms, as with `logit=`, log1p or expm1, or rescale the data."
    )
