"""Finds the rows of a long vector that hold the same formula, so that each is computed once."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import constant

FEWEST_ROWS = 40  # below this, a call costs more than its rows do
_MOST_DISTINCT = 0.75  # as a share of the rows; any more would not repay the weighting


class Groups(NamedTuple):
    of_row: Array
    first_rows: Array

    def sums(self, column: Array | float) -> Array:
        return np.bincount(self.of_row, np.broadcast_to(column, self.of_row.shape))


def _sources(roots: Sequence[Node], shape: tuple[int, ...]) -> list[Node]:
    """The vectors from which the roots are computed row by row."""

    def parts(node: Node) -> tuple[Node, ...]:
        return node.arguments if node.shape == shape and isinstance(node.operation, ops.Elementwise) else ()

    return [node for node in in_order(roots, parts) if node.shape == shape and not parts(node)]


def _columns(source: Node) -> list[Array] | None:
    """The fixed numbers that decide each row's value. None if every row may differ."""
    if source.value is not None:
        return [source.value]
    if source.operation is ops.matrix_vector and (matrix := source.arguments[0].value) is not None:
        return list(matrix.T)
    if source.operation is ops.take:
        indices = [part for part in source.parameters.key if not isinstance(part, slice)]
        if len(indices) == len(source.arguments[0].shape):
            return [np.broadcast_to(index, source.shape) for index in indices]
    return None


def equal_rows(roots: Sequence[Node], rows: int) -> Groups | None:
    """Groups of rows in which the roots are equal at every point, if there are few enough to be of use."""
    of_row, first_rows = np.zeros(rows, np.intp), np.zeros(1, np.intp)
    # Indices come first, so that the groups are in the order of their levels.
    for source in sorted(_sources(roots, (rows,)), key=lambda node: node.operation is not ops.take):
        if (columns := _columns(source)) is None:
            return None
        for column in columns:
            bits = column.astype(float).view(np.int64)  # which tell 0 from -0
            if (bits != bits[first_rows][of_row]).any():
                codes = of_row * rows + np.unique(bits, return_inverse=True)[1]
                _, first_rows, of_row = np.unique(codes, return_index=True, return_inverse=True)
            if len(first_rows) > _MOST_DISTINCT * rows:
                return None
    return Groups(of_row, first_rows)


def by_group(roots: Sequence[Node], groups: Groups) -> list[Node]:
    """The roots that the groups were found for, with one row for each group."""
    sources = _sources(roots, groups.of_row.shape)
    return substitute(roots, {source: _on_rows(source, groups.first_rows) for source in sources})


def _on_rows(source: Node, kept: Array) -> Node:
    if source.value is not None:
        return constant(source.value[kept])
    first = source.arguments[0]
    if source.operation is ops.matrix_vector:
        return ops.matrix_vector(vectors.take(first, kept), source.arguments[1])
    key = [np.broadcast_to(part, source.shape)[kept] for part in source.parameters.key]
    is_whole = len(key) == 1 and np.array_equal(key[0], np.arange(first.size))
    return first if is_whole else vectors.take(first, *key)


class _Term(NamedTuple):
    coefficient: Array | float
    product: ops.Operation  # by which the coefficient is applied
    rest: Node


def _terms(root: Node) -> list[_Term]:
    terms, pending = [], [(1.0, root)]
    while pending:
        sign, node = pending.pop()
        match node.operation, node.arguments:
            case _ if node.value is not None:
                terms.append(_Term(sign * node.value, ops.multiply, constant(1)))
            case ((ops.add | ops.subtract), (first, last)) if node.shape:
                pending += [(sign if node.operation is ops.add else -sign, last), (sign, first)]
            case ops.negative, (first,):
                pending.append((-sign, first))
            case ((ops.multiply | ops.weighted), (first, last)) if first.value is not None:
                terms.append(_Term(sign * first.value, node.operation, last))
            case ops.multiply, (first, last) if last.value is not None:
                terms.append(_Term(sign * last.value, ops.multiply, first))
            case _:
                terms.append(_Term(sign, ops.multiply, node))
    return terms


def merged_total(root: Node) -> Node:
    """The sum of a log density's rows, with equal rows computed once.

    Rows may differ in a term's coefficient, which is added up. In an exponential family that is where the
    response is, so Bernoulli rows with equal predictors become one binomial row.
    """
    if len(root.shape) != 1 or root.size < FEWEST_ROWS:
        return vectors.total(root)
    inside, conditions = root, []
    while inside.operation is ops.where and inside.arguments[2].scalar == -np.inf:
        conditions.append(inside.arguments[0])
        inside = inside.arguments[1]
    terms = _terms(inside)
    varying = [*(term.rest for term in terms), *conditions]
    if (groups := equal_rows(varying, root.size)) is None:
        return vectors.total(root)
    merged, shorter = constant(0), by_group(varying, groups)
    for term, rest in zip(terms, shorter, strict=False):
        merged += term.product(constant(groups.sums(term.coefficient)), rest)
    for condition in shorter[len(terms) :]:
        merged = ops.where(condition, merged, -np.inf)
    return vectors.total(merged)
