"""Products, Cholesky factors, triangular solves and inverses of matrices."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops.base import Operation, composite, constant, if_all_are
from sampler_cli.formula.ops.indexing import reshape, transpose
from sampler_cli.formula.ops.reductions import reduce_sum, same_shape
from sampler_cli.numerics import matrices


@dataclass(frozen=True, eq=False, repr=False)
class MatrixOperation(Operation):
    """Its work far exceeds the size of its result. `products` counts it, from the arguments."""

    products: Callable[..., int] = field(kw_only=True)

    def cost(self, node: Node) -> int:
        return max(self.products(*node.arguments), node.size)


def _cube(matrix: Node) -> int:
    return matrix.size * matrix.shape[0]


def _matrix_vector(matrix: Array, vector: Array) -> Array:
    if matrix.shape[-1] == 1:
        return np.asarray(np.dot(matrix[..., 0], vector))
    return np.asarray(np.einsum("ij...,j...->i...", matrix, vector))


def _times_transposed(left: Node, right: Node) -> Node:
    """A Bᵀ, which for vectors is their outer product."""
    if len(left.shape) == 1:
        return reshape(left, parameters=(left.size, 1)) * right
    return matrix_matrix(left, transpose(right))


def _matrix_vector_gradient(node: Node, position: int, adjoint: Node) -> Node:
    matrix, vector = node.arguments
    return matrix_product(adjoint, matrix) if position else _times_transposed(adjoint, vector)


def _matrix_matrix_gradient(node: Node, position: int, adjoint: Node) -> Node:
    left, right = node.arguments
    return matrix_matrix(transpose(left), adjoint) if position else _times_transposed(adjoint, right)


matrix_vector = MatrixOperation(
    "matrix_vector",
    _matrix_vector,
    _matrix_vector_gradient,
    shape=lambda matrix, vector: matrix.shape[:1],
    smooth=True,
    products=lambda matrix, vector: matrix.size,
)
matrix_matrix: Operation = MatrixOperation(
    "matrix_matrix",
    matrices.each_product,
    _matrix_matrix_gradient,
    shape=lambda left, right: (left.shape[0], right.shape[1]),
    smooth=True,
    nonnegative=if_all_are,
    products=lambda left, right: left.size * right.shape[1],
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
        case (_, _), (_, _):
            return matrix_matrix(left, right)
    raise InvalidInput("@ multiplies vectors and matrices only.")


def _sandwich(matrix: Node, middle: Node) -> Node:
    """Mᵀ A Mᵀ, of which the gradient of an inverse is made."""
    return matrix_product(matrix_product(transpose(matrix), middle), transpose(matrix))


def _cholesky_shape(matrix: Node) -> Shape:
    if len(matrix.shape) != 2 or matrix.shape != matrix.shape[::-1]:
        raise InvalidInput("cholesky needs a square matrix.")
    return matrix.shape


def solve_lower(factor: Node, right: Node) -> Node:
    """L⁻¹ B, for a Cholesky factor L and a vector or matrix B."""
    return triangular_solve(factor, right, parameters=False)


def solve_upper(factor: Node, right: Node) -> Node:
    """L⁻ᵀ B."""
    return triangular_solve(factor, right, parameters=True)


def _lower_triangle(matrix: Node, diagonal: float = 1) -> Node:
    return matrix * constant(np.tri(matrix.shape[0], k=-1) + diagonal * np.eye(matrix.shape[0]))


def _cholesky_gradient(factor: Node, position: int, adjoint: Node) -> Node:
    """By two solves (Murray, 2016)."""
    inner = _lower_triangle(matrix_matrix(transpose(factor), adjoint), diagonal=0.5)
    product = solve_upper(factor, transpose(solve_upper(factor, inner)))
    return (product + transpose(product)) / 2


def _solve_gradient(solution: Node, position: int, adjoint: Node) -> Node:
    in_right = triangular_solve(solution.arguments[0], adjoint, parameters=not solution.parameters)
    if position:
        return in_right
    pair = (solution, in_right) if solution.parameters else (in_right, solution)
    return -_lower_triangle(_times_transposed(*pair))


def _solved_once(is_transposed: bool, factor: Node, right: Node) -> Node | None:
    """A fixed factor is solved for the unit vectors when the graph is built, which leaves one product."""
    if factor.value is None or right.value is not None:
        return None
    units = constant(np.eye(factor.shape[0]))
    return matrix_product(triangular_solve(factor, units, parameters=is_transposed), right)


def _small_cholesky_inverse(factor: Node) -> Node | None:
    if (size := factor.shape[0]) > matrices.LARGEST_SMALL:
        return None
    return solve_upper(factor, solve_lower(factor, constant(np.eye(size))))


def _cholesky_inverse_gradient(node: Node, position: int, adjoint: Node) -> Node:
    return -_lower_triangle(matrix_matrix(_sandwich(node, adjoint + transpose(adjoint)), node.arguments[0]))


inverse = MatrixOperation(
    "inverse",
    matrices.each_inverse,
    lambda node, _, adjoint: -_sandwich(node, adjoint),
    shape=same_shape,
    smooth=True,
    products=_cube,
)
cholesky = MatrixOperation(
    "cholesky",
    matrices.each_cholesky,
    _cholesky_gradient,
    shape=_cholesky_shape,
    in_formulas="matrix",
    smooth=True,
    products=lambda matrix: _cube(matrix) // 6,
)
# Its parameter says whether the factor is transposed.
triangular_solve: Operation = MatrixOperation(
    "triangular_solve",
    matrices.each_triangular_solve,
    _solve_gradient,
    shape=lambda is_transposed, factor, right: right.shape,
    smooth=True,
    simplify=_solved_once,
    products=lambda factor, right: factor.shape[0] * right.size // 2,
)
# The inverse of a matrix, from its Cholesky factor. It is the gradient of the log determinant.
cholesky_inverse = MatrixOperation(
    "cholesky_inverse",
    matrices.each_cholesky_inverse,
    _cholesky_inverse_gradient,
    shape=same_shape,
    smooth=True,
    simplify=_small_cholesky_inverse,
    products=lambda factor: _cube(factor) // 3,
)


def _normal_gradient(node: Node, position: int, adjoint: Node) -> Node | None:
    if not position:
        return None
    _, covariance, residuals = node.arguments
    factor = cholesky(covariance)
    solved = solve_upper(factor, solve_lower(factor, residuals))
    if position == 2:
        return -(solved * adjoint)
    weight = reduce_sum(adjoint) if adjoint.shape else adjoint
    return (_times_transposed(solved * adjoint, solved) - weight * cholesky_inverse(factor)) / 2


# Takes the log density, the covariance, and the residuals with a column for each draw. It passes the first
# on, and has the gradient in closed form, at a sixth of the work of going back through the Cholesky factor.
multivariate_normal_log_density = Operation(
    "multivariate_normal_log_density",
    lambda log_density, covariance, residuals: log_density,
    _normal_gradient,
    shape=lambda log_density, covariance, residuals: log_density.shape,
    smooth=True,
    simplify=lambda log_density, covariance, residuals: None if covariance.value is None else log_density,
)
