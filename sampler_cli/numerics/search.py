"""Maximises a batched function from many starts at once, with no gradient and at any scale.

SciPy's optimisers take one start and one point per call; here every call is a whole batch. Functions
return -inf where they are undefined, and receive batches whose fastest axis runs over the starts.
"""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction

# Step lengths for the line search: dense near the Newton step, and geometric far from it.
_LINE_STEPS = np.concatenate([4.0 ** np.arange(-10, -1), [0.2, 0.5, 0.8, 1, 1.4, 2], 4.0 ** np.arange(1, 14)])
_PROBE_ELEMENTS = 1 << 21  # bounds the memory of one batch of probes, at 16 MB
_RESTARTS = 5  # of BFGS, each of which measures the local scale afresh
_CONVERGED = 1e-6  # a restart that gains less than this is the last
_WIDTH_HALVINGS = 10  # of a range of 200 octaves, which finds a width to within 15%
_POLISHING_ROUNDS = 60
_POLISHING_TRIALS = 64  # in each round
_MOST_LINE_MAXIMA = 40
# Each zoom narrows a bracket to two steps of a grid on it, so together they reach the last digit.
_ZOOMS = 13
_ZOOM_STEPS = 48


def values_at(function: BatchFunction, points: Array) -> Array:
    """Evaluates a batched function at points shaped (dimension, ...)."""
    return function(points.reshape(len(points), -1)).reshape(points.shape[1:])


def along_axes(function: BatchFunction, points: Array, steps: Array) -> tuple[Array, Array]:
    """Returns the values one step down and one step up each axis, each shaped like `points`."""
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
    """Returns the distance along each axis at which the function changes by 1/2 on both sides.

    At the mode of a Gaussian log density, that is the conditional standard deviation.
    """
    centre = function(points)
    enough = 0.5 + 1e-7 * np.abs(centre)
    low = np.log2(np.maximum(np.abs(points) * 2.0**-50, 2.0**-100))
    high = np.full(points.shape, 100.0)
    for _ in range(_WIDTH_HALVINGS):
        middle = (low + high) / 2
        down, up = along_axes(function, points, 2**middle)
        changed = ~(np.minimum(np.abs(down - centre), np.abs(up - centre)) < enough)
        low, high = np.where(changed, low, middle), np.where(changed, middle, high)
    return np.where(high < 100, 2**high, np.maximum(np.abs(points), 1))


def maximise(function: BatchFunction, starts: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Returns a local maximum within the bounds for each start, and the values there."""
    lower, upper = lower[:, None], upper[:, None]
    points = np.clip(starts, lower, upper)
    values = function(points)
    for _ in range(_RESTARTS):
        points, improved = _quasi_newton(function, points, values, lower, upper)
        settled = not (improved - values > _CONVERGED).any()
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
    inverse_hessian = np.tile(np.eye(dimension), (count, 1, 1))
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
    # Scaled down by a large gradient, or even the shortest step would overshoot.
    inverse_hessian /= np.maximum(np.abs(gradient).max(axis=0), 1)[:, None, None]
    for _ in range(25 + 3 * dimension):
        direction = np.einsum("sij,js->is", inverse_hessian, gradient) * scale
        trials = points[:, None] + _LINE_STEPS[:, None] * np.nan_to_num(direction)[:, None]
        trials = np.clip(trials, lower[:, None], upper[:, None])
        trial_values = values_at(function, trials)
        best = trial_values.argmax(axis=0)
        gain = trial_values[best, starts] - values
        moved = np.where(gain > 0, trials[:, best, starts], points)
        values = np.where(gain > 0, trial_values[best, starts], values)
        step = (moved - points) / scale
        points = moved
        if not (gain > 1e-10 + 1e-14 * np.abs(values)).any():
            break
        previous, gradient = gradient, gradient_at(points, values)
        inverse_hessian = _bfgs_update(inverse_hessian, step.T, (previous - gradient).T)
    return points, values


def _bfgs_update(inverse_hessian: Array, step: Array, change: Array) -> Array:
    curvature = (step * change).sum(axis=1)
    usable = np.isfinite(curvature) & (curvature > 1e-14)
    rho = np.where(usable, 1 / curvature, 0)[:, None]
    inverse_times_change = np.einsum("sij,sj->si", inverse_hessian, change) * rho
    lead = (
        step * (rho * (1 + (change * inverse_times_change).sum(axis=1, keepdims=True)) / 2)
        - inverse_times_change
    )
    half = np.nan_to_num(lead[:, :, None] * step[:, None, :])
    return np.asarray(inverse_hessian + half + half.swapaxes(1, 2))


def polish(
    function: BatchFunction, points: Array, scale: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Refines maxima by a random local search, for those on a kink or a curved edge, where BFGS stalls."""
    rng = np.random.default_rng(0)
    values = function(points)
    starts = np.arange(points.shape[1])
    radius = np.full(len(starts), 0.1)
    for _ in range(_POLISHING_ROUNDS):
        lengths = radius * 10 ** rng.uniform(-1.5, 0.7, (_POLISHING_TRIALS, len(starts)))
        directions = rng.standard_normal((len(points), *lengths.shape))
        trials = points[:, None] + scale[:, None] * lengths * directions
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


def line_maxima(function: BatchFunction, grid: Array) -> Array:
    """Returns the highest local maxima of a function of one variable, refined from a sorted grid."""
    values = np.concatenate([[-np.inf], function(grid[None]), [-np.inf]])
    # Flat stretches count once, so that rounding steps on a slope are not taken for maxima.
    firsts = np.flatnonzero(np.concatenate([[True], values[1:] != values[:-1]]))
    distinct = values[firsts]
    maxima = np.flatnonzero((distinct[1:-1] > distinct[:-2]) & (distinct[1:-1] > distinct[2:])) + 1
    maxima = maxima[np.argsort(-distinct[maxima], kind="stable")[:_MOST_LINE_MAXIMA]]
    if not len(maxima):
        return np.empty(0)
    left = grid[np.maximum(firsts[maxima] - 2, 0)]
    right = grid[np.minimum(firsts[maxima + 1] - 1, len(grid) - 1)]
    columns = np.arange(len(maxima))
    for _ in range(_ZOOMS):
        trials = np.linspace(left, right, _ZOOM_STEPS + 1)
        best = values_at(function, trials[None]).argmax(axis=0)
        left = trials[np.maximum(best - 1, 0), columns]
        right = trials[np.minimum(best + 1, _ZOOM_STEPS), columns]
    return np.asarray(trials[best, columns])
