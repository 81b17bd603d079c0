"""The increments of Gaussian random-walk proposals, shaped (steps, dimension, chains).

They are drawn step by step, so a shorter run's increments begin a longer run's. Those of discrete variables
are rounded, which keeps the proposal symmetric.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.covariance_roots import times

# The best scale and acceptance rate for a Gaussian in many dimensions (Roberts, Gelman and Gilks, 1997).
OPTIMAL_SCALE = 2.38
OPTIMAL_ACCEPTANCE = 0.234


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
    increments = moving = times(root, rng.standard_normal((steps, len(rows), chains)))
    if len(rows) < len(discrete):
        increments = np.zeros((steps, len(discrete), chains))
        increments[:, rows] = moving
    return _rounded(increments, discrete)


def _rounded(increments: Array, discrete: Array) -> Array:
    if discrete.any():
        increments[:, discrete] = np.round(increments[:, discrete])
    return increments
