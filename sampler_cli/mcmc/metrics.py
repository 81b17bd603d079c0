"""The Euclidean metric of Hamiltonian dynamics, whose mass matrix is dense or diagonal.

A dense matrix is held as a square array, and a diagonal one as a column.
"""

from typing import Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.state import Record, Shared

# Above this dimension a product with a dense matrix costs more than most gradients do.
_LARGEST_DENSE = 250


def times(matrix: Array, vectors: Array) -> Array:
    product: Array = matrix * vectors if matrix.shape[1] == 1 else matrix.dot(vectors)
    return product


def transposed(matrix: Array) -> Array:
    return matrix if matrix.shape[1] == 1 else matrix.T


def squared_norms(vectors: Array) -> Array:
    return np.asarray(np.add.reduce(vectors * vectors))


class Metric(Record):
    root: Shared  # a square root of `covariance`
    whitening: Shared  # the inverse of `root`
    covariance: Shared  # the inverse of the mass matrix

    @classmethod
    def of_root(cls, root: Array) -> Self:
        whitening = np.linalg.inv(root) if root.shape[1] > 1 else 1 / root
        return cls(root, whitening, times(root, transposed(root)))

    @classmethod
    def approximating(cls, root: Array) -> Self:
        """Return the metric for a dense root of a covariance. A large one is reduced to its diagonal."""
        return cls.of_root(
            root if len(root) <= _LARGEST_DENSE else np.linalg.norm(root, axis=1, keepdims=True)
        )

    @property
    def is_dense(self) -> bool:
        return bool(self.root.shape[1] > 1)

    def whitened(self, vectors: Array) -> Array:
        return times(self.whitening, vectors)


def conditional_root(root: Array, rows: Array) -> Array:
    """Return a root of the covariance of some rows given the others, from a root of the joint covariance."""
    return np.asarray(np.linalg.inv(np.linalg.qr(np.linalg.inv(root)[:, rows], mode="r")))
