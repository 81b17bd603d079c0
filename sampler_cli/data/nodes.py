"""Columns as formulas see them."""

from dataclasses import replace

import numpy as np

from sampler_cli.data.columns import Column, numbers_in
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.levels import levels_of
from sampler_cli.formula.ops import constant, text_node


def node_of(column: Column, in_model: bool = True) -> Node:
    """A constant, or else a node that says why the column cannot be computed with.

    Only a model can impute gaps or define groups, so only there is that advised.
    """
    if column.problem:
        return text_node(column.problem, None, column.shape)
    if column.missing.any():
        problem = f"{column.first_gap()} Fill it in, or remove that row."
        if column.numbers is not None and in_model:
            problem += (
                f" To have it imputed, give the column a distribution, as in {column.name} ~ normal(m, s)."
            )
        return text_node(problem, None, (len(column.cells),), column.numbers)
    if column.numbers is not None:
        return _in_order(constant(column.numbers), column)
    groups = f", or use it for groups, as in a[levels({column.name})] ~ normal(0, 1)" if in_model else ""
    problem = f"{column.why_not_numbers()} Correct it{groups}."
    return _in_order(text_node(problem, np.array(column.cells), (len(column.cells),)), column)


def _in_order(node: Node, column: Column) -> Node:
    if column.order is None:
        return node
    numbers = None if column.numbers is None else numbers_in(column.order)
    return replace(node, categories=Levels(column.order, numbers))


def levels_as_written(node: Node, column: Column | None) -> Levels:
    """A column's levels, with numbers named as its cells are: yes, or 007."""
    levels = levels_of(node)
    if column is None or column.numbers is None or column.order is not None:
        return levels
    firsts = np.unique(column.numbers, return_index=True)[1]
    return levels._replace(names=tuple(column.cells[first] for first in firsts))
