"""Checks on the covariance and transition matrices that users type."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput


def _square(rows: Sequence[Sequence[float]] | Array, size: int) -> Array:
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InvalidInput(f"This matrix must have {size} rows of {size} numbers each.")
    return np.array(rows, float)


def cholesky(rows: Sequence[Sequence[float]] | Array, size: int) -> Array:
    covariance = _square(rows, size)
    if not np.allclose(covariance, covariance.T, rtol=1e-8, atol=0):
        raise InvalidInput("A covariance must be symmetric. Make entry (i, j) equal entry (j, i).")
    try:
        return np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InvalidInput(
            "A covariance must be positive definite. Make the variances positive and the correlations weaker."
        ) from None


def stochastic(rows: Sequence[Sequence[float]], size: int) -> Array:
    """Rows that miss 1 by no more than rounding to three decimals would are rescaled."""
    matrix = _square(rows, size)
    if (matrix < 0).any():
        raise InvalidInput("Probabilities cannot be negative.", (int(matrix.min(axis=1).argmin()),))
    tolerance = min(5e-4 * size, 0.005) + 1e-12
    sums = matrix.sum(axis=1)
    if (wrong := np.abs(sums - 1) > tolerance).any():
        by_columns = (np.abs(matrix.sum(axis=0) - 1) <= tolerance).all()
        fix = (
            "The columns do, so transpose the matrix."
            if by_columns
            else "Correct it; fractions such as 1/3 work."
        )
        row = int(wrong.argmax())
        raise InvalidInput(
            f"A row holds the chances of going from one state, so it must sum to 1, not {sums[row]:g}. {fix}",
            (row,),
        )
    return np.asarray(matrix / sums[:, None])
