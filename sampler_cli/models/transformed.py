"""A response that is a formula in one column, such as log(y), and the inverse that gives the column back."""

import math
from collections.abc import Callable, Container

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.formula import ops
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.functions import ALIASES
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Syntax, Unary
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.models.freezing import Frozen
from sampler_cli.models.gaps import cells_on_left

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


def response_name(statement: Statement) -> str:
    """The left side without its spaces, which names a response that is not simply a column."""
    return "".join(statement.left_text.split())


def inverted_on_fitted_rows(
    left: Syntax, column: Column, value: Node, scope: Scope
) -> tuple[Array, Node] | None:
    """The cells of the column that the left side covers, and what they hold if the left side is `value`.

    A summary such as mean(y) keeps its fitted value. None if the left side has no inverse.
    """
    frozen = Frozen(scope, {*column.shape[:1], *value.shape[:1]})
    left = frozen(left) if value.shape else left
    scope = {**scope, **frozen.names}
    if (found := inverted(left, column.name, value, lambda tree: as_number(build(tree, scope)))) is None:
        return None
    part, inverse = found
    return cells_on_left(part, column.shape, scope), inverse


def inverted(
    left: Syntax, name: str, value: Node, node_of: Callable[[Syntax], Node]
) -> tuple[Syntax, Node] | None:
    """The column, or its part, that the left side is a formula in, and what makes that formula `value`.

    None if it has no inverse. The column may appear nowhere else, unless `node_of` can build that part.
    """
    match left:
        case Name(found) | Index(Name(found), _) if found == name:
            return left, value
        case Unary(("-" | "+") as sign, operand):
            return inverted(operand, name, -value if sign == "-" else value, node_of)
        case Call(function, (argument,), _) if ALIASES.get(function, function) in _INVERSES:
            return inverted(argument, name, _INVERSES[ALIASES.get(function, function)](value), node_of)
        case Chain(first, (*earlier, (sign, last))):
            return _of_operator(
                Chain(first, tuple(earlier)) if earlier else first, sign, last, name, value, node_of
            )
    return None


def _of_operator(
    first: Syntax, sign: str, last: Syntax, name: str, value: Node, node_of: Callable[[Syntax], Node]
) -> tuple[Syntax, Node] | None:
    in_first, in_last = (name in names_in(side) for side in (first, last))
    if in_first == in_last:
        return None
    other = node_of(last if in_first else first)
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
    return inverted(first if in_first else last, name, value, node_of)
