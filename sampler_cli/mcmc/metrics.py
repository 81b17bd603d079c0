"""The Euclidean metric of Hamiltonian dynamics: dense, diagonal, or diagonal plus low rank.

A dense matrix is held as a square array, and a diagonal one as a column. The low-rank part stretches space
along a few orthonormal axes U, so that the whole root of the covariance is `root` (I + U (stretches - 1) Uᵀ).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import matrix_product, matrix_vector, placeholder
from sampler_cli.mcmc.state import Record, Role, Shared
from sampler_cli.numerics.covariance_roots import dense, inverse, is_diagonal, times, transposed

# A product with the metric may take this many multiplications for each number that the density computes.
# It then takes about as long as the gradient does.
_MULTIPLICATIONS_PER_WORK = 2
_ALWAYS_DENSE = 32  # up to here a dense product costs no more than the rest of a leapfrog step
_LARGEST_DENSE = 250  # a burn-in has too few draws to learn a larger matrix
_RANK_RANGE = (8, 32)
# Beyond this, a stretch and its inverse would no longer cancel to about eight digits.
_LARGEST_STRETCH = 1e4


def affordable_rank(dimension: int, work: int) -> int | None:
    """Return the rank of the metric for a density that costs `work`, or None if it can be dense."""
    allowed = _MULTIPLICATIONS_PER_WORK * work
    if dimension <= _ALWAYS_DENSE or (dimension <= _LARGEST_DENSE and dimension**2 <= allowed):
        return None
    return int(np.clip(allowed // (2 * dimension), *_RANK_RANGE))


class Metric(Record):
    root: Shared  # a square root of `covariance`
    whitening: Shared  # the inverse of `root`
    covariance: Shared  # the inverse of the mass matrix, but for the low-rank part
    axes: Annotated[Array | None, Role.SHARED] = None  # as columns, of which those not in use are zero
    stretches: Annotated[Array | None, Role.SHARED] = None  # a column

    @classmethod
    def of_root(cls, root: Array) -> Self:
        return cls(root, inverse(root), times(root, transposed(root)))

    @classmethod
    def low_rank(cls, scales: Array, axes: Array, stretches: Array, rank: int) -> Self:
        """Return the metric that keeps the `rank` strongest of these stretches, whether up or down."""
        stretches = np.clip(stretches, 1 / _LARGEST_STRETCH, _LARGEST_STRETCH)
        kept = np.argsort(-np.abs(np.log(stretches)), kind="stable")[:rank]
        unused = (0, rank - len(kept))
        return replace(
            cls.of_root(scales),
            axes=np.ascontiguousarray(np.pad(axes[:, kept], ((0, 0), unused))),
            stretches=np.pad(stretches[kept], unused, constant_values=1)[:, None],
        )

    @classmethod
    def approximating(cls, root: Array, rank: int | None = None) -> Self:
        """Return a metric of this rank, or a dense one, for a dense or diagonal root of a covariance."""
        if rank is None:
            return cls.of_root(dense(root))
        if is_diagonal(root):
            return cls.low_rank(root, np.empty((len(root), 0)), np.empty(0), rank)
        scales = np.sqrt(np.linalg.norm(root, axis=1) / np.linalg.norm(np.linalg.inv(root), axis=0))[:, None]
        axes, stretches, _ = np.linalg.svd(root / scales)
        return cls.low_rank(scales, axes, stretches, rank)

    @property
    def is_dense(self) -> bool:
        return not is_diagonal(self.root)

    @property
    def rank(self) -> int | None:
        """That of the low-rank part, which is 0 for a diagonal metric. None for a dense one."""
        if self.axes is None:
            return None if self.is_dense or len(self.root) == 1 else 0
        return int(self.axes.shape[1])

    @property
    def kind(self) -> str:
        return "low_rank" if self.rank else "dense" if self.is_dense else "diagonal"

    def _stretched(self, vectors: Array, power: int) -> Array:
        if self.axes is None or self.stretches is None or (self.stretches == 1).all():
            return vectors
        return np.asarray(vectors + self.axes @ ((self.stretches**power - 1) * (self.axes.T @ vectors)))

    def coloured(self, standard: Array) -> Array:
        return times(self.root, self._stretched(standard, 1))

    def whitened(self, vectors: Array) -> Array:
        return self._stretched(times(self.whitening, vectors), -1)

    def whitened_gradient(self, gradients: Array) -> Array:
        """Return the gradients with respect to the whitened coordinates."""
        return self._stretched(times(transposed(self.root), gradients), 1)

    @property
    def arrays(self) -> list[Array]:
        """The values of `MetricInputs`, each one for all chains."""
        parts = (self.root, self.whitening, self.covariance)
        if self.axes is None or self.stretches is None:
            return [part[..., None] if self.is_dense else part for part in parts]
        return [*parts, self.axes[..., None], self.stretches]


@dataclass(frozen=True)
class MetricInputs:
    """A metric in a graph, so that a loop is compiled once however often the metric changes."""

    root: Node
    whitening: Node
    covariance: Node
    axes: Node | None = None
    stretches: Node | None = None

    @classmethod
    def of_rank(cls, dimension: int, rank: int | None) -> Self:
        shape = (dimension, dimension) if rank is None and dimension > 1 else (dimension,)
        low_rank = [(dimension, rank), (rank,)] if rank else []
        return cls(*map(placeholder, [shape, shape, shape, *low_rank]))

    def __iter__(self) -> Iterator[Node]:
        return (node for node in vars(self).values() if node is not None)

    def _stretched(self, vector: Node, power: int) -> Node:
        if self.axes is None or self.stretches is None:
            return vector
        factors = 1 / self.stretches if power == -1 else self.stretches**power
        return vector + matrix_vector(self.axes, (factors - 1) * matrix_product(vector, self.axes))

    def coloured(self, standard: Node) -> Node:
        return _product(self.root, self._stretched(standard, 1))

    def whitened(self, vector: Node) -> Node:
        return self._stretched(_product(self.whitening, vector), -1)

    def whitened_gradient(self, gradient: Node) -> Node:
        is_dense = len(self.root.shape) == 2
        return self._stretched(matrix_product(gradient, self.root) if is_dense else self.root * gradient, 1)

    def velocity(self, momentum: Node) -> Node:
        if self.axes is None:
            return _product(self.covariance, momentum)
        return self.root * self._stretched(self.root * momentum, 2)


def _product(matrix: Node, vector: Node) -> Node:
    return matrix_vector(matrix, vector) if len(matrix.shape) == 2 else matrix * vector


def conditional_root(root: Array, rows: Array) -> Array:
    """Return a root of the covariance of some rows given the others, from a root of the joint covariance."""
    return np.asarray(np.linalg.inv(np.linalg.qr(np.linalg.inv(root)[:, rows], mode="r")))
