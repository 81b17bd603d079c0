"""Inverts an increasing function by bisection, for many values at once."""

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.numerics.tails import first_positive_float

_LONGEST_TABLE = 100_000  # integers; a wider range is bisected instead of tabulated
_LARGEST_INTEGER = 1e18  # the search for a bracket gives up here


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
    return np.where(np.isnan(curve(high)), np.nan, high)


def by_table(curve: BatchFunction, values: Array, lowest: float) -> Array:
    """Does as `among_integers` for values that share one curve, by tabulating the curve once."""
    first, last = among_integers(curve, np.array([values.min(), values.max()]), np.full(2, lowest))
    if not last - first < _LONGEST_TABLE:
        return among_integers(curve, values, np.full(len(values), lowest))
    return np.asarray(
        first + curve(np.arange(first, last)).searchsorted(values)
        if last > first
        else np.full(len(values), first)
    )
