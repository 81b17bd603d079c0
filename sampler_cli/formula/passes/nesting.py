"""Finds nested effects: sums such as a[school] + b[classroom], where each classroom lies in one school."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import product

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order


def enclosing(roots: Sequence[Node], effects: Collection[Node]) -> dict[Node, dict[Node, Array]]:
    """For each vector: those that it is nested in, and which of their elements holds each of its own."""
    found: dict[Node, dict[Node, Array]] = defaultdict(dict)
    added: dict[Node, dict[Node, Array]] = defaultdict(dict)  # a sum's vectors, and each row's element
    for node in in_order(roots):
        if len(node.shape) != 1:
            continue
        if node in effects:
            added[node] = {node: np.arange(node.size)}
        elif node.operation is ops.take:
            added[node] = {each: rows[node.parameters.key] for each, rows in added[node.arguments[0]].items()}
        elif node.operation is ops.add or node.operation is ops.subtract:
            left, right = (added[each] if each.shape == node.shape else {} for each in node.arguments)
            right = right if node.operation is ops.add else {}
            added[node] = left | right
            for pair in product(left.items(), right.items()):
                (outer, outer_rows), (inner, inner_rows) = sorted(pair, key=lambda term: term[0].size)
                holders = np.zeros(inner.size, np.intp)
                holders[inner_rows] = outer_rows
                if outer.size < inner.size and np.array_equal(holders[inner_rows], outer_rows):
                    found[inner][outer] = holders
    return found
