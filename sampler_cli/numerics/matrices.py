"""Cholesky factors and inverses of matrices that come in batches."""

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array


def _each(function: Callable[[Array], Array], is_fit: Callable[[Array], Array], batch: Array) -> Array:
    """For a batch on the last axis. A matrix that the function would refuse gives NaN."""
    stacked = np.moveaxis(batch, -1, 0)
    try:
        results = function(stacked)
    except np.linalg.LinAlgError:
        fit = np.asarray(np.isfinite(stacked).all(axis=(1, 2)))
        fit[fit] = is_fit(stacked[fit])
        results = np.full(stacked.shape, np.nan)
        results[fit] = function(stacked[fit])
    return np.moveaxis(results, 0, -1)


def _is_positive_definite(stacked: Array) -> Array:
    eigenvalues = np.linalg.eigvalsh(stacked)
    return np.asarray(eigenvalues[:, 0] > 1e-13 * eigenvalues[:, -1])


def each_cholesky(batch: Array) -> Array:
    return _each(np.linalg.cholesky, _is_positive_definite, batch)


def each_inverse(batch: Array) -> Array:
    return _each(np.linalg.inv, lambda stacked: np.linalg.slogdet(stacked)[0] != 0, batch)
