"""Reductions over the elements that a varying condition picks, as in mean(y[group == a]).

Shapes are fixed, so nothing is really picked out: the other elements are given a value that changes nothing.
"""

import math
from collections.abc import Callable, Sequence

from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.functions import fixed_probability
from sampler_cli.formula.graph import Node, describe_shape
from sampler_cli.formula.ops import constant, where
from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Syntax, Unary
from sampler_cli.formula.syntax.walking import with_children
from sampler_cli.formula.vectors import total

# Each element of their result depends on other elements, so the ones that were not chosen would leak in.
_ACROSS_ELEMENTS = ("cumsum", "sort", "softmax", "outer", "transpose", "cholesky", "by", "spline", "@")


def _mean(chosen: Node, x: Node) -> Node:
    return total(where(chosen, x, 0)) / total(chosen)


def _covariance(chosen: Node, x: Node, y: Node) -> Node:
    products = total(where(chosen, (x - _mean(chosen, x)) * (y - _mean(chosen, y)), 0))
    return products / ops.maximum(total(chosen) - 1, 0)


def _quantile(chosen: Node, x: Node, probability: Node) -> Node:
    ordered = ops.sort(vectors.flattened(where(chosen, x, math.inf)))
    position = fixed_probability(probability) * (total(chosen) - 1)
    low, high = (vectors.subscript(ordered, [end(position)]) for end in (ops.floor, ops.ceil))
    return low + (position - ops.floor(position)) * (high - low)


def _with_neutral(reduction: ops.Reduction, neutral: float) -> Callable[[Node, Node], Node]:
    return lambda chosen, x: vectors.reduce_all(reduction, where(chosen, x, neutral))


_OVER_A_SELECTION: dict[str, Callable[..., Node]] = {
    "sum": _with_neutral(ops.reduce_sum, 0),
    "prod": _with_neutral(ops.reduce_prod, 1),
    "min": _with_neutral(ops.reduce_min, math.inf),
    "max": _with_neutral(ops.reduce_max, -math.inf),
    "logsumexp": _with_neutral(ops.logsumexp, -math.inf),
    "len": lambda chosen, x: total(chosen),
    "mean": _mean,
    "median": lambda chosen, x: _quantile(chosen, x, constant(0.5)),
    "quantile": _quantile,
    "var": lambda chosen, x: _covariance(chosen, x, x),
    "sd": lambda chosen, x: ops.sqrt(_covariance(chosen, x, x)),
    "cov": _covariance,
    "corr": lambda chosen, x, y: (
        _covariance(chosen, x, y) / ops.sqrt(_covariance(chosen, x, x) * _covariance(chosen, y, y))
    ),
}


def is_reduction(call: Call) -> bool:
    return call.name in _OVER_A_SELECTION and not (call.name in ("min", "max") and len(call.arguments) > 1)


def reduced_over(name: str, conditions: Sequence[Node], arguments: Sequence[Node]) -> Node:
    """The reduction of the chosen elements, given the conditions that `without_selections` took out."""
    if len({condition.bound for condition in conditions}) > 1:
        raise InvalidInput(f"Within one {name}(), select by the same condition each time.")
    chosen = conditions[0]
    if arguments[0].shape != chosen.shape:
        raise InvalidInput(
            f"In {name}(), the condition is {describe_shape(chosen.shape)}, but it selects from"
            f" {describe_shape(arguments[0].shape)}. Give both the same shape."
        )
    return _OVER_A_SELECTION[name](chosen, *arguments)


def without_selections(tree: Syntax, build: Callable[[Syntax], Node], conditions: list[Node]) -> Syntax:
    """Each x[condition] outside an inner reduction becomes x, and its condition is added to the list."""
    match tree:
        case Index(base, (item,)) if isinstance(item, Chain | Unary | Name):
            try:
                condition = build(item)
            except InvalidInput:  # a level's name; any real mistake is met again
                return tree
            if condition.boolean and condition.shape and condition.value is None:
                conditions.append(condition)
                return base
            return tree
        case Unary(sign, _):
            applied = [sign]
        case Chain(_, rest):
            applied = [sign for sign, _ in rest]
        case Call(name, _, _) if not is_reduction(tree):
            applied = [name]
        case _:
            return tree
    found_before = len(conditions)
    stripped = with_children(tree, lambda part: without_selections(part, build, conditions))
    for name in applied:
        if name in _ACROSS_ELEMENTS and len(conditions) > found_before:
            raise InvalidInput(
                f"A varying condition cannot select the elements for {name}. Give the others a value that"
                " changes nothing instead, as in where(condition, y, 0)."
            )
    return stripped
