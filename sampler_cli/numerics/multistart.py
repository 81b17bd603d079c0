"""Finds the local maxima of a function from many starts, spread over many scales."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.numerics import search

_FARTHEST = 1e15  # the search stops here, about where floats no longer resolve a unit step
_DISTINCT = 0.3  # maxima closer than this many widths on every axis count as one
# Each group of candidate points gives two starts. In many dimensions a search costs more, so there are fewer.
_GROUPS = 24
_GROUPS_IN_MANY_DIMENSIONS = 6
_FEW_DIMENSIONS = 20
_GROUP_SIZE = 100
_STARTS_PER_LANDMARK = 4


def scattered(lower: Array, upper: Array, count: int) -> Array:
    """Returns a fixed set of points within the bounds, spread over many orders of magnitude."""
    rng = np.random.default_rng(0)
    lower, upper = lower[:, None], upper[:, None]
    sizes = 10 ** np.where(np.arange(count) % 2, rng.uniform(-3, 6, count), rng.uniform(-0.5, 1.5, count))
    unbounded = rng.standard_normal((len(lower), count)) * sizes
    one_sided = np.where(np.isfinite(lower), lower + np.abs(unbounded), upper - np.abs(unbounded))
    points = np.where(np.isfinite(lower) | np.isfinite(upper), one_sided, unbounded)
    between = lower + (upper - lower) * rng.random(unbounded.shape)
    return np.asarray(np.where(np.isfinite(upper - lower), between, points))


def best_of_groups(values: Array, groups: int) -> Array:
    """Returns the index of the highest value in each interleaved group, as good but varied starts."""
    table = values[: len(values) // groups * groups].reshape(-1, groups)
    return np.asarray(table.argmax(axis=0) * groups + np.arange(groups))


def local_maxima(
    function: BatchFunction, landmarks: Sequence[BatchFunction], lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """Returns the distinct local maxima that are found, highest first, with their values and widths.

    The maxima of the `landmarks` functions are further places to start from.
    """

    def log_density(points: Array) -> Array:
        values = function(points)
        return np.where(values < np.inf, values, -np.inf)  # stop next to a pole, not on it

    groups = _GROUPS if len(lower) <= _FEW_DIMENSIONS else _GROUPS_IN_MANY_DIMENSIONS
    candidates = scattered(lower, upper, _GROUP_SIZE * groups)
    near, far = np.maximum(lower, -_FARTHEST), np.minimum(upper, _FARTHEST)
    starts = [candidates[:, best_of_groups(log_density(candidates), groups)], candidates[:, :groups]]
    for landmark in landmarks:
        best = best_of_groups(landmark(candidates), _STARTS_PER_LANDMARK)
        marks, _ = search.maximise(landmark, candidates[:, best], near, far)
        starts += [marks, _best_nearby(log_density, marks, near, far)]
    points = np.concatenate(starts, axis=1)
    points = points[:, np.isfinite(log_density(points))]
    if not points.size:
        return points, np.empty(0), points
    points, values = search.maximise(log_density, points, near, far)
    widths = search.widths(log_density, points)
    kept: list[int] = []
    for index in np.argsort(-values, kind="stable"):
        gaps = np.abs(points[:, kept] - points[:, [index]]) / np.minimum(widths[:, kept], widths[:, [index]])
        if (gaps.max(axis=0) > _DISTINCT).all():
            kept.append(int(index))
    return points[:, kept], values[kept], widths[:, kept]


def _best_nearby(log_density: BatchFunction, marks: Array, lower: Array, upper: Array) -> Array:
    """Returns the best of some points around each mark, which may itself be an edge with nothing on it."""
    sizes = np.geomspace(1e-12, 1, 256) * np.maximum(np.abs(marks), 1e-3)[:, :, None]
    around = marks[:, :, None] + sizes * np.random.default_rng(0).standard_normal(sizes.shape)
    around = np.clip(around, lower[:, None, None], upper[:, None, None])
    best = search.values_at(log_density, around).argmax(axis=1)
    return np.asarray(around[:, np.arange(len(best)), best])
