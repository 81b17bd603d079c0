"""Rewrites operations that have no machine code of their own in terms of those that have."""

import math
from collections.abc import Callable, Sequence
from functools import reduce

from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.compiled.elementwise import REDUCTIONS
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.ops import exp, gather, lgamma, log, where
from sampler_cli.numerics.logspace import NEGLIGIBLE

_FEW_ROWS = 4  # a reduction over no more is written out, so that it joins the loops around it
_FAR_NORMAL_TAIL = -30  # erfc underflows not far beyond


def _or_by_numpy(node: Node, usual: Node, size: Node) -> Node:
    """`usual`, but the node's own NumPy function wherever `size` is large."""
    repair = ops.Repair(lambda _, *arrays: node.operation.evaluate(*arrays))
    return ops.repaired.node((ops.broadcast(usual, node.shape), size, *node.arguments), node.shape, repair)


def _in_far_tail(z: Node) -> Node:
    return where(z < _FAR_NORMAL_TAIL, math.inf, 0)


def _reduction(node: Node, values: Node) -> Node:
    return (
        reduce(REDUCTIONS[node.operation][0], vectors.items_of(values))
        if values.shape[0] <= _FEW_ROWS
        else node
    )


def _logsumexp(node: Node, values: Node) -> Node:
    if values.shape[0] <= 2:
        return reduce(ops.logaddexp, vectors.items_of(values))
    largest = _reduction(ops.reduce_max(values), values)
    terms = exp(where(values - largest > NEGLIGIBLE, values - largest, NEGLIGIBLE))
    return largest + log(_reduction(ops.reduce_sum(terms), terms))


def _t_log_kernel(node: Node, distance: Node, scale: Node, df: Node) -> Node:
    logarithm = ops.log1p((distance / scale) ** 2 / df)
    return _or_by_numpy(node, -(df + 1) / 2 * logarithm, logarithm)


def _interp(node: Node, x: Node, points: Node, values: Node) -> Node:
    first = ops.segment(x, points)
    start, end, left, right = (gather(each, first + step) for each in (points, values) for step in (0, 1))
    gone, to_go = ops.maximum(x - start, 0), ops.maximum(end - x, 0)
    slope = (right - left) / (end - start)
    increases = ops.reduce_min(vectors.take(points, slice(-1)) < vectors.take(points, slice(1, None)))
    return where(increases, where(gone < to_go, left + slope * gone, right - slope * to_go), math.nan)


def _power(node: Node, base: Node, exponent: Node) -> Node:
    match exponent.scalar:
        case 0.5:
            return ops.sqrt(base)
        case -1:
            return 1 / base
        case -2:
            return (1 / base) ** 2
    return node


def _repaired(node: Node, plain: Node, *others: Node) -> Node:
    return ops.repaired.node((ops.broadcast(plain, node.shape), *others), node.shape, node.parameters)


EXPANSIONS: dict[ops.Operation, Callable[..., Node]] = {
    **dict.fromkeys(REDUCTIONS, _reduction),
    ops.logsumexp: _logsumexp,
    ops.interp: _interp,
    ops.power: _power,
    ops.repaired: _repaired,
    ops.t_log_kernel: _t_log_kernel,
    ops.multivariate_normal_log_density: lambda _, log_density, *others: log_density,
    ops.ode_solution: lambda _, solution, *inputs: solution,
    ops.xlogy: lambda _, x, y: ops.weighted(x, log(y)),
    ops.log1mexp: lambda _, x: where(x > -math.log(2), log(-ops.expm1(x)), ops.log1p(-exp(x))),
    ops.cauchy_cdf: lambda _, x: ops.arctan2(1, -x) / math.pi,
    ops.log_beta: lambda node, a, b: _or_by_numpy(node, lgamma(a) + lgamma(b) - lgamma(a + b), a + b),
    ops.digamma_difference: lambda node, a, b: _or_by_numpy(node, ops.digamma(a + b) - ops.digamma(a), a),
    ops.normal_log_cdf: lambda node, z: _or_by_numpy(node, node, _in_far_tail(z)),
    ops.normal_log_cdf_derivative: lambda node, z, log_cdf: _or_by_numpy(
        node, exp(-0.5 * z**2 - 0.5 * math.log(2 * math.pi) - log_cdf), _in_far_tail(z)
    ),
}


def expanded(roots: Sequence[Node]) -> list[Node]:
    forms: dict[Node, Node] = {}
    for node in in_order(roots):
        arguments = tuple(forms[argument] for argument in node.arguments)
        form = (
            node
            if arguments == node.arguments
            else node.operation.node(arguments, node.shape, node.parameters)
        )
        expand = EXPANSIONS.get(form.operation)
        forms[node] = ops.broadcast(expand(form, *arguments), node.shape) if expand else form
    return [forms[root] for root in roots]
