"""Inverts a smooth increasing function by Newton's method, for many values at once."""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction

_MOST_STEPS = 100  # enough for bisection alone
_TOLERANCE = 1e-15  # as a share of the first bracket


def by_newton(curve: BatchFunction, slope: BatchFunction, values: Array, low: Array, high: Array) -> Array:
    """Where the curve reaches each value, within its bracket. A step that would leave it is a bisection."""
    tolerance = _TOLERANCE * (high - low)
    x = (low + high) / 2
    for _ in range(_MOST_STEPS):
        excess = curve(x) - values
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        is_found = (np.abs(excess) <= 4 * np.spacing(values)) | (
            high - low <= tolerance + np.spacing(np.abs(x))
        )
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            following = x - excess / slope(x)
        if (is_found := is_found | (following == x)).all():
            break
        x = np.where(
            is_found, x, np.where((low < following) & (following < high), following, (low + high) / 2)
        )
    return np.asarray(x)
