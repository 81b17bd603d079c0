"""Errors by batch means, for statistics that come in large numbers: correlations and cell frequencies."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.result import Draws

BATCHES = 64  # enough to know a standard error to about 10%
MOST_CORRELATED = 50  # estimates, since the work grows with their square


def batch_edges(draws: Draws) -> Array:
    """Cut the draws, chain after chain, into batches that are nearly independent."""
    return np.linspace(0, draws.count, (draws.replicates or min(BATCHES, draws.count)) + 1).astype(int)


def correlations(rows: Sequence[Array], draws: Draws) -> tuple[Array, Array]:
    """The correlation matrix of some rows of values, and its standard errors."""
    weights = draws.weights
    if weights is not None and not weights.min() > 0:  # a quantity may be undefined where there is no mass
        rows = [row if np.isfinite(row).all() else np.where(weights > 0, row, 0) for row in rows]
    means = np.array([[row.mean() if weights is None else weights @ row] for row in rows])
    units = np.array([[np.ptp(row)] for row in rows])

    def products(part: slice) -> Array:
        centred = (np.stack([row[part] for row in rows]) - means) / units
        centred *= 1 if weights is None else np.sqrt(weights[part])
        return np.asarray(centred @ centred.T)

    scrambles = [slice(first, None, draws.scrambles) for first in range(min(draws.scrambles, draws.count))]
    batches = scrambles or [slice(*ends) for ends in pairwise(batch_edges(draws))]
    parts = np.stack([products(batch) for batch in batches])
    scale = np.sqrt(np.diagonal(parts.sum(axis=0)))
    parts /= np.outer(scale, scale)
    matrix = parts.sum(axis=0)
    variances = np.diagonal(parts, axis1=1, axis2=2)
    influence = parts - matrix * (variances[:, :, None] + variances[:, None, :]) / 2
    return np.clip(matrix, -1, 1), influence.std(axis=0) * len(parts) / math.sqrt(max(len(parts) - 1, 1))
