"""The `proper` check: is there a direction in which the density never falls away?"""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.display.selection import interleaved, shown_draws
from sampler_cli.errors import listed
from sampler_cli.numerics import search
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.density import DensityTarget, tolerant

_MOST_AXES = 40  # since each costs evaluations of the density
_FAR_OUT = np.array([1e11, 1e14])  # in units of the draws' own size
_FAR_ON_A_LOG_SCALE = np.array([60, 120])
_DRIFT = 1000  # times a variable's conditional standard deviation
_NEGLIGIBLE_LOG_DENSITY = -1e9  # below this, differences are rounding error
_RUNAWAY = 1e15  # a draw this large has no digits left after the point
# The search for a ridge is costly, so it is made only if the chains disagree and the target is small.
_SUSPECT_R_HAT = 1.03
_MOST_RIDGE_DIMENSIONS = 200
_DRAWS_EXAMINED = 1000
_PROBE_STARTS = 4  # draws from which the density is followed outwards


def _non_integrable_axes(target: DensityTarget, starts: Array, axes: Array) -> Array:
    """The axes along which, from each of some draws, the density falls no faster than 1 / distance."""
    unconstrained = target.unconstrained
    is_transformed = unconstrained.is_transformed[axes]
    reach = np.where(
        is_transformed[:, None], _FAR_ON_A_LOG_SCALE, np.outer(np.abs(starts[axes]).max(axis=1) + 1, _FAR_OUT)
    )
    points = np.tile(starts[:, None, None, None, :], (1, len(axes), 2, 2, 1))
    points[axes, np.arange(len(axes))] += np.array([-1, 1])[:, None, None] * reach[:, None, :, None]
    near, far = np.moveaxis(search.values_at(unconstrained.program, points), 2, 0)
    allowed = np.where(is_transformed, 0, np.log(_FAR_OUT[1] / _FAR_OUT[0]))[:, None, None] + 1e-6
    return np.asarray(
        axes[
            (np.isfinite(far) & (far > _NEGLIGIBLE_LOG_DENSITY) & (far > near - allowed))
            .all(axis=2)
            .any(axis=1)
        ]
    )


def _drifting_axes(target: DensityTarget, starts: Array, examined: Array, axes: Array) -> Array:
    """The axes whose draws lie along a ridge that is far longer than it is wide, or have diverged."""
    unconstrained = target.unconstrained
    widths = np.median(
        search.widths(tolerant(unconstrained.point, unconstrained.log_density), starts), axis=1
    )
    spread = np.subtract(*np.quantile(examined, [0.9, 0.1], axis=1))
    # Along a curved ridge, as for a * b, it shows as draws of every order of magnitude.
    low, high = np.quantile(np.abs(examined), [0.25, 0.95], axis=1)
    is_flat = np.zeros(unconstrained.dimension, bool)
    for name in target.flat_priors:
        is_flat[unconstrained.rows[name]] = True
    return np.asarray(
        axes[((spread > _DRIFT * widths) | (high > _RUNAWAY) | (is_flat & (high > _DRIFT * low)))[axes]]
    )


def proper_check(draws: Draws, estimates: Sequence[Estimate], target: DensityTarget) -> list[Check]:
    """Return a check only if it fails, since passing would not show that the target is proper."""
    unconstrained = target.unconstrained
    names = unconstrained.names
    axes = np.array(
        [axis for axis in interleaved(names) if not unconstrained.discrete[axis]][:_MOST_AXES], int
    )
    examined = shown_draws(draws.count, _DRAWS_EXAMINED)
    starts = unconstrained.unconstrain(draws.flat[:, examined[shown_draws(len(examined), _PROBE_STARTS)]])
    if len(axes) and len(found := _non_integrable_axes(target, starts, axes)):
        problem = (
            "The target is improper: its density does not fall away as {} drifts to the end of its range."
        )
    elif (
        any(each.r_hat > _SUSPECT_R_HAT for each in estimates)
        and unconstrained.dimension < _MOST_RIDGE_DIMENSIONS
        and len(
            found := _drifting_axes(target, starts, unconstrained.unconstrain(draws.flat[:, examined]), axes)
        )
    ):
        problem = "The chains drift along a ridge in {}. The target is improper, or these are not identified."
    else:
        return []
    advice = "Give it a proper prior or bounds, or remove what the data cannot tell apart."
    message = f"{problem.format(listed(names[axis] for axis in found))} {advice}"
    return [Check("proper", False, None, None, message, Remedy.PROPER_TARGET)]
