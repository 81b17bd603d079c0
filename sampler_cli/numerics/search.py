"""Maximises a batched function from many starts at once, with no gradient and at any scale.

SciPy's optimisers take one start and one point per call; here every call is a whole batch. Functions
return -inf where they are undefined, and receive batches whose fastest axis runs over the starts.
"""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction

_LINE_STEPS = np.concatenate([4.0 ** np.arange(-10, -1), [0.2, 0.5, 0.8, 1, 1.4, 2], 4.0 ** np.arange(1, 14)])
_PROBE_ELEMENTS = 1 << 21


def values_at(function: BatchFunction, points: Array) -> Array:
    """For points shaped (dimension, ...)."""
    return function(points.reshape(len(points), -1)).reshape(points.shape[1:])


def along_axes(function: BatchFunction, points: Array, steps: Array) -> tuple[Array, Array]:
    """The values one step down and one step up each axis, each shaped like `points`."""
    dimension, count = points.shape
    values = np.empty((2, dimension, count))
    chunk = max(1, _PROBE_ELEMENTS // (2 * points.size))
    for first in range(0, dimension, chunk):
        axes = np.arange(first, min(first + chunk, dimension))
        probes = np.tile(points[:, None, None, :], (1, 2, len(axes), 1))
        probes[axes, 0, axes - first] -= steps[axes]
        probes[axes, 1, axes - first] += steps[axes]
        values[:, axes] = values_at(function, probes)
    return values[0], values[1]


def widths(function: BatchFunction, points: Array) -> Array:
    """How far along each axis the function takes to change by 1/2 on both sides: a Gaussian's sd."""
    centre = function(points)
    enough = 0.5 + 1e-7 * np.abs(centre)
    low = np.log2(np.maximum(np.abs(points) * 2.0**-50, 2.0**-100))
    high = np.full(points.shape, 100.0)
    for _ in range(10):
        middle = (low + high) / 2
        down, up = along_axes(function, points, 2**middle)
        changed = ~(np.minimum(np.abs(down - centre), np.abs(up - centre)) < enough)
        low, high = np.where(changed, low, middle), np.where(changed, middle, high)
    return np.where(high < 100, 2**high, np.maximum(np.abs(points), 1))


def maximise(function: BatchFunction, starts: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Local maxima and their values, one per start, within the bounds."""
    lower, upper = lower[:, None], upper[:, None]
    points = np.clip(starts, lower, upper)
    values = function(points)
    for _ in range(5):  # each round takes the local scale afresh
        points, improved = _quasi_newton(function, points, values, lower, upper)
        settled = not (improved - values > 1e-6).any()
        values = improved
        if settled:
            break
    return points, values


def _quasi_newton(
    function: BatchFunction, points: Array, values: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """BFGS, with every step length of the line search tried in one call."""
    dimension, count = points.shape
    scale = widths(function, points)
    inverse = np.tile(np.eye(dimension), (count, 1, 1))
    starts = np.arange(count)

    def gradient_at(points: Array, values: Array) -> Array:
        step = np.maximum(1e-3 * scale, 1e-14 * np.abs(points))
        down, up = along_axes(function, points, step)
        behind, ahead = (values - down) / step, (up - values) / step
        derivative = np.where(np.isfinite(behind), (behind + ahead) / 2, np.maximum(ahead, 0))
        derivative = np.where(np.isfinite(ahead), derivative, np.minimum(behind, 0))
        blocked = ((points <= lower) & (derivative < 0)) | ((points >= upper) & (derivative > 0))
        return np.where(blocked | ~np.isfinite(derivative), 0, derivative * scale)

    gradient = gradient_at(points, values)
    inverse /= np.maximum(np.abs(gradient).max(axis=0), 1)[
        :, None, None
    ]  # or even the shortest step overshoots
    for _ in range(25 + 3 * dimension):
        direction = np.einsum("sij,js->is", inverse, gradient) * scale
        trials = points[:, None] + _LINE_STEPS[:, None] * np.nan_to_num(direction)[:, None]
        trials = np.clip(trials, lower[:, None], upper[:, None])
        trial_values = values_at(function, trials)
        best = trial_values.argmax(axis=0)
        gain = trial_values[best, starts] - values
        moved = np.where(gain > 0, trials[:, best, starts], points)
        values = np.where(gain > 0, trial_values[best, starts], values)
        step, points = (moved - points) / scale, moved
        if not (gain > 1e-10 + 1e-14 * np.abs(values)).any():
            break
        previous, gradient = gradient, gradient_at(points, values)
        inverse = _updated(inverse, step.T, (previous - gradient).T)
    return points, values


def _updated(inverse: Array, step: Array, change: Array) -> Array:
    curvature = (step * change).sum(axis=1)
    usable = np.isfinite(curvature) & (curvature > 1e-14)
    rho = np.where(usable, 1 / curvature, 0)[:, None]
    pulled = np.einsum("sij,sj->si", inverse, change) * rho
    lead = step * (rho * (1 + (change * pulled).sum(axis=1, keepdims=True)) / 2) - pulled
    half = np.nan_to_num(lead[:, :, None] * step[:, None, :])
    return np.asarray(inverse + half + half.swapaxes(1, 2))


def polish(
    function: BatchFunction, points: Array, scale: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """A random local search, for maxima on a kink or a curved edge, where gradients stall."""
    rng = np.random.default_rng(0)
    values = function(points)
    starts = np.arange(points.shape[1])
    radius = np.full(len(starts), 0.1)
    for _ in range(60):
        lengths = radius * 10 ** rng.uniform(-1.5, 0.7, (64, len(starts)))
        trials = points[:, None] + scale[:, None] * lengths * rng.standard_normal(
            (len(points), *lengths.shape)
        )
        trials = np.clip(trials, lower[:, None, None], upper[:, None, None])
        trial_values = values_at(function, trials)
        best = trial_values.argmax(axis=0)
        better = trial_values[best, starts] > values
        points = np.where(better, trials[:, best, starts], points)
        values = np.where(better, trial_values[best, starts], values)
        radius = np.where(better, np.sqrt(radius * 2 * lengths[best, starts]), radius / 3)
        if radius.max() < 1e-9:
            break
    return points, values


def line_maxima(function: BatchFunction, grid: Array, most: int = 40) -> Array:
    """The highest local maxima of a function of one variable, to the last digit, from a sorted grid."""
    values = np.concatenate([[-np.inf], function(grid[None]), [-np.inf]])
    # Flat stretches count once, so that rounding steps on a slope are not taken for maxima.
    firsts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    distinct = values[firsts]
    maxima = np.flatnonzero((distinct[1:-1] > distinct[:-2]) & (distinct[1:-1] > distinct[2:])) + 1
    maxima = maxima[np.argsort(-distinct[maxima], kind="stable")[:most]]
    if not len(maxima):
        return np.empty(0)
    left = grid[np.maximum(firsts[maxima] - 2, 0)]
    right = grid[np.minimum(firsts[maxima + 1] - 1, len(grid) - 1)]
    columns = np.arange(len(maxima))
    for _ in range(13):
        trials = np.linspace(left, right, 49)
        best = values_at(function, trials[None]).argmax(axis=0)
        left, right = trials[np.maximum(best - 1, 0), columns], trials[np.minimum(best + 1, 48), columns]
    return np.asarray(trials[best, columns])
