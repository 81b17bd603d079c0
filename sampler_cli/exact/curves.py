"""A target's density along a line or over a plane, stored with a run for its figures."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.ranges import VIEW_PROBABILITIES, view_of, view_of_draws
from sampler_cli.display.selection import interleaved
from sampler_cli.exact.answers import reference_of
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget

_MOST_MARGINALS = 6
_LINE_POINTS = 600
_DRAWN_QUANTILES = np.linspace(0.002, 0.998, 100)
_MOST_WHOLE_NUMBERS = 400
_PLANE_POINTS = 160  # along each axis
_NEGLIGIBLE = 1e-9  # of the peak; zeros take no room in a compressed file
_MOST_WORK = 5000  # per point, for contours to be worth their time
# The target's own figure ignores the draws where it can, so that the points of a sweep share it.
_NO_DRAWS = np.empty(0)


def _range_of_view(target: Target, row: int, draws: Array) -> tuple[float, float]:
    """The ends of an axis, wide enough for both the target and the draws, which may disagree."""
    views = [view_of_draws(draws)] if draws.size else []
    reference = reference_of(target)
    if reference is not None:
        views.append(view_of(reference.marginals[row].quantile(VIEW_PROBABILITIES)))
    return min((view[0] for view in views), default=-5), max((view[1] for view in views), default=5)


def line_of_view(target: Target, draws: Array, row: int = 0) -> Array:
    """The values of one element at which figures draw its density."""
    if target.variables[0].labels is not None:  # then every variable has them
        return np.arange(len(target.variables[row].labels or ()), dtype=float)
    low, high = _range_of_view(target, row, draws)
    if target.discrete[row]:
        return np.unique(np.round(np.linspace(low, high, _MOST_WHOLE_NUMBERS)))
    x = np.linspace(low, high, _LINE_POINTS)
    reference = reference_of(target)
    if reference is not None:  # more points where the mass is, for narrow peaks
        x = np.concatenate([x, reference.marginals[row].quantile(_DRAWN_QUANTILES)])
    return np.unique(x[(x >= low) & (x <= high)])


def target_curves(target: Target, points: Array) -> dict[str, Array]:
    curves = target.figure_data(points)
    reference = reference_of(target)
    if reference is not None:
        for row in interleaved(target.names)[:_MOST_MARGINALS]:
            marginal = reference.marginals[row]
            x = line_of_view(target, points[row], row)
            curves[f"marginal/{row}"] = np.stack([x, marginal.density(x), marginal.cdf(x)])
        if target.dimension == 1 and target.is_continuous:
            x = line_of_view(target, _NO_DRAWS)
            curves["line"] = np.stack([x, reference.marginals[0].density(x)])
    is_plane = target.dimension == 2 and target.is_continuous
    if (
        is_plane
        and isinstance(target, DensityTarget)
        and target.has_volume
        and not target.has_unknown_cost
        and target.program.work_per_point < _MOST_WORK
    ):
        draws = points if reference is None else (_NO_DRAWS, _NO_DRAWS)
        x, y = (np.linspace(*_range_of_view(target, row, draws[row]), _PLANE_POINTS) for row in (0, 1))
        logs = target.program.with_undefined_as_impossible(np.stack(np.meshgrid(x, y)).reshape(2, -1))
        density = np.exp(logs - (reference.log_z if reference else logs.max()))
        density[density < _NEGLIGIBLE * density.max()] = 0
        curves |= {"plane/x": x, "plane/y": y, "plane/density": density.reshape(len(y), len(x))}
    return curves
