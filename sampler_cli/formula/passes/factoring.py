"""Takes what all rows share out of a gradient's products and sums: Σ 2 x (-y / s) becomes (-2 / s) Σ x y."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import broadcast, constant
from sampler_cli.formula.passes.scaling import is_moderate

_MOST_PICKED = 1 / 8  # the largest fraction of nonzero elements at which a constant counts as sparse
# Linear in their last argument, and so a factor passes through.
_LINEAR = (
    *(ops.reduce_sum, ops.cumsum, ops.take, ops.scatter, ops.reshape, ops.transpose),
    *(ops.matrix_vector, ops.matrix_matrix, ops.triangular_solve),
)
# Finite if their arguments are, short of overflow.
_POLYNOMIAL = (
    *(ops.add, ops.subtract, ops.multiply, ops.negative, ops.square, ops.reduce_sum, ops.cumsum),
    *(ops.matrix_vector, ops.matrix_matrix),
)
_ONE = constant(1)


def uniform(node: Node) -> Node:
    """One number in place of a constant whose elements are all the same."""
    if node.shape and node.value is not None and (node.value == node.value.flat[0]).all():
        return constant(node.value.flat[0])
    return node


class _Product(NamedTuple):
    """A value in three factors, which broadcast to its shape."""

    fixed: Node = _ONE  # a moderate constant
    shared: Node = _ONE  # one number that varies
    rest: Node = _ONE

    @property
    def value(self) -> Node:
        if self.fixed.shape:
            return self.shared * (self.fixed * self.rest)
        return (self.fixed * self.shared) * self.rest

    def times(self, other: "_Product") -> "_Product":
        rest = self.rest**2 if self.rest is other.rest else self.rest * other.rest
        return _Product(self.fixed * other.fixed, self.shared * other.shared, rest)


def _plain(node: Node) -> _Product:
    if not node.boolean and is_moderate(narrow := uniform(node)):
        return _Product(fixed=narrow)
    return _Product(rest=node) if node.shape or node.boolean else _Product(shared=node)


def factored(root: Node, kept: Collection[Node], finite: Collection[Node]) -> Node:
    """The same value, but for rounding, if the nodes in `finite` are so. Those in `kept` stay as they are."""
    nodes = in_order([root])
    finite = _all_finite(nodes, finite)
    forms: dict[Node, _Product] = {}

    def whole(node: Node) -> Node:
        if node.boolean and node not in kept:
            return forms[node].rest
        return node if node in kept else broadcast(forms[node].value, node.shape)

    for node in nodes:
        form = None
        if node in kept or not node.arguments:
            form = _plain(node)
        elif not node.boolean:
            form = _combined(node, [forms[argument] for argument in node.arguments], finite)
        if form is None or not is_moderate(form.fixed):
            form = _plain(node.with_arguments(map(whole, node.arguments)))
        forms[node] = form
    return whole(root)


def _all_finite(nodes: list[Node], given: Collection[Node]) -> set[Node]:
    """The given nodes, and those that are finite whenever they are."""
    finite = set(given)
    positive = {node for node in given if node.operation is ops.exp}
    for node in nodes:
        if isinstance(node.operation, ops.Indexing) and positive.issuperset(node.arguments):
            positive.add(node)
        if node.value is not None:
            holds = bool(np.isfinite(node.value).all())
        elif node.operation is ops.divide:
            top, bottom = node.arguments
            holds = top in finite and (bottom in positive or is_moderate(bottom))
        else:
            is_polynomial = node.operation in _POLYNOMIAL or isinstance(node.operation, ops.Indexing)
            holds = is_polynomial and finite.issuperset(node.arguments)
        if holds:
            finite.add(node)
    return finite


def _combined(node: Node, parts: list[_Product], finite: Collection[Node]) -> _Product | None:
    first, last = parts[0], parts[-1]
    match node.operation:
        case ops.negative:
            return first._replace(fixed=-first.fixed)
        # A zero weight has nothing to win over where the other factor is finite.
        case ops.multiply | ops.weighted if node.operation is ops.multiply or node.arguments[1] in finite:
            return first.times(last)
        case ops.divide:
            return _Product(first.fixed / last.fixed, first.shared / last.shared, first.rest / last.rest)
        case ops.add:
            return _sum(first, last)
        case ops.subtract:
            return _sum(first, last._replace(fixed=-last.fixed))
    if node.operation in _LINEAR and (operand := node.arguments[-1]).shape and node.size <= operand.size:
        others = [
            broadcast(part.value, each.shape) for part, each in zip(parts[:-1], node.arguments, strict=False)
        ]
        outside, inside = (_ONE, last.fixed * last.rest) if last.fixed.shape else (last.fixed, last.rest)
        result = node.with_arguments([*others, broadcast(inside, operand.shape)])
        return _Product(outside, last.shared).times(_plain(_picked(result) or result))
    return None


def _sum(first: _Product, last: _Product) -> _Product:
    outside = _Product()
    if first.shared is last.shared:
        outside = _Product(shared=first.shared)
        first, last = first._replace(shared=_ONE), last._replace(shared=_ONE)
    bare, other = first._replace(fixed=_ONE).value, last._replace(fixed=_ONE).value
    if first.fixed is last.fixed or first.fixed is -last.fixed:
        outside = outside._replace(fixed=first.fixed)
        total = bare + other if first.fixed is last.fixed else bare - other
    elif last.fixed.scalar == -1:
        total = first.value - other
    else:
        total = last.value - bare if first.fixed.scalar == -1 else first.value + last.value
    return outside.times(_plain(total))


def _picked(node: Node) -> Node | None:
    """The total of a matrix times a sparse constant, such as eye(n), from the nonzero elements alone."""
    if (
        node.shape
        or node.operation is not ops.reduce_sum
        or node.arguments[0].operation is not ops.reduce_sum
    ):
        return None
    (product,) = node.arguments[0].arguments
    if product.operation is not ops.multiply:
        return None
    matrix, mask = product.arguments
    if mask.value is None or mask.shape != matrix.shape:
        return None
    places = np.nonzero(mask.value)
    if not 0 < len(places[0]) <= _MOST_PICKED * mask.size:
        return None
    return vectors.total(vectors.take(matrix, *places) * uniform(vectors.take(mask, *places)))
