"""Takes the logarithm of a graph by pushing it inside, so that nothing underflows on the way."""

import math
from typing import NamedTuple

from sampler_cli.formula import vectors
from sampler_cli.formula.graph import Node, apply, as_number, constant, in_order, where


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


def log_of(node: Node) -> Node:
    """log(node): NaN where the node is negative."""
    node = as_number(node)
    extreme = _may_leave_range(node)
    if not _parts(node, extreme):
        return node.arguments[0] if node.operation == "exp" else apply("log", node)
    logs: dict[Node, _Signed] = {}
    for part in in_order([node], lambda parent: _parts(parent, extreme)):
        parts = [logs[child] for child in _parts(part, extreme)]
        logs[part] = _combined(part, parts) if parts else _of_leaf(part)
    return logs[node].log()


def _may_leave_range(root: Node) -> set[Node]:
    """The nodes with an exponential, a high power or a long product under them."""
    extreme: set[Node] = set()
    for node in in_order([root]):
        if node.operation in ("exp", "power", "prod") or not extreme.isdisjoint(node.arguments):
            extreme.add(node)
    return extreme


def _parts(node: Node, extreme: set[Node]) -> tuple[Node, ...]:
    """The arguments whose logarithms make up this node's. Tame nodes are quicker to compute as written."""
    if node not in extreme:
        return ()
    match node.operation:
        case "multiply" | "divide" | "add" | "subtract" | "negative" | "square" | "sqrt" | "abs":
            return node.arguments
        case "sum" | "prod" | "maximum" | "minimum" | "stack" if all(a.nonnegative for a in node.arguments):
            return node.arguments
        case "power" if node.arguments[0].nonnegative or node.arguments[1].scalar is not None:
            return node.arguments[:1]
        case "where":
            return node.arguments[1:]
    return ()


def _of_leaf(node: Node) -> _Signed:
    if node.operation == "exp":
        return _Signed(node.arguments[0])
    if node.nonnegative:
        return _Signed(apply("log", node))
    return _Signed(apply("log", apply("abs", node)), apply("sign", node))


def _combined(node: Node, parts: list[_Signed]) -> _Signed:
    first, last = parts[0], parts[-1]
    unsigned = first.sign is None and last.sign is None
    sign = None if unsigned else first.signed_one() * last.signed_one()
    match node.operation:
        case "multiply":
            return _Signed(first.magnitude + last.magnitude, sign)
        case "divide":
            return _Signed(first.magnitude - last.magnitude, sign)
        case "add" if unsigned:
            return _Signed(apply("logaddexp", first.magnitude, last.magnitude))
        case "add":
            return _signed_sum(first, last)
        case "subtract":
            return _signed_sum(first, _Signed(last.magnitude, -last.signed_one()))
        case "negative":
            return _Signed(first.magnitude, -first.signed_one())
        case "square":
            return _Signed(2 * first.magnitude)
        case "sqrt":
            return _Signed(0.5 * first.log())
        case "abs":
            return _Signed(first.magnitude)
        case "power":
            return _power(first, node.arguments[1])
        case "sum" | "prod":
            return _Signed(vectors.reduce("logsumexp" if node.operation == "sum" else "sum", first.log()))
        case "maximum" | "minimum":
            return _Signed(apply(node.operation, first.log(), last.log()))
        case "stack":
            return _Signed(vectors.stack([part.log() for part in parts]))
        case _:
            condition = node.arguments[0]
            sign = None if unsigned else where(condition, first.signed_one(), last.signed_one())
            return _Signed(where(condition, first.magnitude, last.magnitude), sign)


def _power(base: _Signed, exponent: Node) -> _Signed:
    fixed = exponent.scalar
    if fixed is not None and fixed and fixed.is_integer():
        return _Signed(fixed * base.magnitude, base.sign if fixed % 2 else None)
    return _Signed(where(apply("equal", exponent, 0), 0, exponent * base.log()))


def _signed_sum(first: _Signed, second: _Signed) -> _Signed:
    # The floor keeps 0 + 0 from becoming -inf - (-inf).
    larger = apply("maximum", apply("maximum", first.magnitude, second.magnitude), -1e308)
    left, right = (term.signed_one() * apply("exp", term.magnitude - larger) for term in (first, second))
    return _Signed(larger + apply("log", apply("abs", left + right)), apply("sign", left + right))
