"""A response that is a formula in one column, such as log(y): its inverse, and its Jacobian."""

import math
from collections.abc import Callable, Container

from sampler_cli.formula import ops
from sampler_cli.formula.functions import ALIASES
from sampler_cli.formula.graph import Node
from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Syntax, Unary
from sampler_cli.formula.syntax.walking import names_in

_INVERSES: dict[str, Callable[[Node], Node]] = {
    "log": ops.exp,
    "log1p": ops.expm1,
    "log2": lambda x: ops.exp(x * math.log(2)),
    "log10": lambda x: ops.exp(x * math.log(10)),
    "exp": ops.log,
    "logit": ops.expit,
    "sqrt": lambda x: ops.maximum(x, 0) ** 2,
}


def response_column(left: Syntax, columns: Container[str]) -> str | None:
    return next((name for name in names_in(left) if name in columns), None)


def inverted(
    left: Syntax, name: str, value: Node, build: Callable[[Syntax], Node]
) -> tuple[Syntax, Node] | None:
    """The column, or its part, that the left side is a formula in, and what makes that formula `value`.

    None if it has no inverse. The column may appear nowhere else, unless `build` can build that part.
    """
    match left:
        case Name(found) | Index(Name(found), _) if found == name:
            return left, value
        case Unary(("-" | "+") as sign, operand):
            return inverted(operand, name, -value if sign == "-" else value, build)
        case Call(function, (argument,), _) if ALIASES.get(function, function) in _INVERSES:
            return inverted(argument, name, _INVERSES[ALIASES.get(function, function)](value), build)
        case Chain(first, (*earlier, (sign, last))):
            return _of_operator(
                Chain(first, tuple(earlier)) if earlier else first, sign, last, name, value, build
            )
    return None


def _of_operator(
    first: Syntax, sign: str, last: Syntax, name: str, value: Node, build: Callable[[Syntax], Node]
) -> tuple[Syntax, Node] | None:
    in_first, in_last = (name in names_in(side) for side in (first, last))
    if in_first == in_last:
        return None
    other = build(last if in_first else first)
    match sign:
        case "+":
            value = value - other
        case "-":
            value = value + other if in_first else other - value
        case "*":
            value = value / other
        case "/":
            value = value * other if in_first else other / value
        case "^" if in_first and other.scalar is not None and 0 < other.scalar < 1:
            value = ops.maximum(value, 0) ** (1 / other.scalar)
        case _:
            return None
    return inverted(first if in_first else last, name, value, build)
