"""The Euclidean metric of Hamiltonian dynamics, whose mass matrix is dense or diagonal.

A dense matrix is held as a square array, and a diagonal one as a column.
"""

from typing import NamedTuple, Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import matrix_vector, placeholder
from sampler_cli.mcmc.state import Record, Shared

# Above this dimension a product with a dense matrix costs more than most gradients do.
_LARGEST_DENSE = 250


def times(matrix: Array, vectors: Array) -> Array:
    product: Array = matrix * vectors if matrix.shape[1] == 1 else matrix.dot(vectors)
    return product


def transposed(matrix: Array) -> Array:
    return matrix if matrix.shape[1] == 1 else matrix.T


def _is_dense(dimension: int) -> bool:
    return 1 < dimension <= _LARGEST_DENSE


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
        if _is_dense(len(root)):
            return cls.of_root(root if root.shape[1] > 1 else np.diagflat(root))
        return cls.of_root(np.linalg.norm(root, axis=1, keepdims=True))

    @property
    def is_dense(self) -> bool:
        return bool(self.root.shape[1] > 1)

    def whitened(self, vectors: Array) -> Array:
        return times(self.whitening, vectors)

    @property
    def arrays(self) -> list[Array]:
        """The values of `MetricInputs`, each one for all chains."""
        parts = (self.root, self.whitening, self.covariance)
        return [part[..., None] if self.is_dense else part for part in parts]


class MetricInputs(NamedTuple):
    """A metric in a graph, so that a loop is compiled once however often the metric changes."""

    root: Node
    whitening: Node
    covariance: Node

    @classmethod
    def of_dimension(cls, dimension: int) -> Self:
        shape = (dimension, dimension) if _is_dense(dimension) else (dimension,)
        return cls(placeholder(shape), placeholder(shape), placeholder(shape))

    def coloured(self, standard: Node) -> Node:
        return _product(self.root, standard)

    def whitened(self, vector: Node) -> Node:
        return _product(self.whitening, vector)

    def velocity(self, momentum: Node) -> Node:
        return _product(self.covariance, momentum)


def _product(matrix: Node, vector: Node) -> Node:
    return matrix_vector(matrix, vector) if len(matrix.shape) == 2 else matrix * vector


def conditional_root(root: Array, rows: Array) -> Array:
    """Return a root of the covariance of some rows given the others, from a root of the joint covariance."""
    return np.asarray(np.linalg.inv(np.linalg.qr(np.linalg.inv(root)[:, rows], mode="r")))
