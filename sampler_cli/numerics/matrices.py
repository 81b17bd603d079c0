"""Cholesky factors and inverses of matrices that come in batches."""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array

_SINGULAR = 1e-13  # a smaller ratio of the extreme eigenvalues is lost in rounding


def _each(function: Callable[[Array], Array], is_valid: Callable[[Array], Array], batch: Array) -> Array:
    """Applies a function to a batch of matrices on the last axis. One that it would refuse gives NaN."""
    stacked = np.moveaxis(batch, -1, 0)
    try:
        results = function(stacked)
    except np.linalg.LinAlgError:
        valid = np.asarray(np.isfinite(stacked).all(axis=(1, 2)))
        valid[valid] = is_valid(stacked[valid])
        results = np.full(stacked.shape, np.nan)
        results[valid] = function(stacked[valid])
    return np.moveaxis(results, 0, -1)


def _is_positive_definite(stacked: Array) -> Array:
    eigenvalues = np.linalg.eigvalsh(stacked)
    return np.asarray(eigenvalues[:, 0] > _SINGULAR * eigenvalues[:, -1])


def each_cholesky(batch: Array) -> Array:
    return _each(np.linalg.cholesky, _is_positive_definite, batch)


def each_inverse(batch: Array) -> Array:
    return _each(np.linalg.inv, lambda stacked: np.linalg.slogdet(stacked)[0] != 0, batch)
