"""Square roots of covariance matrices. A dense root is a square array, and a diagonal one is a column."""

import numpy as np

from sampler_cli.arrays import Array


def is_diagonal(root: Array) -> bool:
    return bool(root.shape[-1] == 1)


def times(root: Array, vectors: Array) -> Array:
    """The product with each column of `vectors`, which may be a stack of matrices."""
    product: Array = root * vectors if is_diagonal(root) else root @ vectors
    return product


def transposed(root: Array) -> Array:
    return root if is_diagonal(root) else root.T


def inverse(root: Array) -> Array:
    return np.asarray(1 / root if is_diagonal(root) else np.linalg.inv(root))


def log_determinant(root: Array) -> float:
    return float(np.log(np.abs(root)).sum() if is_diagonal(root) else np.linalg.slogdet(root)[1])


def dense(root: Array) -> Array:
    return np.diag(root[:, 0]) if is_diagonal(root) else root
