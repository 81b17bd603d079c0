"""Reverse-mode differentiation. A gradient is another graph: batched, folded and shared like any other."""

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from sampler_cli.arrays import Shape
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import broadcast, constant
from sampler_cli.formula.passes.singular import may_be_singular

_LINEAR = (ops.subtract, ops.negative, ops.where, ops.take, ops.reshape, ops.stack, ops.concatenate)


def gradient(root: Node, inputs: Sequence[Node], masks: bool = True) -> list[Node]:
    """The gradient of the sum of the root's elements, in each input.

    It means nothing where the root is not finite. Without `masks` it is quicker, but also means nothing where
    any value that the root ignores is not finite.
    """
    adjoints = adjoints_of(root, inputs, masks=masks)
    return [broadcast(adjoints.get(node, constant(0)), node.shape) for node in inputs]


def adjoints_of(
    root: Node, inputs: Sequence[Node], drops_infinities: bool = True, masks: bool = True
) -> dict[Node, Node]:
    """The gradient in each node between the root and the inputs.

    That is the node's adjoint: the sum of one share from each node that reads it. An adjoint may have fewer
    axes than its node, and then stands for its broadcast.
    """
    nodes = in_order([root], lambda node: () if node in inputs else node.arguments)
    singular = may_be_singular(nodes) if drops_infinities else set()
    varying = set(inputs)
    for node in nodes:
        if node.operation.gradient is not ops.PIECEWISE_CONSTANT and not varying.isdisjoint(node.arguments):
            varying.add(node)

    adjoints: dict[Node, Node] = {}
    shares = {root: [constant(1)]}
    # These may be ignored by what reads them. Their adjoint is then 0, which must win over a NaN derivative.
    may_be_ignored: set[Node] = set()
    for node in reversed(nodes):
        if node not in shares:
            continue
        adjoints[node] = _added(shares.pop(node))
        if node not in varying or node in inputs:
            continue
        multiply = _zero_wins if masks and node in may_be_ignored else ops.multiply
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
            shares.setdefault(argument, []).append(share)
            if node in may_be_ignored or node.operation.selects(node):
                may_be_ignored.add(argument)
    return adjoints


def _added(shares: list[Node]) -> Node:
    """Shares that fill separate parts of a vector are joined, and not each spread over all of it."""
    parts: dict[range, Node] = {}
    others = []
    for share in shares:
        if (places := _places(share)) is None:
            others.append(share)
        else:
            parts[places] = parts[places] + share.arguments[0] if places in parts else share.arguments[0]
    pieces, end = [], 0
    for places in sorted(parts, key=lambda places: places.start):
        if places.start < end:
            return reduce(ops.add, shares)
        pieces += [constant(np.zeros(places.start - end)), parts[places]]
        end = places.stop
    if parts:
        pieces.append(constant(np.zeros(next(filter(_places, shares)).size - end)))
        others.append(vectors.concatenate([piece for piece in pieces if piece.size]))
    return reduce(ops.add, others)


def _places(share: Node) -> range | None:
    """The adjacent elements of a vector that a share is scattered to."""
    if share.operation is not ops.scatter or len(share.shape) != 1 or share.parameters.has_arrays:
        return None
    places = range(share.size)[share.parameters.key[0]]
    if isinstance(places, int):
        return range(places, places + 1)
    return places if places.step == 1 else None


def _zero_wins(adjoint: Node, derivative: Node) -> Node:
    return ops.weighted(adjoint, derivative) if derivative.value is None else adjoint * derivative


def _summed_to(node: Node, shape: Shape) -> Node:
    """Undoes broadcasting."""
    while len(node.shape) > len(shape):
        node = ops.reduce_sum(node)
    if node.shape == shape:
        return node
    if len(shape) <= 2:
        node = ops.reduce_sum(node if shape[0] == 1 else ops.transpose(node))
        return vectors.reshape(node if node.size == math.prod(shape) else ops.reduce_sum(node), shape)
    kept = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), node.shape)
    return vectors.reshape(vectors.scatter(node, (math.prod(shape),), (kept,)), shape)
