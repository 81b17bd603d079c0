"""Binds other rows to the data inputs of a model's unbound graph."""

from collections.abc import Mapping

from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order, substitute


def bind(root: Node, columns: Mapping[str, Node]) -> Node:
    """The root for new rows, given a node for each column that it reads row by row.

    A single number that was computed from the data, such as mean(x), keeps its fitted value. So do the levels
    that a column is looked up in. Unknowns then mean for the new rows what they meant for the old.
    """

    def varies_by_row(node: Node) -> bool:
        return node.fitted is not None and bool(node.shape)

    replacements = {}
    for node in in_order([root], lambda node: node.arguments if varies_by_row(node) else ()):
        if not varies_by_row(node):
            replacements[node] = node.bound
        elif node.operation is ops.DATA:
            if node.parameters not in columns:
                raise InvalidInput(f"The new rows have no column '{node.parameters}'. Add it.")
            replacements[node] = columns[node.parameters]
    return substitute([root], replacements)[0]
