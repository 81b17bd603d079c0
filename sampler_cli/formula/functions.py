"""The functions that formulas may call: operations that declare `in_formulas`, and recipes made of them."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from sampler_cli import limits
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.groups import by
from sampler_cli.formula.levels import by_axis, with_axes
from sampler_cli.formula.ops import constant, where
from sampler_cli.formula.passes.log_domain import log_of
from sampler_cli.formula.splines import spline
from sampler_cli.formula.vectors import flattened, total

_DEEPEST_GUARD = 6  # factors to look back through, so that a long product is not read again at each step


def whole_number(node: Node, role: str) -> int:
    if node.scalar is None or not node.scalar.is_integer():
        raise InvalidInput(f"{role} must be a fixed whole number.")
    return int(node.scalar)


def _length(node: Node, power: int = 1) -> int:
    length = whole_number(node, "A length")
    if length < 1:
        raise InvalidInput(f"A length must be at least 1, not {length}.")
    limits.VECTOR_LENGTH.enforce(min(length, 1e100) ** power, "Use shorter vectors")
    return length


def _arange(first: Node, stop: Node | None = None, step: Node | None = None) -> Node:
    start, end = (0.0, first.scalar) if stop is None else (first.scalar, stop.scalar)
    stride = 1.0 if step is None else step.scalar
    if start is None or end is None or not stride or not 0 < (end - start) / stride < math.inf:
        raise InvalidInput("arange needs fixed numbers that span at least one element, as in arange(8).")
    limits.VECTOR_LENGTH.enforce((end - start) / stride, "Use shorter vectors")
    return constant(np.arange(start, end, stride))


def _len(x: Node) -> Node:
    if not x.shape:
        raise InvalidInput("len needs a vector, but this is one number.")
    return constant(x.shape[0])


def _extreme(reduction: ops.Reduction, pairwise: ops.Elementwise, first: Node, *others: Node) -> Node:
    return reduce(pairwise, others, first) if others else vectors.reduce_all(reduction, first)


def _mean(x: Node) -> Node:
    return total(x) / x.size


def _covariance(x: Node, y: Node) -> Node:
    if x.size < 2 or y.size < 2:
        raise InvalidInput(
            "sd, var, cov and corr need vectors: they work within one draw, never across draws. "
            "Every estimate already reports its sd and correlations."
        )
    return total((x - _mean(x)) * (y - _mean(y))) / (x.size - 1)


def fixed_probability(probability: Node) -> float:
    if probability.scalar is None or not 0 <= probability.scalar <= 1:
        raise InvalidInput("The second argument of quantile must be a fixed number from 0 to 1.")
    return probability.scalar


def _quantile(x: Node, probability: Node) -> Node:
    ordered = ops.sort(flattened(x))
    below, fraction = divmod(fixed_probability(probability) * (x.size - 1), 1)
    low = vectors.take(ordered, int(below))
    return low + fraction * (vectors.take(ordered, int(below) + 1) - low) if fraction else low


def median(x: Node) -> Node:
    return _quantile(x, constant(0.5))


@ops.composite
def _column(x: Node) -> Node:
    return vectors.column(x)


@ops.composite
def softmax(x: Node) -> Node:
    """The softmax over a vector, over the items of a list, or else over each row of a matrix."""
    if not x.shape:
        raise InvalidInput("softmax needs a vector or a list, as in softmax([0, a, b]).")
    if len(x.shape) == 1 or vectors.is_list(x):
        return ops.exp(x - ops.logsumexp(x))
    return ops.exp(x - vectors.column(ops.logsumexp(ops.transpose(x))))


def matrix_product(left: Node, right: Node) -> Node:
    """`@` in a formula, which keeps the levels of the outer axes."""
    return with_axes(ops.matrix_product(left, right), [*by_axis(left)[:-1], *by_axis(right)[1:]])


@ops.composite
def product(a: Node, b: Node) -> Node:
    """`*` in a formula. A false condition makes it 0 even where the other factor is undefined.

    So does a zero in the data beside a logarithm, as in y * log(p), by the usual convention.
    """
    result = a * b
    for own, other in ((a, b), (b, a)):
        for guard in dict.fromkeys(_guards(own, _DEEPEST_GUARD)):
            if _may_be_undefined(other, any_cause=guard.boolean):
                result = where(guard, result, 0)
    return result


def _guards(node: Node, depth: int) -> list[Node]:
    """The node's factors that are conditions, or data with zeros."""
    if node.value is not None:
        return [] if node.value.all() else [node]
    if node.operation is ops.multiply and depth:
        return [guard for factor in node.arguments for guard in _guards(factor, depth - 1)]
    if node.operation is ops.where and node.arguments[2].scalar == 0 and depth:
        return [node.arguments[0], *_guards(node.arguments[1], depth - 1)]
    return []


def _may_be_undefined(root: Node, any_cause: bool) -> bool:
    for node in in_order([root], lambda each: each.arguments if any_cause or each.shape else ()):
        if node.value is not None and not np.isfinite(node.value).all():
            return True
        if any_cause and (node.operation.restricted_domain or node.operation is ops.divide):
            return True
        if node.shape and node.operation in (ops.log, ops.log1p, ops.log1mexp):
            return True
    return False


# An operation is wrapped in a lambda where messages need the names of its arguments.
FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: operation for name, operation in ops.OPERATIONS.items() if operation.in_formulas},
    "log": lambda x: log_of(x),
    "log2": lambda x: log_of(x) / math.log(2),
    "log10": lambda x: log_of(x) / math.log(10),
    "logit": lambda p: log_of(p) - ops.log1p(-p),
    "expit": ops.expit,
    "min": partial(_extreme, ops.reduce_min, ops.minimum),
    "max": partial(_extreme, ops.reduce_max, ops.maximum),
    "sum": lambda x: total(x),
    "prod": lambda x: vectors.reduce_all(ops.reduce_prod, x),
    "logsumexp": lambda x: vectors.reduce_all(ops.logsumexp, x),
    "mean": _mean,
    "median": median,
    "quantile": _quantile,
    "var": lambda x: _covariance(x, x),
    "sd": lambda x: ops.sqrt(_covariance(x, x)),
    "cov": _covariance,
    "corr": lambda x, y: _covariance(x, y) / ops.sqrt(_covariance(x, x) * _covariance(y, y)),
    "cumsum": lambda x: ops.cumsum(flattened(x)),
    "sort": lambda x: ops.sort(flattened(x)),
    "softmax": lambda x: softmax(x),
    "Phi": lambda z: ops.exp(ops.normal_log_cdf(z)),
    "by": by,
    "spline": spline,
    "transpose": lambda matrix: with_axes(vectors.transpose(matrix), by_axis(matrix)[::-1]),
    "outer": lambda a, b: _column(a) * flattened(b),
    "len": _len,
    "arange": _arange,
    "zeros": lambda n: constant(np.zeros(_length(n))),
    "ones": lambda n: constant(np.ones(_length(n))),
    "eye": lambda n: constant(np.eye(_length(n, power=2))),
}
ALIASES = {"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
