"""Reverse-mode differentiation. A gradient is another graph: batched, folded and shared like any other."""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Shape
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import broadcast, constant
from sampler_cli.formula.passes.singular import may_be_singular

_LINEAR = (ops.subtract, ops.negative, ops.where, ops.take, ops.reshape, ops.stack, ops.concatenate)


def gradient(root: Node, inputs: Sequence[Node]) -> list[Node]:
    """Of the sum of the root's elements, in each input. It means nothing where the root is not finite."""
    adjoints = adjoints_of(root, inputs)
    return [broadcast(adjoints.get(node, constant(0)), node.shape) for node in inputs]


def adjoints_of(root: Node, inputs: Sequence[Node], drops_infinities: bool = True) -> dict[Node, Node]:
    """The gradient in each node between the root and the inputs.

    An adjoint may have fewer axes than its node, and then stands for its broadcast.
    """
    nodes = in_order([root], lambda node: () if node in inputs else node.arguments)
    singular = may_be_singular(nodes) if drops_infinities else set()
    varying = set(inputs)
    for node in nodes:
        if node.operation.gradient is not ops.PIECEWISE_CONSTANT and not varying.isdisjoint(node.arguments):
            varying.add(node)

    adjoints = {root: constant(1)}
    # These may be ignored by what reads them. Their adjoint is then 0, which must win over a NaN derivative.
    may_be_ignored: set[Node] = set()
    for node in reversed(nodes):
        if node not in adjoints or node not in varying or node in inputs:
            continue
        multiply = _zero_wins if node in may_be_ignored else ops.multiply
        for position, argument in enumerate(node.arguments):
            if argument not in varying:
                continue
            if (share := node.operation.pullback(node, position, adjoints[node], multiply)) is None:
                continue
            # A derivative that is infinite at every point belongs to an element that the data hold fixed.
            if node in singular and node.operation not in _LINEAR and share is not adjoints[node]:
                share = ops.finite_or_zero(share)
            if isinstance(node.operation, ops.Elementwise) and argument.shape != node.shape:
                share = _summed_to(broadcast(share, node.shape), argument.shape)
            adjoints[argument] = adjoints[argument] + share if argument in adjoints else share
            if node in may_be_ignored or node.operation.selects(node):
                may_be_ignored.add(argument)
    return adjoints


def _zero_wins(adjoint: Node, derivative: Node) -> Node:
    return ops.weighted(adjoint, derivative) if derivative.value is None else adjoint * derivative


def _summed_to(node: Node, shape: Shape) -> Node:
    """Undoes broadcasting."""
    while len(node.shape) > len(shape):
        node = ops.reduce_sum(node)
    if node.shape == shape:
        return node
    kept = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), node.shape)
    return vectors.reshape(vectors.scatter(node, (math.prod(shape),), (kept,)), shape)
