"""Whole numbers too large for a float, such as 2^61 - 1, worked out exactly."""

import operator

from sampler_cli.formula.syntax.tree import Chain, Number, Syntax

LARGEST_EXACT_FLOAT = 2**53
_OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "^": operator.pow}


def exact_integer(tree: Syntax) -> int | None:
    """None unless it is made of small whole numbers with +, -, * and ^."""
    if isinstance(tree, Number):
        return int(tree.value) if tree.value.is_integer() and tree.value < LARGEST_EXACT_FLOAT else None
    if not isinstance(tree, Chain):
        return None
    value = exact_integer(tree.first)
    for sign, operand in tree.rest:
        other = exact_integer(operand)
        if value is None or other is None or sign not in _OPERATORS or abs(value) > 2**1024:
            return None
        if sign == "^" and not 0 <= other <= 1024:
            return None
        value = _OPERATORS[sign](value, other)
    return value
