"""Reduces a sum of squared residuals to a few rows for each group, by a QR factor of each group's rows.

Within a group, a[group] + b[group] * x is linear in a few numbers, however many groups there are. With
intercepts alone, what remains is each group's mean and one pooled sum of squares about those means.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import constant
from sampler_cli.formula.passes import linearity
from sampler_cli.formula.passes.linearity import Terms
from sampler_cli.formula.passes.rows import Groups, by_group, equal_rows

_ROUNDING = 4 * np.finfo(float).eps  # the share of a column that is left when it depends on the earlier ones


def _split(residuals: Node, most_shared: int) -> tuple[Terms, Terms]:
    """The terms whose unknowns vary by row, each with one column, and those that all rows share."""
    rows = residuals.size
    known: dict[Node, Terms] = {}
    for node in in_order([residuals], lambda node: node.arguments if node.shape == residuals.shape else ()):
        if node.shape == residuals.shape and node.value is None:
            is_by_group = node.operation is ops.take and node.arguments[0].size > most_shared
            terms = None if is_by_group else linearity.terms_of(node, known)
            fits = terms and sum(each.shape[1] for each in terms.values()) <= linearity.most_columns(rows)
            known[node] = terms if terms and fits else {node: np.ones((rows, 1))}
    terms = known[residuals]
    shared = {part: columns for part, columns in terms.items() if columns.shape[1] == part.size}
    return {part: column for part, column in terms.items() if part not in shared}, shared


def _eliminated(matrix: Array, pivots: int, groups: Groups) -> tuple[Array, Array]:
    """The first rows of each group's QR factor, shaped (pivots, groups, columns), and the columns left over.

    Modified Gram-Schmidt runs on all groups at once, and its triangle is as accurate as Householder's
    (Björck and Paige, 1992). It runs twice, so that a dependent column leaves no more than one rounding.
    """
    columns = matrix.T.copy()
    triangles = np.zeros((pivots, len(groups.first_rows), len(columns)))
    floors = [_ROUNDING * np.sqrt(groups.sums(column**2)) for column in columns[:pivots]]
    for pivot, floor in enumerate(floors):
        norms = np.sqrt(groups.sums(columns[pivot] ** 2))
        triangles[pivot, :, pivot] = np.where(norms > floor, norms, 0)
        unit = columns[pivot] / np.where(norms > floor, norms, np.inf)[groups.of_row]
        for later in 2 * list(range(pivot + 1, len(columns))):
            projections = groups.sums(unit * columns[later])
            columns[later] -= unit * projections[groups.of_row]
            triangles[pivot, :, later] += projections
    return triangles, columns[pivots:].T


def grouped_sum_of_squares(residuals: Node, scale: Node, most_shared: int) -> Node | None:
    """The sum of squares of residuals / scale, or None if grouping the rows would not help.

    A vector of up to `most_shared` elements does not divide rows into groups.
    """
    own, shared = _split(residuals, most_shared)
    if residuals in own or not (own or scale.shape):
        return None
    matrix = np.hstack([*own.values(), *shared.values()])
    groups = equal_rows([*own, scale], residuals.size)
    if groups is None or not linearity.can_be_squared(matrix):
        return None
    *unknowns, scale = by_group([*own, scale], groups)
    # What is left over can be pooled only if all groups have the same scale.
    triangles, left_over = _eliminated(matrix, matrix.shape[1] if scale.shape else len(own), groups)
    squares = linearity.reduced_squares(left_over, shared) if left_over.size else constant(0)
    for block in triangles:
        parts = [
            constant(column) * each for column, each in zip(block.T, unknowns, strict=False) if column.any()
        ]
        if block[:, len(own) :].any():
            parts.append(linearity.product(block[:, len(own) :], shared))
        if parts:
            reduced = sum(parts, constant(0))
            squares += vectors.total((reduced / scale if scale.shape else reduced) ** 2)
    return squares if scale.shape else squares / scale / scale
