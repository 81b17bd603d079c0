"""Products, inverses and Cholesky factors of matrices."""

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops.base import Operation, composite, constant
from sampler_cli.formula.ops.indexing import reshape, transpose
from sampler_cli.formula.ops.reductions import reduce_sum, same_shape
from sampler_cli.numerics import matrices


def _matrix_vector(matrix: Array, vector: Array) -> Array:
    if matrix.shape[-1] == 1:
        return np.asarray(np.dot(matrix[..., 0], vector))
    return np.asarray(np.einsum("ij...,j...->i...", matrix, vector))


def _matrix_vector_gradient(node: Node, position: int, adjoint: Node) -> Node:
    matrix, vector = node.arguments
    if position == 0:
        return reshape(adjoint, parameters=(node.size, 1)) * vector
    return matrix_product(adjoint, matrix)


matrix_vector = Operation(
    "matrix_vector",
    _matrix_vector,
    _matrix_vector_gradient,
    shape=lambda matrix, vector: matrix.shape[:1],
    smooth=True,
)


@composite
def matrix_product(left: Node, right: Node) -> Node:
    """NumPy's `@`, for vectors and matrices."""
    if not left.shape or not right.shape or left.shape[-1] != right.shape[0]:
        raise InvalidInput(
            f"Cannot multiply {describe_shape(left.shape)} by {describe_shape(right.shape)} with @. "
            "The inner lengths must be equal."
        )
    match left.shape, right.shape:
        case (_,), (_,):
            return reduce_sum(left * right)
        case (_,), (_, _):
            return matrix_vector(transpose(right), left)
        case (_, _), (_,):
            return matrix_vector(left, right)
        case (rows, inner), (_, columns):
            spread_left = reshape(transpose(left), parameters=(inner, rows, 1))
            return reduce_sum(spread_left * reshape(right, parameters=(inner, 1, columns)))
    raise InvalidInput("@ multiplies vectors and matrices only.")


def _sandwich(matrix: Node, middle: Node) -> Node:
    """Mᵀ A Mᵀ, of which the gradient of an inverse is made."""
    return matrix_product(matrix_product(transpose(matrix), middle), transpose(matrix))


def _cholesky_shape(matrix: Node) -> Shape:
    if len(matrix.shape) != 2 or matrix.shape != matrix.shape[::-1]:
        raise InvalidInput("cholesky needs a square matrix.")
    return matrix.shape


def _cholesky_gradient(factor: Node, position: int, adjoint: Node) -> Node:
    halved = np.tril(np.ones(factor.shape)) - np.eye(factor.shape[0]) / 2
    inner = matrix_product(transpose(factor), adjoint) * constant(halved)
    product = matrix_product(matrix_product(transpose(inverse(factor)), inner), inverse(factor))
    return (product + transpose(product)) / 2


inverse = Operation(
    "inverse",
    matrices.each_inverse,
    lambda node, _, adjoint: -_sandwich(node, adjoint),
    shape=same_shape,
    smooth=True,
)
cholesky = Operation(
    "cholesky",
    matrices.each_cholesky,
    _cholesky_gradient,
    shape=_cholesky_shape,
    in_formulas="matrix",
    smooth=True,
)
