"""Integrates a density of one or two variables, from first boxes that are laid out to fit any scale."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.numerics import search
from sampler_cli.numerics.cubature import Boxes, Cubature, grid_of_boxes, integrate, joined
from sampler_cli.numerics.logspace import logsumexp

_FARTHEST = 2.0**250  # stands in for an infinite bound; its fourth power is still finite
# First edges at every power of two, so that mass at any scale is seen.
_OCTAVES = 2.0 ** np.arange(-1000, 251)
_MOST_REFINED_MODES = 40  # bounds the number of boxes that the integration starts with
# The error allowed in each box, as a fraction of the integral, and the most boxes that splitting may add.
_LINE_TOLERANCE = 1e-12
_LINE_SPLITS = 60_000
_PLANE_TOLERANCE = 1e-8
_PLANE_SPLITS = 8_000


def _within(points: Array, lower: float, upper: float) -> Array:
    lower, upper = max(lower, -_FARTHEST), min(upper, _FARTHEST)
    return np.unique(np.concatenate([points[(points > lower) & (points < upper)], [lower, upper]]))


def _points_approaching(centres: Array) -> Array:
    """Returns points that approach each centre from both sides by halves, down to its last digits."""
    offsets = np.abs(centres)[:, None] * 2.0 ** np.arange(-48, 0)
    return np.concatenate(
        [centres, (centres[:, None] - offsets).ravel(), (centres[:, None] + offsets).ravel()]
    )


def _finite(*ends: float) -> Array:
    return np.array([end for end in ends if np.isfinite(end)])


def line_grid(lower: float, upper: float) -> Array:
    """Returns sorted points between the bounds, at every scale, from which to search."""
    sizes = 2.0 ** np.concatenate([np.arange(-100, -20), np.arange(-20, 40, 1 / 16), np.arange(40, 100)])
    even = np.linspace(lower if lower > -np.inf else -50, upper if upper < np.inf else 50, 1001)
    near_bounds = _points_approaching(_finite(lower, upper))
    return _within(np.concatenate([-sizes, sizes, even, near_bounds]), lower, upper)[1:-1]


def line_landmarks(functions: Sequence[BatchFunction], lower: float, upper: float) -> Array:
    """Returns the finite bounds and each function's local maxima, where the quadrature must look closely."""
    grid = line_grid(lower, upper)
    maxima = (search.line_maxima(function, grid) for function in functions)
    return np.unique(np.concatenate([_finite(lower, upper), *maxima]))


def integrate_line(
    log_density: BatchFunction, landmarks: Array, lower: float, upper: float, knots: Array | tuple[()] = ()
) -> Cubature:
    """Integrates in one dimension. The `knots` are known kinks and jumps, which no interval will span."""
    edges = _within(
        np.concatenate([-_OCTAVES, [0], _OCTAVES, _points_approaching(landmarks), knots]), lower, upper
    )
    return integrate(log_density, grid_of_boxes([edges]), _LINE_TOLERANCE, len(edges) + _LINE_SPLITS)


def tail_index(log_density: BatchFunction, direction: int) -> float:
    """Estimates a, where the mass beyond x falls as x^-a.

    It averages over many octaves, in case the density oscillates.
    """
    sizes = 2.0 ** np.linspace([100, 130], [130, 160], 512)
    near, far = logsumexp(search.values_at(log_density, direction * sizes[None]) + np.log(sizes))
    if far == -np.inf:
        return np.inf
    return float((near - far) / (30 * np.log(2))) if far < np.inf else -np.inf  # they are 30 octaves apart


def integrate_plane(
    log_density: BatchFunction,
    modes: Array,
    widths: Array,
    lower: Array,
    upper: Array,
    knots: Sequence[Array],
) -> Cubature:
    """Integrates in two dimensions, from boxes that are small near each mode and grow away from them."""
    edges = []
    for centre, width, low, high, own in zip(modes[:, 0], widths[:, 0], lower, upper, knots, strict=True):
        offsets = np.geomspace(width, 1e10 * max(width, 1, abs(centre)), 18)
        ends = max(low, centre - offsets[-1]), min(high, centre + offsets[-1])
        edges.append(_within(np.concatenate([centre - offsets, [centre], centre + offsets, own]), *ends))
    boxes = grid_of_boxes(edges)
    for mode, width in zip(modes.T[1:_MOST_REFINED_MODES], widths.T[1:_MOST_REFINED_MODES], strict=True):
        boxes = _refined_near(boxes, mode, width)
    return integrate(log_density, boxes, _PLANE_TOLERANCE, len(boxes.low) + _PLANE_SPLITS)


def _refined_near(boxes: Boxes, mode: Array, width: Array) -> Boxes:
    """Halves the boxes near a mode until none is much wider than the mode."""
    while True:
        sides = (boxes.high - boxes.low) / width
        distance = (np.maximum(np.maximum(boxes.low - mode, mode - boxes.high), 0) / width).max(axis=1)
        sides = np.where(boxes.divisible, sides, 0)
        coarse = (distance < 3) & (sides.max(axis=1) > 4)
        if not coarse.any():
            return boxes
        boxes = joined(boxes.select(~coarse), boxes.select(coarse).halved(sides[coarse].argmax(axis=1)))
