"""Resampling of weighted particles."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import logsumexp


def systematic(log_weights: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Resample within each row. Return positions in the flattened array, and each row's log mean weight."""
    rows, count = log_weights.shape
    totals = logsumexp(log_weights.T)
    cumulative = np.where(totals[:, None] > -np.inf, np.exp(log_weights - totals[:, None]), 1).cumsum(axis=1)
    edges = np.floor(count * (cumulative / cumulative[:, -1:]) + rng.random((rows, 1)))
    copies = np.diff(edges, axis=1, prepend=0)
    return np.repeat(np.arange(rows * count), copies.ravel().astype(np.intp)), totals - math.log(count)


def resampled(weights: Array, count: int, scheme: str, rng: np.random.Generator) -> Array:
    """Returns the indices of `count` points, resampled in proportion to their weights."""
    u = (np.arange(count) + rng.random()) / count if scheme == "systematic" else np.sort(rng.random(count))
    cumulative = np.cumsum(weights)
    return np.asarray(cumulative[: np.flatnonzero(weights)[-1]].searchsorted(u * cumulative[-1], "right"))
