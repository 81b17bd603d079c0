"""Columns as formulas see them."""

import numpy as np

from sampler_cli.data.columns import Column
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant, text_node


def node_of(column: Column, in_model: bool = True) -> Node:
    """A constant, or else a node that says why the column cannot be computed with.

    Only a model can impute gaps or define groups, so only there is that advised.
    """
    if column.problem:
        return text_node(column.problem, None, column.shape)
    if column.missing.any():
        gap = int(column.missing.argmax())
        problem = (
            f"'{column.name}' has a missing value at {column.place(gap)}. Fill it in, or remove that row."
        )
        if column.numbers is not None and in_model:
            problem += (
                f" To have it imputed, give the column a distribution, as in {column.name} ~ normal(m, s)."
            )
        return text_node(problem, None, (len(column.cells),), column.numbers)
    if column.numbers is not None:
        return constant(column.numbers)
    groups = f", or use it for groups, as in a[levels({column.name})] ~ normal(0, 1)" if in_model else ""
    problem = f"{column.why_not_numbers()} Correct it{groups}."
    return text_node(problem, np.array(column.cells), (len(column.cells),))
