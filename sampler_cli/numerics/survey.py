"""Finds where a density's mass lies, at any scale, and lays out the first boxes of its integral."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.numerics import search
from sampler_cli.numerics.cubature import Boxes, Cubature, grid_of_boxes, integrate, joined
from sampler_cli.numerics.logspace import logsumexp

_FARTHEST = 2.0**250
_OCTAVES = 2.0 ** np.arange(-1000, 251)


def _within(points: Array, lower: float, upper: float) -> Array:
    lower, upper = max(lower, -_FARTHEST), min(upper, _FARTHEST)
    return np.unique(np.concatenate([points[(points > lower) & (points < upper)], [lower, upper]]))


def _ladders(centres: Array) -> Array:
    """Points that close in on each centre by halves, down to its last digits."""
    rungs = np.abs(centres)[:, None] * 2.0 ** np.arange(-48, 0)
    return np.concatenate([centres, (centres[:, None] - rungs).ravel(), (centres[:, None] + rungs).ravel()])


def line_landmarks(functions: Sequence[BatchFunction], lower: float, upper: float) -> Array:
    """The bounds, and the local maxima of each function."""
    bounds = np.array([end for end in (lower, upper) if np.isfinite(end)])
    sizes = 2.0 ** np.concatenate([np.arange(-100, -20), np.arange(-20, 40, 1 / 16), np.arange(40, 100)])
    even = np.linspace(lower if lower > -np.inf else -50, upper if upper < np.inf else 50, 1001)
    grid = _within(np.concatenate([-sizes, sizes, even, _ladders(bounds)]), lower, upper)[1:-1]
    return np.unique(
        np.concatenate([bounds, *(search.line_maxima(function, grid) for function in functions)])
    )


def integrate_line(log_density: BatchFunction, landmarks: Array, lower: float, upper: float) -> Cubature:
    edges = _within(np.concatenate([-_OCTAVES, [0], _OCTAVES, _ladders(landmarks)]), lower, upper)
    return integrate(log_density, grid_of_boxes([edges]), tolerance=1e-12, most_boxes=len(edges) + 60_000)


def tail_index(log_density: BatchFunction, direction: int) -> float:
    """a, where the mass beyond x falls as x^-a. Averaged over many octaves, in case the density swings."""
    sizes = 2.0 ** np.linspace([100, 130], [130, 160], 512)
    near, far = logsumexp(search.values_at(log_density, direction * sizes[None]) + np.log(sizes))
    return np.inf if far == -np.inf else float((near - far) / (30 * np.log(2))) if far < np.inf else -np.inf


def scattered(lower: Array, upper: Array, count: int) -> Array:
    """Points within the bounds at many scales, always the same ones."""
    rng = np.random.default_rng(0)
    lower, upper = lower[:, None], upper[:, None]
    sizes = 10 ** np.where(np.arange(count) % 2, rng.uniform(-3, 6, count), rng.uniform(-0.5, 1.5, count))
    free = rng.standard_normal((len(lower), count)) * sizes
    one_sided = np.where(np.isfinite(lower), lower + np.abs(free), upper - np.abs(free))
    points = np.where(np.isfinite(lower) | np.isfinite(upper), one_sided, free)
    between = lower + (upper - lower) * rng.random(free.shape)
    return np.asarray(np.where(np.isfinite(upper - lower), between, points))


def best_of_groups(values: Array, groups: int) -> Array:
    """The position of the highest value in each of some interleaved groups: good, and varied, starts."""
    table = values[: len(values) // groups * groups].reshape(-1, groups)
    return np.asarray(table.argmax(axis=0) * groups + np.arange(groups))


def climb(
    function: BatchFunction, clues: Sequence[BatchFunction], lower: Array, upper: Array
) -> tuple[Array, Array, Array]:
    """The distinct local maxima that can be found, highest first, with their values and widths."""

    def log_density(points: Array) -> Array:
        values = function(points)
        return np.where(values < np.inf, values, -np.inf)  # stop next to a pole, not on it

    groups = 24 if len(lower) <= 20 else 6
    candidates = scattered(lower, upper, 100 * groups)
    near, far = np.maximum(lower, -1e15), np.minimum(upper, 1e15)
    starts = [candidates[:, best_of_groups(log_density(candidates), groups)], candidates[:, :groups]]
    for clue in clues:
        marks = search.maximise(clue, candidates[:, best_of_groups(clue(candidates), 4)], near, far)[0]
        # A clue may mark an edge with nothing on it, so look just around it too.
        sizes = np.geomspace(1e-12, 1, 256) * np.maximum(np.abs(marks), 1e-3)[:, :, None]
        around = marks[:, :, None] + sizes * np.random.default_rng(0).standard_normal(sizes.shape)
        around = np.clip(around, near[:, None, None], far[:, None, None])
        best = search.values_at(log_density, around).argmax(axis=1)
        starts += [marks, around[:, np.arange(len(best)), best]]
    points = np.concatenate(starts, axis=1)
    points = points[:, np.isfinite(log_density(points))]
    if not points.size:
        return points, np.empty(0), points
    points, values = search.maximise(log_density, points, near, far)
    widths = search.widths(log_density, points)
    kept: list[int] = []
    for index in np.argsort(-values, kind="stable"):
        gaps = np.abs(points[:, kept] - points[:, [index]]) / np.minimum(widths[:, kept], widths[:, [index]])
        if (gaps.max(axis=0) > 0.3).all():
            kept.append(int(index))
    return points[:, kept], values[kept], widths[:, kept]


def integrate_plane(
    log_density: BatchFunction, peaks: Array, widths: Array, lower: Array, upper: Array
) -> Cubature:
    """Boxes grow away from the first peak, and shrink again towards each of the others."""
    edges = []
    for centre, width, low, high in zip(peaks[:, 0], widths[:, 0], lower, upper, strict=True):
        rungs = np.geomspace(width, 1e10 * max(width, 1, abs(centre)), 18)
        ends = max(low, centre - rungs[-1]), min(high, centre + rungs[-1])
        edges.append(_within(np.concatenate([centre - rungs, [centre], centre + rungs]), *ends))
    boxes = grid_of_boxes(edges)
    for peak, width in zip(peaks.T[1:40], widths.T[1:40], strict=True):
        boxes = _closed_in(boxes, peak, width)
    return integrate(log_density, boxes, tolerance=1e-8, most_boxes=len(boxes.low) + 8_000)


def _closed_in(boxes: Boxes, peak: Array, width: Array) -> Boxes:
    while True:
        sides = (boxes.high - boxes.low) / width
        distance = (np.maximum(np.maximum(boxes.low - peak, peak - boxes.high), 0) / width).max(axis=1)
        sides = np.where(boxes.divisible, sides, 0)
        coarse = (distance < 3) & (sides.max(axis=1) > 4)
        if not coarse.any():
            return boxes
        boxes = joined(boxes.select(~coarse), boxes.select(coarse).halved(sides[coarse].argmax(axis=1)))
