"""Reverse-mode derivatives. A gradient is another graph: batched, folded and shared like any other."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from sampler_cli.arrays import Array, BatchFunction, Shape
from sampler_cli.formula import vectors
from sampler_cli.formula.graph import (
    Node,
    Operand,
    apply,
    as_node,
    as_number,
    constant,
    in_order,
    make,
    special,
    where,
)
from sampler_cli.formula.operations import ELEMENTWISE
from sampler_cli.numerics.search import along_axes
from sampler_cli.numerics.special import scipy_special

_STEPWISE = ("sign", "floor", "ceil", "round", "number", "ranks")
# These can give an argument no influence at all, and its slope may then be undefined.
_SELECTING = ("where", "minimum", "maximum", "min", "max", "logaddexp", "logsumexp", "take", "gather")


def _trigamma(x: Array) -> Array:
    return np.asarray(scipy_special().polygamma(1, x))


def _log_normal_density(z: Node) -> Node:
    return -0.5 * z**2 - 0.5 * math.log(2 * math.pi)


# Each takes the result and the arguments, and gives the slope in each argument.
_SLOPES: dict[str, Callable[..., Sequence[Operand]]] = {
    "add": lambda y, a, b: (1, 1),
    "subtract": lambda y, a, b: (1, -1),
    "multiply": lambda y, a, b: (b, a),
    "divide": lambda y, a, b: (1 / b, -y / b),
    "negative": lambda y, x: (-1,),
    "power": lambda y, a, b: (apply("weighted", b, a ** (b - 1)), apply("xlogy", y, a)),
    "square": lambda y, x: (2 * x,),
    "sqrt": lambda y, x: (0.5 / y,),
    "mod": lambda y, a, b: (1, -apply("floor", a / b)),
    "exp": lambda y, x: (y,),
    "expm1": lambda y, x: (y + 1,),
    "log": lambda y, x: (1 / x,),
    "log1p": lambda y, x: (1 / (1 + x),),
    "abs": lambda y, x: (apply("sign", x),),
    "minimum": lambda y, a, b: (as_number(a <= b), as_number(a > b)),
    "maximum": lambda y, a, b: (as_number(a >= b), as_number(a < b)),
    "sin": lambda y, x: (apply("cos", x),),
    "cos": lambda y, x: (-apply("sin", x),),
    "tan": lambda y, x: (1 + y**2,),
    "sinh": lambda y, x: (apply("cosh", x),),
    "cosh": lambda y, x: (apply("sinh", x),),
    "tanh": lambda y, x: (1 - y**2,),
    "arcsin": lambda y, x: (1 / apply("sqrt", 1 - x**2),),
    "arccos": lambda y, x: (-1 / apply("sqrt", 1 - x**2),),
    "arctan": lambda y, x: (1 / (1 + x**2),),
    "arctan2": lambda y, a, b: (b / (a**2 + b**2), -a / (a**2 + b**2)),
    "logaddexp": lambda y, a, b: (apply("exp", a - y), apply("exp", b - y)),
    "log1mexp": lambda y, x: (-1 / apply("expm1", -x),),
    "xlogy": lambda y, a, b: (apply("log", b), apply("weighted", a, 1 / b)),
    "weighted": lambda y, a, b: (b, a),
    "lgamma": lambda y, x: (apply("digamma", x),),
    "digamma": lambda y, x: (special(_trigamma, x),),
    "erf": lambda y, x: (2 / math.sqrt(math.pi) * apply("exp", -(x**2)),),
    "normal_log_cdf": lambda y, z: (apply("exp", _log_normal_density(z) - y),),
    "normal_from_log_cdf": lambda z, log_p: (apply("exp", log_p - _log_normal_density(z)),),
}


def gradient(root: Node, inputs: Sequence[Node]) -> list[Node]:
    """Of the sum of the root's elements, in each input. It means nothing where the root is not finite."""
    nodes = in_order([root], lambda node: () if node in inputs else node.arguments)
    varying = set(inputs)
    for node in nodes:
        if not node.boolean and node.operation not in _STEPWISE and not varying.isdisjoint(node.arguments):
            varying.add(node)
    # An adjoint may have fewer axes than its node, and then stands for its broadcast.
    adjoints = {root: constant(1)}
    guarded: set[Node] = set()
    for node in reversed(nodes):
        if node not in adjoints or node not in varying or node in inputs:
            continue
        for position, argument in enumerate(node.arguments):
            if argument not in varying or (position == 1 and node.operation in ("gather", "tally")):
                continue
            share = _passed_back(node, position, adjoints[node], node in guarded)
            adjoints[argument] = adjoints[argument] + share if argument in adjoints else share
            if node in guarded or (node.operation in _SELECTING and not _only_bounds(node)):
                guarded.add(argument)
    return [vectors.broadcast(adjoints.get(node, constant(0)), node.shape) for node in inputs]


def _only_bounds(node: Node) -> bool:
    """A choice whose other side is -inf or NaN needs no guard: the result there is not finite."""
    return node.operation == "where" and any(
        side.scalar is not None and not math.isfinite(side.scalar) for side in node.arguments[1:]
    )


def _passed_back(node: Node, position: int, adjoint: Node, guarded: bool) -> Node:
    argument = node.arguments[position]
    if node.operation not in ELEMENTWISE:
        return _through_structure(node, position, adjoint)
    if node.operation == "where":
        sides = (adjoint, 0) if position == 1 else (0, adjoint)
        share = adjoint if _only_bounds(node) else where(node.arguments[0], *sides)
    else:
        slope = _slope(node, position)
        share = apply("weighted", adjoint, slope) if guarded and slope.value is None else adjoint * slope
    return (
        share
        if argument.shape == node.shape
        else _summed_to(vectors.broadcast(share, node.shape), argument.shape)
    )


def _slope(node: Node, position: int) -> Node:
    if node.operation == "special":
        return special(partial(_central_difference, node.detail, position), *node.arguments)
    return as_node(_SLOPES[node.operation](node, *node.arguments)[position])


def _central_difference(function: Callable[..., Array], position: int, *arguments: Array) -> Array:
    """For incomplete gamma and beta functions, which have no usable derivative in their shapes."""
    x = arguments[position]
    step = 1e-6 * np.where(x == 0, 1, np.abs(x))
    down, up = (
        function(*arguments[:position], x + sign * step, *arguments[position + 1 :]) for sign in (-1, 1)
    )
    return np.asarray((up - down) / (2 * step))


def _differences_along_axes(function: BatchFunction, points: Array) -> Array:
    steps = 1e-6 * np.maximum(np.abs(points), 1e-3)
    down, up = along_axes(function, points, steps)
    return np.asarray((up - down) / (2 * steps))


def _summed_to(node: Node, shape: Shape) -> Node:
    """Undoes broadcasting."""
    while len(node.shape) > len(shape):
        node = vectors.reduce("sum", node)
    if node.shape == shape:
        return node
    kept = np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), node.shape)
    return vectors.reshape(vectors.scatter(node, (math.prod(shape),), (kept,)), shape)


def _through_structure(node: Node, position: int, adjoint: Node) -> Node:
    x = node.arguments[position]
    if node.operation == "sum":
        return adjoint
    adjoint = vectors.broadcast(adjoint, node.shape)
    match node.operation:
        case "variable":
            return vectors.scatter(adjoint, x.shape, (node.detail.rows,))
        case "take":
            return vectors.scatter(adjoint, x.shape, node.detail.key)
        case "scatter":
            return vectors.take(adjoint, *node.detail.key)
        case "stack":
            return vectors.take(adjoint, position)
        case "concatenate":
            start = sum(earlier.size for earlier in node.arguments[:position])
            return vectors.take(adjoint, slice(start, start + x.size))
        case "reshape":
            return vectors.reshape(adjoint, x.shape)
        case "transpose":
            return vectors.transpose(adjoint)
        case "gather":
            return make("tally", (adjoint, node.arguments[1]), x.shape, x.size)
        case "tally":
            return make("gather", (adjoint, node.arguments[1]), x.shape)
        case "matrix_product" if position == 0:
            return vectors.reshape(adjoint, (node.size, 1)) * node.arguments[1]
        case "matrix_product":
            return vectors.matrix_product(adjoint, node.arguments[0])
        case "cumsum":
            backwards = slice(None, None, -1)
            return vectors.take(vectors.along("cumsum", vectors.take(adjoint, backwards)), backwards)
        case "sort":
            return vectors.subscript(adjoint, [vectors.along("ranks", x)])
        case "prod":
            zero = apply("equal", x, 0)
            zeros, others = vectors.reduce("sum", zero), where(zero, 1, x)
            return where(apply("equal", zeros, zero), adjoint * vectors.reduce("prod", others) / others, 0)
        case "min" | "max":
            ties = apply("equal", x, node)
            return where(ties, adjoint / vectors.reduce("sum", ties), 0)
        case "logsumexp":
            return apply("weighted", adjoint, apply("exp", x - node))
        case "external":
            return adjoint * make("external", (x,), x.shape, partial(_differences_along_axes, node.detail))
        case "inverse":
            return -_sandwiched(node, adjoint)
        case "cholesky":
            halved = np.tril(np.ones(x.shape)) - np.eye(x.shape[0]) / 2
            inner = vectors.matrix_product(vectors.transpose(node), adjoint) * constant(halved)
            undone = make("inverse", (node,), node.shape)
            product = vectors.matrix_product(vectors.matrix_product(vectors.transpose(undone), inner), undone)
            return (product + vectors.transpose(product)) / 2
    raise NotImplementedError(node.operation)


def _sandwiched(matrix: Node, filling: Node) -> Node:
    flipped = vectors.transpose(matrix)
    return vectors.matrix_product(vectors.matrix_product(flipped, filling), flipped)
