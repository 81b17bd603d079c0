"""Correlation matrices: their transform, and the prior of Lewandowski, Kurowicka and Joe (2009).

Both go through partial correlations, which are free between -1 and 1. The one in row i and column j < i is
that of variables i and j, given those before j.
"""

import math
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import COUNT, POSITIVE, Distribution, parameter
from sampler_cli.distributions.bounded import Beta
from sampler_cli.distributions.constraints import Constraint, Transformed
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import constant, exp, log, log1p, softplus, where
from sampler_cli.formula.vectors import take, total

_ROUNDING = 1e-8  # by which a matrix may miss its symmetry and its unit diagonal
_LEAST_LOG_VARIANCE = -30  # of one variable given those before it; below this the matrix rounds to singular
_LARGEST_SIZE = 200


def log_diagonal(factor: Node) -> Node:
    diagonal = np.arange(factor.shape[0])
    return log(take(factor, diagonal, diagonal))


def is_correlation(matrix: Node) -> Node:
    """Whether it is symmetric with a unit diagonal.

    A Cholesky factor tells whether it is positive definite.
    """
    ideal = where(constant(np.eye(matrix.shape[0], dtype=bool)), 1, ops.transpose(matrix))
    return vectors.reduce_all(ops.reduce_max, ops.absolute(matrix - ideal)) < _ROUNDING


def _from_lower(values: Node, size: int, diagonal: float, is_symmetric: bool = False) -> Node:
    """A matrix with these values below its diagonal, row by row."""
    places = np.where(np.eye(size, dtype=bool), values.size, values.size + 1)
    places[np.tril_indices(size, -1)] = np.arange(values.size)
    places = np.minimum(places, places.T) if is_symmetric else places
    return take(vectors.concatenate([values, constant([diagonal, 0])]), places)


def _log_conditional_variances(log_unexplained: Node, size: int) -> Node:
    """The log variance of variable i given those before j, from log(1 - z²) for each partial correlation."""
    return ops.matrix_product(_from_lower(log_unexplained, size, 0), constant(np.tri(size, k=-1).T))


def _factor(partials: Node, log_unexplained: Node, size: int) -> Node:
    return _from_lower(partials, size, 1) * exp(_log_conditional_variances(log_unexplained, size) / 2)


def _matrix(factor: Node) -> Node:
    """Exactly symmetric, with exactly 1 on its diagonal."""
    size = factor.shape[0]
    product = ops.matrix_product(factor, ops.transpose(factor))
    return _from_lower(take(product, *np.tril_indices(size, -1)), size, 1, is_symmetric=True)


def _log_unexplained(unconstrained: Node) -> Node:
    """log(1 - z²) for the partial correlations z = tanh(unconstrained)."""
    return math.log(4) - 2 * unconstrained - 2 * softplus(-2 * unconstrained)


def _arctanh(x: Node) -> Node:
    return (log1p(x) - log1p(-x)) / 2


class Correlation(Constraint):
    """Held as the inverse hyperbolic tangents of its partial correlations."""

    name = "correlation matrices"
    is_elementwise = False
    has_volume = False

    def unconstrained_shape(self, shape: Shape) -> Shape:
        return (math.comb(shape[0], 2),)

    def free_positions(self, shape: Shape) -> Array:
        rows, columns = np.tril_indices(shape[0], -1)
        return np.asarray(columns * shape[0] + rows)

    def fixed(self, shape: Shape) -> Array:
        return np.eye(shape[0], dtype=bool).ravel()

    def redundant(self, shape: Shape) -> Array:
        return np.tri(shape[0], dtype=bool).ravel()

    def shortcuts(self, unconstrained: Node, value: Node) -> dict[Node, Node]:
        factor = _factor(ops.tanh(unconstrained), _log_unexplained(unconstrained), value.shape[0])
        return {ops.cholesky(value): factor, is_correlation(value): constant(True)}

    def transform(self, unconstrained: Node, value: Node) -> Transformed:
        size = value.shape[0]
        below = np.tril_indices(size, -1)
        log_unexplained = _log_unexplained(unconstrained)
        is_inside = (
            vectors.reduce_all(ops.reduce_min, _log_conditional_variances(log_unexplained, size))
            > _LEAST_LOG_VARIANCE
        )
        log_jacobian = where(is_inside, total(constant((size - below[1]) / 2) * log_unexplained), -math.inf)
        factor = ops.cholesky(value)
        variances = ops.matrix_product(factor**2, constant(np.tri(size)))
        inverse = _arctanh(take(factor, *below) / ops.sqrt(take(variances, *below)))
        return Transformed(
            _matrix(_factor(ops.tanh(unconstrained), log_unexplained, size)), log_jacobian, inverse
        )

    def conditional_transform(self, unconstrained: Node, value: Node, positions: Array) -> Transformed:
        """One correlation moves with its mirror image. The density keeps the matrix positive definite."""
        is_own = (np.arange(value.size) == positions[0]).reshape(value.shape)
        moved = where(constant(is_own | is_own.T), ops.tanh(unconstrained), value)
        is_inside = total(log_diagonal(ops.cholesky(moved))) > -math.inf
        log_jacobian = where(is_inside, _log_unexplained(unconstrained), -math.inf)
        return Transformed(moved, log_jacobian, _arctanh(vectors.elements_of(value, positions)))


@dataclass
class Lkj(Distribution):
    name = "lkj"
    size: Node = parameter(COUNT)
    eta: Node = parameter(POSITIVE, 1)

    def __post_init__(self) -> None:
        if self.size.scalar is None or not 2 <= self.size.scalar <= _LARGEST_SIZE or self.eta.shape:
            raise InvalidInput(
                f"In lkj(size, eta), size is the fixed number of rows, from 2 to {_LARGEST_SIZE}, and eta is"
                " one number."
            )
        self._rows = int(self.size.scalar)
        # Each partial correlation has a symmetric beta distribution, whose shape depends on its column.
        self._shapes = self.eta + constant((self._rows - 2 - np.tril_indices(self._rows, -1)[1]) / 2)

    @property
    def shape(self) -> Shape:
        return self._rows, self._rows

    @property
    def support(self) -> tuple[Operand, Operand]:
        return -1, 1

    @property
    def constraint(self) -> Constraint:
        return Correlation(*self.bounds)

    def log_density(self, x: Node) -> Node:
        log_determinant = 2 * total(log_diagonal(ops.cholesky(x)))
        logs = (self.eta - 1) * log_determinant - total(ops.log_beta(0.5, self._shapes))
        return where(is_correlation(x) & (log_determinant > -math.inf), logs, -math.inf)

    @property
    def uniforms(self) -> int:
        return self._shapes.size

    def from_uniforms(self, u: Node) -> Node:
        share = Beta(self._shapes, self._shapes).quantile(u)
        return _matrix(_factor(2 * share - 1, log(4 * share * (1 - share)), self._rows))
