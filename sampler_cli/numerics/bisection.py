"""Inverts an increasing function for many values at once, by bisection or by safeguarded Newton steps."""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array, BatchFunction

_LONGEST_TABLE = 100_000  # integers; a wider range is bisected instead of tabulated
_LARGEST_INTEGER = 1e18  # beyond this, the search is among all floats
_HALVINGS = 56  # enough to narrow an octave to two neighbouring floats
_MOST_NEWTON_STEPS = 100  # enough for bisection alone
_NEWTON_TOLERANCE = 1e-15  # as a share of the first bracket


def first_positive_float(holds: Callable[[Array], Array], like: Array, highest: float = np.inf) -> Array:
    """The least positive float at which a monotone condition holds. Such floats sort as their bits do."""
    low = np.zeros(like.shape, np.int64)
    high = np.full(like.shape, highest).view(np.int64)
    for _ in range(63):  # one for each bit but the sign
        middle = low + (high - low) // 2
        reached = holds(middle.view(np.float64))
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return high.view(np.float64)


def among_reals(curve: BatchFunction, values: Array) -> Array:
    """Returns, for each value, the smallest float at which the curve reaches it."""
    negative = curve(np.zeros(len(values))) >= values
    sign = np.where(negative, -1.0, 1.0)
    return sign * first_positive_float(lambda size: (curve(sign * size) >= values) != negative, values)


def among_integers(curve: BatchFunction, values: Array, lowest: Array) -> Array:
    """Returns, for each value, the smallest integer from `lowest` up at which the curve reaches it."""
    low, high = lowest - 1, lowest
    while (short := (curve(high) < values) & (high < _LARGEST_INTEGER)).any():
        low, high = np.where(short, high, low), np.where(short, 4 * high - 3 * lowest + 3, high)
    for _ in range(int(np.log2(np.nanmax(high - low, initial=1))) + 1):
        middle = np.ceil((low + high) / 2)
        reached = curve(middle) >= values
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    at_end = curve(high)
    if (short := at_end < values).any():
        high = np.where(short, first_positive_float(lambda x: curve(x) >= values, values), high)
    return np.where(np.isnan(at_end), np.nan, high)


def by_table(curve: BatchFunction, values: Array, lowest: float) -> Array:
    """Does as `among_integers` for values that share one curve, by tabulating the curve once."""
    first, last = among_integers(curve, np.array([values.min(), values.max()]), np.full(2, lowest))
    if not (last - first < _LONGEST_TABLE and last < 2.0**53):
        return among_integers(curve, values, np.full(len(values), lowest))
    if last <= first:
        return np.full(len(values), first)
    return np.asarray(first + curve(np.arange(first, last)).searchsorted(values))


def steps_of(function: BatchFunction, grid: Array, most: int) -> Array:
    """Returns where any row of a step function changes within a sorted grid. Empty past `most` places."""
    values = function(grid)
    low, high, at_low, at_high = grid[:-1], grid[1:], values[:, :-1], values[:, 1:]
    for _ in range(_HALVINGS):
        changes = (at_low != at_high).any(axis=0)
        if not 0 < changes.sum() <= most:
            return np.empty(0)
        low, high, at_low, at_high = (each[..., changes] for each in (low, high, at_low, at_high))
        middle = (low + high) / 2
        at_middle = function(middle)
        low, high = np.append(low, middle), np.append(middle, high)
        at_low, at_high = np.hstack([at_low, at_middle]), np.hstack([at_middle, at_high])
    return np.asarray(high[(at_low != at_high).any(axis=0)])


def by_newton(
    curve: BatchFunction, derivative: BatchFunction, values: Array, low: Array, high: Array
) -> Array:
    """Returns where a smooth curve reaches each value. A step that would leave the bracket halves it."""
    tolerance = _NEWTON_TOLERANCE * (high - low)
    x = (low + high) / 2
    for _ in range(_MOST_NEWTON_STEPS):
        excess = curve(x) - values
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            following = x - excess / derivative(x)
        is_narrow = high - low <= tolerance + np.spacing(np.abs(x))
        is_found = (np.abs(excess) <= 4 * np.spacing(values)) | is_narrow | (following == x)
        if is_found.all():
            break
        is_inside = (low < following) & (following < high)
        x = np.where(is_found, x, np.where(is_inside, following, (low + high) / 2))
    return np.asarray(x)
