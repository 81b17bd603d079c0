"""Operations along the first axis: reductions, cumulative sums and sorting."""

import numpy as np

from sampler_cli.arrays import Shape
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops.arithmetic import weighted
from sampler_cli.formula.ops.base import (
    PIECEWISE_CONSTANT,
    Multiply,
    Operation,
    Reduction,
    always,
    if_all_are,
)
from sampler_cli.formula.ops.gathering import gather
from sampler_cli.formula.ops.indexing import Subscript, take
from sampler_cli.formula.ops.logic import equal, where
from sampler_cli.formula.ops.powers import exp
from sampler_cli.numerics import logspace


class _Sum(Reduction):
    """Every element gets the same adjoint, so it is never broadcast."""

    def pullback(self, node: Node, position: int, adjoint: Node, multiply: Multiply) -> Node:
        return adjoint


def _product_gradient(node: Node, position: int, adjoint: Node) -> Node:
    """The product of the other elements, without dividing by zero."""
    zero = equal(node.arguments[0], 0)
    others = where(zero, 1, node.arguments[0])
    return where(equal(reduce_sum(zero), zero), adjoint * reduce_prod(others) / others, 0)


def _extreme_gradient(node: Node, position: int, adjoint: Node) -> Node:
    ties = equal(node.arguments[0], node)
    return where(ties, adjoint / reduce_sum(ties), 0)


reduce_sum = _Sum(
    "sum",
    lambda values: values[0] + values[1] if len(values) == 2 else np.add.reduce(values),
    lambda node, _, adjoint: adjoint,
    smooth=True,
    nonnegative=if_all_are,
)
reduce_prod = Reduction("prod", np.multiply.reduce, _product_gradient, smooth=True, nonnegative=if_all_are)
reduce_min = Reduction("min", np.minimum.reduce, _extreme_gradient, nonnegative=if_all_are, selects=always)
reduce_max = Reduction("max", np.maximum.reduce, _extreme_gradient, nonnegative=if_all_are, selects=always)
logsumexp = Reduction(
    "logsumexp",
    logspace.logsumexp,
    lambda node, _, adjoint: weighted(adjoint, exp(node.arguments[0] - node)),
    smooth=True,
    selects=always,
)


def same_shape(values: Node) -> Shape:
    return values.shape


def _reversed(vector: Node) -> Node:
    return take(vector, parameters=Subscript((slice(None, None, -1),)))


cumsum: Operation = Operation(
    "cumsum",
    lambda vector: np.cumsum(vector, axis=0),
    lambda node, _, adjoint: _reversed(cumsum(_reversed(adjoint))),
    shape=same_shape,
    smooth=True,
    nonnegative=if_all_are,
)
ranks = Operation(
    "ranks",
    lambda vector: vector.argsort(axis=0).argsort(axis=0).astype(float),
    PIECEWISE_CONSTANT,
    shape=same_shape,
)
sort = Operation(
    "sort",
    lambda vector: np.sort(vector, axis=0),
    lambda node, _, adjoint: gather(adjoint, ranks(node.arguments[0])),
    shape=same_shape,
    nonnegative=if_all_are,
)
