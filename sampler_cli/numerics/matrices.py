"""Products, Cholesky factors, solves and inverses of matrices that come in batches, on the last axis.

Small matrices go to NumPy as one stack. Large ones go one by one to LAPACK's routines for triangles, which
only SciPy has, and which then repay its import.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from typing import Any

import numpy as np

from sampler_cli.arrays import Array

LARGEST_SMALL = 32  # rows
_SINGULAR = 1e-13  # a smaller ratio of the extreme eigenvalues is lost in rounding


def _stacked(batch: Array) -> Array:
    return batch.transpose(2, 0, 1)


def _batched(stacked: Array) -> Array:
    return stacked.transpose(1, 2, 0)


def _each(function: Callable[[Array], Array], is_valid: Callable[[Array], Array], batch: Array) -> Array:
    """Applies a NumPy function to each matrix. One that it would refuse gives NaN."""
    stacked = _stacked(batch)
    try:
        results = function(stacked)
    except np.linalg.LinAlgError:
        valid = np.asarray(np.isfinite(stacked).all(axis=(1, 2)))
        valid[valid] = is_valid(stacked[valid])
        results = np.full(stacked.shape, np.nan)
        results[valid] = function(stacked[valid])
    return _batched(results)


@cache
def _lapack() -> tuple[Any, Callable[[], AbstractContextManager[Any]]]:
    """LAPACK, and a limit of one thread. SciPy's own BLAS may be loaded after the run has limited NumPy's."""
    from scipy.linalg import lapack
    from threadpoolctl import ThreadpoolController

    threads = ThreadpoolController()
    is_limited = all(library["num_threads"] == 1 for library in threads.info())
    return lapack, nullcontext if is_limited else partial(threads.limit, limits=1)


def _each_by_lapack(name: str, *batches: Array, **options: bool) -> Array:
    """Applies a routine for lower triangles to each matrix. One that it refuses gives NaN."""
    lapack, one_thread = _lapack()
    routine = getattr(lapack, name)
    results = []
    with one_thread():
        for index in range(max(batch.shape[-1] for batch in batches)):
            own = (batch[..., index % batch.shape[-1]] for batch in batches)
            result, failure = routine(*own, lower=True, **options)
            results.append(np.full_like(result, np.nan) if failure else result)
    return np.asarray(
        results[0][..., None] if len(results) == 1 else np.array([each.T for each in results]).T
    )


def _is_positive_definite(stacked: Array) -> Array:
    eigenvalues = np.linalg.eigvalsh(stacked)
    return np.asarray(eigenvalues[:, 0] > _SINGULAR * eigenvalues[:, -1])


def each_cholesky(batch: Array) -> Array:
    if len(batch) > LARGEST_SMALL:
        return _each_by_lapack("dpotrf", batch)
    factors = _each(np.linalg.cholesky, _is_positive_definite, batch)
    if np.isfinite(factors.sum()):
        return factors
    # LAPACK lets some infinite matrices pass, which `_each` would refuse beside a failing one.
    return np.where(np.isfinite(factors).all(axis=(0, 1)), factors, np.nan)


def each_inverse(batch: Array) -> Array:
    return _each(np.linalg.inv, lambda stacked: np.linalg.slogdet(stacked)[0] != 0, batch)


def each_product(left: Array, right: Array) -> Array:
    # BLAS needs each matrix in one piece. Given any other layout, NumPy would fall back on plain loops.
    first, second = (
        stacked if stacked[0].flags.forc else np.ascontiguousarray(stacked)
        for stacked in map(_stacked, (left, right))
    )
    return _batched(first @ second)


def each_triangular_solve(is_transposed: bool, factors: Array, right: Array) -> Array:
    """X such that L X = B, or Lᵀ X = B, for a Cholesky factor L. B is a vector or a matrix."""
    if right.ndim == 2:
        return each_triangular_solve(is_transposed, factors, right[:, None])[:, 0]
    if len(factors) > LARGEST_SMALL:
        return _each_by_lapack("dtrtrs", factors, right, trans=is_transposed)
    # An upper triangle needs no pivoting, so the general solver does plain back substitution on it.
    if is_transposed:
        return _back_substituted(factors.swapaxes(0, 1), right)
    return _back_substituted(factors[::-1, ::-1], right[::-1])[::-1]


def _back_substituted(upper: Array, right: Array) -> Array:
    try:
        return _batched(np.linalg.solve(_stacked(upper), _stacked(right)))
    except np.linalg.LinAlgError:  # only the factor of a matrix that has overflowed can be singular
        is_valid = np.isfinite(upper).all(axis=(0, 1)) & upper.diagonal().all(axis=1)
        stand_ins = np.where(is_valid, upper, np.eye(len(upper))[..., None])
        return np.where(is_valid, _batched(np.linalg.solve(_stacked(stand_ins), _stacked(right))), np.nan)


def each_cholesky_inverse(factors: Array) -> Array:
    """The inverse of L Lᵀ."""
    lower = _each_by_lapack("dpotri", factors)
    whole = np.add(lower, lower.swapaxes(0, 1), order="F")
    diagonal = np.arange(len(lower))
    whole[diagonal, diagonal] /= 2
    return np.asarray(whole)
