"""Takes the logarithm of a graph by pushing it inside, so that nothing underflows on the way."""

import math
from typing import NamedTuple

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import as_number, constant, where


class _Signed(NamedTuple):
    """A value as log|value|, and a node of the same sign; no sign if it cannot be negative."""

    magnitude: Node
    sign: Node | None = None

    def signed_one(self) -> Node:
        return constant(1) if self.sign is None else self.sign

    def log(self) -> Node:
        if self.sign is None:
            return self.magnitude
        return where((self.sign < 0) & (self.magnitude > -math.inf), math.nan, self.magnitude)


@ops.composite
def log_of(node: Node) -> Node:
    """log(node): NaN where the node is negative."""
    node = as_number(node)
    extreme = _may_leave_range(node)
    if not _parts(node, extreme):
        return ops.log(node)
    logs: dict[Node, _Signed] = {}
    for part in in_order([node], lambda parent: _parts(parent, extreme)):
        parts = [logs[child] for child in _parts(part, extreme)]
        logs[part] = _combined(part, parts) if parts else _of_leaf(part)
    return logs[node].log()


@ops.composite
def log_complement_of(node: Node) -> Node:
    """log(1 - node)."""
    return ops.log1p(-node) if (logit := ops.logit_inside(node)) is None else -ops.softplus(logit)


def _may_leave_range(root: Node) -> set[Node]:
    """The nodes with an exponential, a high power or a long product under them."""
    extreme: set[Node] = set()
    for node in in_order([root]):
        if node.operation in (ops.exp, ops.power, ops.reduce_prod) or not extreme.isdisjoint(node.arguments):
            extreme.add(node)
    return extreme


def _parts(node: Node, extreme: set[Node]) -> tuple[Node, ...]:
    """The arguments whose logarithms make up this node's. What cannot overflow is quicker as written."""
    if node not in extreme:
        return ()
    match node.operation:
        case (
            ops.multiply
            | ops.divide
            | ops.add
            | ops.subtract
            | ops.negative
            | ops.square
            | ops.sqrt
            | ops.absolute
        ):
            return node.arguments
        case ops.reduce_sum | ops.reduce_prod | ops.maximum | ops.minimum | ops.stack if all(
            a.nonnegative for a in node.arguments
        ):
            return node.arguments
        case ops.power if node.arguments[0].nonnegative or node.arguments[1].scalar is not None:
            return node.arguments[:1]
        case ops.where:
            return node.arguments[1:]
    return ()


def _of_leaf(node: Node) -> _Signed:
    if node.operation is ops.exp:
        return _Signed(node.arguments[0])
    if node.nonnegative:
        return _Signed(ops.log(node))
    return _Signed(ops.log(ops.absolute(node)), ops.sign(node))


def _combined(node: Node, parts: list[_Signed]) -> _Signed:
    first, last = parts[0], parts[-1]
    unsigned = first.sign is None and last.sign is None
    sign = None if unsigned else first.signed_one() * last.signed_one()
    match node.operation:
        case ops.multiply:
            return _Signed(first.magnitude + last.magnitude, sign)
        case ops.divide:
            return _Signed(first.magnitude - last.magnitude, sign)
        case ops.add if unsigned:
            return _Signed(ops.logaddexp(first.magnitude, last.magnitude))
        case ops.add:
            return _signed_sum(first, last)
        case ops.subtract:
            return _signed_sum(first, _Signed(last.magnitude, -last.signed_one()))
        case ops.negative:
            return _Signed(first.magnitude, -first.signed_one())
        case ops.square:
            return _Signed(2 * first.magnitude)
        case ops.sqrt:
            return _Signed(0.5 * first.log())
        case ops.absolute:
            return _Signed(first.magnitude)
        case ops.power:
            return _power(first, node.arguments[1])
        case ops.reduce_sum | ops.reduce_prod:
            return _Signed(
                (ops.logsumexp if node.operation is ops.reduce_sum else ops.reduce_sum)(first.log())
            )
        case ops.maximum | ops.minimum:
            return _Signed(node.operation(first.log(), last.log()))
        case ops.stack:
            return _Signed(ops.stack(*[part.log() for part in parts]))
        case _:
            condition = node.arguments[0]
            sign = None if unsigned else where(condition, first.signed_one(), last.signed_one())
            return _Signed(where(condition, first.magnitude, last.magnitude), sign)


def _power(base: _Signed, exponent: Node) -> _Signed:
    fixed = exponent.scalar
    if fixed is not None and fixed and fixed.is_integer():
        return _Signed(fixed * base.magnitude, base.sign if fixed % 2 else None)
    return _Signed(where(ops.equal(exponent, 0), 0, exponent * base.log()))


def _signed_sum(first: _Signed, second: _Signed) -> _Signed:
    # The floor keeps 0 + 0 from becoming -inf - (-inf).
    larger = ops.maximum(ops.maximum(first.magnitude, second.magnitude), -1e308)
    left, right = (term.signed_one() * ops.exp(term.magnitude - larger) for term in (first, second))
    return _Signed(larger + ops.log(ops.absolute(left + right)), ops.sign(left + right))
