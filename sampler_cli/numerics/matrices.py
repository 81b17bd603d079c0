"""Checks on matrices that users type."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput


def square(rows: Sequence[Sequence[float]] | Array, size: int) -> Array:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InvalidInput(f"This matrix must have {size} rows of {size} numbers each.")
    return np.array(rows, float)


def cholesky(rows: Sequence[Sequence[float]] | Array, size: int) -> Array:
    covariance = square(rows, size)
    if not np.allclose(covariance, covariance.T, rtol=1e-8, atol=0):
        raise InvalidInput("A covariance must be symmetric. Make entry (i, j) equal entry (j, i).")
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InvalidInput(
            "A covariance must be positive definite. Make the variances positive and the correlations weaker."
        ) from None
