"""The functions that formulas may call, each as a recipe in graph operations."""

import math
from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from sampler_cli import limits
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import vectors
from sampler_cli.formula.graph import Node, Operand, apply, as_number, constant, make
from sampler_cli.formula.logarithm import log_of


def exp(x: Operand) -> Node:
    return apply("exp", x)


def log(x: Operand) -> Node:
    return apply("log", x)


def log1p(x: Node) -> Node:
    return softplus(x.arguments[0]) if x.operation == "exp" else apply("log1p", x)


def lgamma(x: Operand) -> Node:
    return apply("lgamma", x)


def xlogy(x: Operand, y: Operand) -> Node:
    return apply("xlogy", x, y)


def softplus(x: Node) -> Node:
    return apply("logaddexp", 0, x)


def expit(x: Node) -> Node:
    return exp(-softplus(-x))


def logit_inside(p: Node) -> Node | None:
    """x, if p is expit(x). Working from x keeps the digits of both p and 1 - p."""
    if p.operation == "exp" and p.arguments[0].operation == "negative":
        inner = p.arguments[0].arguments[0]
        if inner.operation == "logaddexp" and inner.arguments[0].scalar == 0:
            return -inner.arguments[1]
    return None


def total(x: Node) -> Node:
    return vectors.reduce_all("sum", x)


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


def _extreme(reduction: str, pairwise: str, first: Node, *others: Node) -> Node:
    return reduce(partial(apply, pairwise), others, first) if others else vectors.reduce_all(reduction, first)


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
    ordered = vectors.along("sort", x)
    below, fraction = divmod(fixed_probability(probability) * (x.size - 1), 1)
    low = vectors.take(ordered, int(below))
    return low + fraction * (vectors.take(ordered, int(below) + 1) - low) if fraction else low


def _cholesky(matrix: Node) -> Node:
    if len(matrix.shape) != 2 or matrix.shape != matrix.shape[::-1]:
        raise InvalidInput("cholesky needs a square matrix.")
    return make("cholesky", (as_number(matrix),), matrix.shape)


def _unary(operation: str) -> Callable[[Node], Node]:
    return lambda x: apply(operation, x)


def _binary(operation: str) -> Callable[[Node, Node], Node]:
    return lambda a, b: apply(operation, a, b)


_UNARY = ["exp", "expm1", "sqrt", "abs", "sign", "floor", "ceil", "round", "lgamma", "erf"]
_UNARY += ["sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"]

FUNCTIONS: dict[str, Callable[..., Node]] = {
    **{name: _unary(name) for name in _UNARY},
    **{name: _binary(name) for name in ("arctan2", "logaddexp", "mod")},
    "log": lambda x: log_of(x),
    "log2": lambda x: log_of(x) / math.log(2),
    "log10": lambda x: log_of(x) / math.log(10),
    "log1p": log1p,
    "logit": lambda p: log_of(p) - log1p(-p),
    "expit": expit,
    "where": lambda condition, if_true, if_false: apply("where", condition, if_true, if_false),
    "min": partial(_extreme, "min", "minimum"),
    "max": partial(_extreme, "max", "maximum"),
    "sum": total,
    "prod": lambda x: vectors.reduce_all("prod", x),
    "logsumexp": lambda x: vectors.reduce_all("logsumexp", x),
    "mean": _mean,
    "median": lambda x: _quantile(x, constant(0.5)),
    "quantile": _quantile,
    "var": lambda x: _covariance(x, x),
    "sd": lambda x: apply("sqrt", _covariance(x, x)),
    "cov": _covariance,
    "corr": lambda x, y: _covariance(x, y) / apply("sqrt", _covariance(x, x) * _covariance(y, y)),
    "cumsum": lambda x: vectors.along("cumsum", x),
    "sort": lambda x: vectors.along("sort", x),
    "transpose": vectors.transpose,
    "outer": lambda a, b: vectors.reshape(a, (a.size, 1)) * vectors.reshape(b, (b.size,)),
    "cholesky": _cholesky,
    "len": _len,
    "arange": _arange,
    "zeros": lambda n: constant(np.zeros(_length(n))),
    "ones": lambda n: constant(np.ones(_length(n))),
    "eye": lambda n: constant(np.eye(_length(n, power=2))),
}
ALIASES = {"ln": "log", "asin": "arcsin", "acos": "arccos", "atan": "arctan", "atan2": "arctan2"}
