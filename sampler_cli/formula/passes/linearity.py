"""Finds linear predictors, so that a model's cost need not grow with its columns, or even with its rows.

A long vector such as a + b * x + c[group] is a fixed matrix times a few unknowns, and becomes one product.
The sum of its squares, which is all that a normal likelihood needs, comes from the matrix's QR factor.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes.rows import FEWEST_ROWS

_MOST_COLUMNS = 64
_MOST_CELLS = 20_000_000  # 160 MB
_SHORT = 16  # elements. In b[0] + b[1] * x, so short a vector b is one term, and is not picked apart.
_COLUMNS_PER_STEP = 8  # of a matrix product, which take about as long as one elementwise operation
_MOST_SQUARED = 1e100  # with its reciprocal, far from where a sum of squares would overflow or underflow

# For each short node, the matrix that multiplies its elements. The constant 1 holds the offset.
Terms = dict[Node, Array]


def terms_of(node: Node, known: dict[Node, Terms]) -> Terms | None:
    """A long vector as a linear predictor, given those of its arguments that are. None if it is not one."""
    if not node.arguments:
        return None
    rows = node.size
    first, last = node.arguments[0], node.arguments[-1]

    def of(part: Node) -> Terms | None:
        return _argument_terms(part, rows, known)

    match node.operation:
        case ops.add | ops.subtract if (left := of(first)) and (right := of(last)):
            sign = 1 if node.operation is ops.add else -1
            return left | {part: left.get(part, 0) + sign * columns for part, columns in right.items()}
        case ops.negative if own := of(first):
            return {part: -columns for part, columns in own.items()}
        case ops.multiply | ops.divide:
            is_first_fixed = node.operation is ops.multiply and first.value is not None
            fixed, other = (first, last) if is_first_fixed else (last, first)
            if fixed.value is not None and (own := of(other)):
                return {part: node.function(columns, fixed.value[..., None]) for part, columns in own.items()}
        case ops.matrix_vector if first.value is not None and last.size <= _MOST_COLUMNS:
            return {last: first.value}
        case ops.take if len(first.shape) == 1 and first.size <= min(_MOST_COLUMNS, rows // 2):
            return {first: np.eye(first.size)[node.parameters.key]}
    return None


def _argument_terms(part: Node, rows: int, known: dict[Node, Terms]) -> Terms | None:
    if part.value is not None and np.isfinite(part.value).all():
        return {constant(1): np.broadcast_to(part.value, rows)[:, None].astype(float)}
    if part.shape or part.boolean:
        return known.get(part)
    if part.operation is ops.take:
        (whole,) = part.arguments
        if len(whole.shape) == 1 and whole.size <= _SHORT:
            return {whole: np.tile(np.eye(whole.size)[part.parameters.key], (rows, 1))}
    return {part: np.ones((rows, 1))}


def most_columns(rows: int) -> int:
    return min(_MOST_COLUMNS, rows // 2, _MOST_CELLS // rows)


def can_be_squared(columns: Array) -> bool:
    sizes = np.abs(columns).max(axis=0)
    return bool(np.all((sizes < _MOST_SQUARED) & ((sizes > 1 / _MOST_SQUARED) | (sizes == 0))))


def _width(terms: Terms) -> int:
    return sum(part.size for part in terms)


def product(matrix: Array, terms: Terms) -> Node:
    return ops.matrix_product(constant(matrix), vectors.concatenate(list(terms)))


def _predictors(root: Node) -> dict[Node, Terms]:
    """The outermost linear predictors under the root."""
    known: dict[Node, Terms] = {}
    for node in in_order([root]):
        if len(node.shape) == 1 and node.size >= FEWEST_ROWS and node.value is None:
            terms = terms_of(node, known)
            if terms and _width(terms) <= most_columns(node.size):
                known[node] = terms
    outermost = in_order([root], lambda node: () if node in known else node.arguments)
    return {node: known[node] for node in outermost if node in known}


def _matrix(terms: Terms) -> Array | None:
    matrix = np.hstack(list(terms.values()))
    return matrix if np.isfinite(matrix).all() else None


def reduced_squares(matrix: Array, terms: Terms) -> Node:
    """A predictor's sum of squares by QR, which unlike X'X keeps the digits of data far from zero."""
    return ops.reduce_sum(product(np.asarray(np.linalg.qr(matrix, mode="r")), terms) ** 2)


def sum_of_squares(node: Node) -> Node | None:
    if (terms := _predictors(node).get(node)) is None or (matrix := _matrix(terms)) is None:
        return None
    return reduced_squares(matrix, terms)


def predictors_as_products(root: Node) -> Node:
    """Replaces each linear predictor by a matrix product, where that is less work than its own steps."""
    products = {}
    for node, terms in _predictors(root).items():
        steps = sum(part.shape == node.shape and part.value is None for part in in_order([node]))
        if (
            steps > 2
            and _width(terms) <= _COLUMNS_PER_STEP * steps
            and (matrix := _matrix(terms)) is not None
        ):
            products[node] = product(matrix, terms)
    return substitute([root], products)[0]
