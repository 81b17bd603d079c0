"""Takes the logarithm of a graph by pushing it inside, so that nothing underflows on the way."""

import math
from typing import NamedTuple

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, in_order, rewritten
from sampler_cli.formula.ops import as_number, constant, where
from sampler_cli.formula.passes.complements import without_cancellation

_NEGLIGIBLE = -40  # the log of a number whose square changes no digit of it


class _Signed(NamedTuple):
    """A value as log|value|, and a node of the same sign; no sign if it cannot be negative."""

    magnitude: Node
    sign: Node | None = None

    @property
    def is_positive(self) -> bool:
        return self.sign is None or self.sign.scalar == 1

    def signed_one(self) -> Node:
        return constant(1) if self.sign is None else self.sign

    def log(self) -> Node:
        if self.sign is None:
            return self.magnitude
        return where((self.sign < 0) & (self.magnitude > -math.inf), math.nan, self.magnitude)


@ops.composite
def log_of(node: Node) -> Node:
    """log(node): NaN where the node is negative."""
    return _pushed_inside(without_cancellation(as_number(node)))[0]


def with_stable_logs(root: Node) -> Node:
    """The same value, with `log_of` in place of each plain logarithm that it would make more exact."""
    return rewritten([root], _stable_log)[0]


def _stable_log(node: Node) -> Node | None:
    if node.operation is ops.log1p and not (x := node.arguments[0]).nonnegative:
        if (exact := without_cancellation(1 + x)) is not 1 + x:
            return where(x > -0.5, node, _pushed_inside(exact)[0])
    elif node.operation in (ops.log, ops.xlogy):
        exact = without_cancellation(node.arguments[-1])
        logarithm, has_signed_sum = _pushed_inside(exact)
        # A signed sum is slow, so it is done only to avoid a cancellation.
        if exact is not node.arguments[-1] or (not has_signed_sum and logarithm is not ops.log(exact)):
            return logarithm if node.operation is ops.log else ops.weighted(node.arguments[0], logarithm)
    return None


def _pushed_inside(node: Node) -> tuple[Node, bool]:
    """The logarithm, and whether it needs a sum of terms that may differ in sign."""
    extreme = _may_leave_range(node)
    if not _parts(node, extreme):
        return ops.log(node), False
    logs: dict[Node, _Signed] = {}
    for part in in_order([node], lambda parent: _parts(parent, extreme)):
        parts = [logs[child] for child in _parts(part, extreme)]
        found = _combined(part, parts) if parts else _of_leaf(part)
        logs[part] = found._replace(sign=None) if found.is_positive else found
    has_signed_sum = any(
        part.operation in (ops.add, ops.subtract) and _parts(part, extreme) and found.sign
        for part, found in logs.items()
    )
    return logs[node].log(), has_signed_sum


@ops.composite
def log_complement_of(node: Node) -> Node:
    """log(1 - node)."""
    if (logit := ops.logit_inside(node)) is not None:
        return -ops.softplus(logit)
    return _stable_log(plain := ops.log1p(-node)) or plain


def _may_leave_range(root: Node) -> set[Node]:
    """Those with an exponential, a high power or a long product under them, short of a Cholesky factor."""
    extreme: set[Node] = set()
    for node in in_order([root], lambda node: () if node.operation is ops.cholesky else node.arguments):
        is_steep = node.operation in (ops.exp, ops.expm1, ops.power, ops.reduce_prod)
        if is_steep or not extreme.isdisjoint(node.arguments):
            extreme.add(node)
    return extreme


def _parts(node: Node, extreme: set[Node]) -> tuple[Node, ...]:
    """The arguments whose logarithms make up this node's. What cannot overflow is quicker as written."""
    if node not in extreme:
        return ()
    match node.operation:
        case ops.multiply | ops.divide | ops.add | ops.subtract | ops.negative:
            return node.arguments
        case ops.square | ops.sqrt | ops.absolute | ops.expm1 | ops.stack | ops.reduce_prod:
            return node.arguments
        case ops.reduce_sum | ops.maximum | ops.minimum if all(a.nonnegative for a in node.arguments):
            return node.arguments
        case ops.power if node.arguments[0].nonnegative or node.arguments[1].scalar is not None:
            return node.arguments[:1]
        case ops.where:
            return node.arguments[1:]
        case ops.take | ops.gather | ops.reshape | ops.transpose:
            return node.arguments[:1]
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
        case ops.reduce_sum:
            return _Signed(ops.logsumexp(first.log()))
        case ops.reduce_prod:
            signs = first.sign and ops.reduce_prod(ops.broadcast(first.sign, node.arguments[0].shape))
            return _Signed(ops.reduce_sum(first.magnitude), signs)
        case ops.maximum | ops.minimum:
            return _Signed(node.operation(first.log(), last.log()))
        case ops.expm1:
            return _of_expm1(node.arguments[0], first)
        case ops.take | ops.gather | ops.reshape | ops.transpose:
            whole, *index = node.arguments

            def selected(part: Node) -> Node:
                return node.with_arguments([ops.broadcast(part, whole.shape), *index])

            return _Signed(selected(first.magnitude), first.sign and selected(first.sign))
        case ops.stack:
            shape = node.shape[1:]
            magnitudes = ops.stack(*(ops.broadcast(part.magnitude, shape) for part in parts))
            if all(part.is_positive for part in parts):
                return _Signed(magnitudes)
            return _Signed(
                magnitudes, ops.stack(*(ops.broadcast(part.signed_one(), shape) for part in parts))
            )
        case _:  # where
            condition = node.arguments[0]
            sign = None if unsigned else where(condition, first.signed_one(), last.signed_one())
            return _Signed(where(condition, first.magnitude, last.magnitude), sign)


def _of_expm1(x: Node, inner: _Signed) -> _Signed:
    """exp(x) - 1 has the sign of x, and equals x long before x underflows."""
    if inner.sign is not None and inner.sign.scalar == -1:
        magnitude = ops.log1mexp(x)
    else:
        magnitude = ops.maximum(x, 0) + ops.log1mexp(-ops.absolute(x))
    if x in _may_leave_range(x):
        magnitude = where(inner.magnitude < _NEGLIGIBLE, inner.magnitude, magnitude)
    return _Signed(magnitude, inner.sign)


def _power(base: _Signed, exponent: Node) -> _Signed:
    fixed = exponent.scalar
    if fixed and fixed.is_integer():
        return _Signed(fixed * base.magnitude, base.sign if fixed % 2 else None)
    return _Signed(where(ops.equal(exponent, 0), 0, exponent * base.log()))


def _signed_sum(first: _Signed, second: _Signed) -> _Signed:
    # The floor keeps 0 + 0 from becoming -inf - (-inf).
    larger = ops.maximum(ops.maximum(first.magnitude, second.magnitude), -1e308)
    left, right = (term.signed_one() * ops.exp(term.magnitude - larger) for term in (first, second))
    return _Signed(larger + ops.log(ops.absolute(left + right)), ops.sign(left + right))
