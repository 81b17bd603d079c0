"""The increments of Gaussian random-walk proposals, shaped (steps, dimension, chains).

They are drawn step by step, so a shorter run's increments begin a longer run's. Those of discrete variables
are rounded, which keeps the proposal symmetric.
"""

import numpy as np

from sampler_cli.arrays import Array


def is_diagonal(root: Array) -> bool:
    """Whether a covariance's root is given as a column of standard deviations."""
    return bool(root.shape[1] < len(root))


def scaled(root: Array, normals: Array) -> Array:
    return np.asarray(root * normals if is_diagonal(root) else root @ normals)


def independent_increments(
    sd: Array, discrete: Array, rng: np.random.Generator, steps: int, chains: int
) -> Array:
    increments = rng.standard_normal((steps, len(sd), chains))
    increments *= sd[:, None]
    return _rounded(increments, discrete)


def correlated_increments(
    root: Array, rows: Array, discrete: Array, rng: np.random.Generator, steps: int, chains: int
) -> Array:
    """Draw increments whose covariance on `rows` has the given root, and which are zero elsewhere."""
    increments = moving = scaled(root, rng.standard_normal((steps, len(rows), chains)))
    if len(rows) < len(discrete):
        increments = np.zeros((steps, len(discrete), chains))
        increments[:, rows] = moving
    return _rounded(increments, discrete)


def _rounded(increments: Array, discrete: Array) -> Array:
    if discrete.any():
        increments[:, discrete] = np.round(increments[:, discrete])
    return increments
