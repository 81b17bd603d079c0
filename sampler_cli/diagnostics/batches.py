"""Errors by batch means, for statistics that come in large numbers: correlations and cell frequencies."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.result import Draws

BATCHES = 64
MOST_CORRELATED = 50


def batch_edges(draws: Draws) -> Array:
    """Cuts the draws, chain after chain, into stretches that are nearly independent."""
    return np.linspace(0, draws.count, (draws.replicates or min(BATCHES, draws.count)) + 1).astype(int)


def correlations(values: Array, draws: Draws) -> tuple[Array, Array]:
    """The matrix for rows of values, and its errors."""
    weights = draws.weights
    if weights is not None:
        values = np.where(weights > 0, values, 0)  # a quantity may be undefined where the target has no mass
    centred = values - np.average(values, axis=1, weights=weights)[:, None]
    centred /= np.abs(centred).max(axis=1, keepdims=True)
    if weights is not None:
        centred *= np.sqrt(weights)
    edges = batch_edges(draws)
    parts = np.stack([part @ part.T for part in np.split(centred, edges[1:-1], axis=1)])
    scale = np.sqrt(np.diagonal(parts.sum(axis=0)))
    parts /= np.outer(scale, scale)
    matrix = parts.sum(axis=0)
    variances = np.diagonal(parts, axis1=1, axis2=2)
    influence = parts - matrix * (variances[:, :, None] + variances[:, None, :]) / 2
    return np.clip(matrix, -1, 1), influence.std(axis=0) * len(parts) / math.sqrt(max(len(parts) - 1, 1))
