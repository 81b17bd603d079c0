"""Computes only the rows of a long vector that are picked from it, by picking from its arguments instead."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order


def on_rows(root: Node, rows: Array) -> Node:
    """The same as root[rows]."""

    def has_rows(node: Node) -> bool:
        return len(node.shape) == len(root.shape) and node.shape[0] == root.shape[0]

    def parts(node: Node) -> Sequence[Node]:
        return list(filter(has_rows, node.arguments)) if isinstance(node.operation, ops.Elementwise) else ()

    picked: dict[Node, Node] = {}
    for node in in_order([root], parts):
        if parts(node):
            picked[node] = node.with_arguments(picked.get(each, each) for each in node.arguments)
        else:
            picked[node] = _of_source(node, rows)
    return picked[root]


def _of_source(node: Node, rows: Array) -> Node:
    if node.operation is ops.matrix_vector:
        return ops.matrix_vector(on_rows(node.arguments[0], rows), node.arguments[1])
    if node.operation is ops.take and len(node.shape) == 1:
        whole, key = node.arguments[0], node.parameters.key
        if len(key) == len(whole.shape) and not any(isinstance(part, slice) for part in key):
            return vectors.take(whole, *(np.broadcast_to(part, node.shape)[rows] for part in key))
    return vectors.take(node, rows)


def with_rows_picked_first(node: Node) -> Node:
    """If the node picks rows of a vector, it then costs only as much as those rows do."""
    if node.operation is not ops.take or len(node.arguments[0].shape) != 1:
        return node
    (rows,) = node.parameters.key
    return on_rows(node.arguments[0], rows) if isinstance(rows, np.ndarray) and rows.ndim == 1 else node
