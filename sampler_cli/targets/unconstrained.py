"""Maps variables with bounds, an order or a sum of one to the whole real line, with the Jacobian."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.ops import constant, exp, expit, log, placeholder, softplus, where
from sampler_cli.formula.passes.gradient import gradient
from sampler_cli.formula.vectors import total
from sampler_cli.targets.base import Target, Variable


class Unconstrained:
    """`log_density` is the target's on the new scale. Discrete variables are left as they are."""

    def __init__(self, target: Target, log_density: Node) -> None:
        sizes = [variable.size - (variable.structure == "simplex") for variable in target.variables]
        self.dimension = sum(sizes)
        self.point = placeholder((self.dimension,))
        self.rows: dict[str, slice] = {}
        written: dict[Node, Node] = {}
        inverses = []
        log_jacobian = constant(0)
        start = 0
        for variable, size in zip(target.variables, sizes, strict=True):
            free = vectors.variable(self.point, start, (size,) if variable.shape else (), False)
            node = target.scope[variable.name]
            written[node], term, inverse = _mapped(variable, free, node)
            log_jacobian += term
            inverses.append(inverse)
            self.rows[variable.name] = slice(start, start + size)
            start += size
        self.discrete = np.repeat([variable.discrete for variable in target.variables], sizes)
        is_bent = [
            np.broadcast_to(np.isfinite(v.lower) | np.isfinite(v.upper) | (v.structure is not None), v.size)[
                :size
            ]
            & ~np.array(v.discrete)
            for v, size in zip(target.variables, sizes, strict=True)
        ]
        self.is_bent = np.concatenate(is_bent)  # by a logarithm or a logit
        self.is_identity = log_jacobian.value is not None
        self.written = whole = vectors.concatenate(list(written.values()))
        written[target.point] = self.point if self.is_identity else whole
        density = substitute([log_density], written)[0]
        self.log_density = where(log_jacobian > -math.inf, density + log_jacobian, -math.inf)
        self.program = Program([self.point], [self.log_density])
        self._to_written = Program([self.point], [whole])
        self._to_free = Program([target.point], [vectors.concatenate(inverses)])

    @cached_property
    def _gradient(self) -> Node:
        return gradient(self.log_density, [self.point])[0]

    @cached_property
    def slope(self) -> Program:
        return Program([self.point], [self._gradient])

    @cached_property
    def level_and_slope(self) -> Program:
        return Program([self.point], [self.log_density, self._gradient])

    def to_written(self, free: Array) -> Array:
        if self.is_identity:
            return free
        return self._to_written(free.reshape(self.dimension, -1)).reshape(-1, *free.shape[1:])

    def to_free(self, points: Array) -> Array:
        if self.is_identity:
            return points
        free = self._to_free(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:])
        return np.nan_to_num(free, posinf=10, neginf=-10)  # a point on a bound moves just inside


def _mapped(variable: Variable, free: Node, written: Node) -> tuple[Node, Node, Node]:
    """The variable from its free form, the log Jacobian of that, and the free form from the variable."""
    if variable.discrete:
        return free, constant(0), written
    if variable.structure == "simplex":
        logits = vectors.concatenate([free, constant(0)])
        logs = logits - ops.logsumexp(logits)
        inverse = log(vectors.take(written, slice(-1))) - log(vectors.take(written, -1))
        return exp(logs), where(ops.reduce_min(logs) > -700, total(logs), -math.inf), inverse
    if variable.structure != "ordered" or variable.size == 1:
        value, log_jacobian, inverse = bounded_forms(variable, free, written)
        return value, total(log_jacobian), inverse
    log_gaps = vectors.take(free, slice(1, None))
    rising = ops.cumsum(vectors.concatenate([vectors.take(free, 0), exp(log_gaps)]))
    value, log_jacobian, unbounded = bounded_forms(variable, rising, written)
    gaps = vectors.take(unbounded, slice(1, None)) - vectors.take(unbounded, slice(-1))
    return (
        value,
        total(log_jacobian) + total(log_gaps),
        vectors.concatenate([vectors.take(unbounded, 0), log(gaps)]),
    )


def bounded_forms(variable: Variable, free: Node, written: Node) -> tuple[Node, Node, Node]:
    """As `_mapped`, for the bounds alone, with a log Jacobian for each element."""
    lower, upper = (
        constant(end.reshape(variable.shape) if end.size > 1 else end.item())
        for end in (variable.lower, variable.upper)
    )
    has_lower, has_upper = (
        np.broadcast_to(np.isfinite(end), variable.size) for end in (variable.lower, variable.upper)
    )
    if not (has_lower | has_upper).any():
        return free, constant(0), written
    both = (
        lower + (upper - lower) * expit(free),
        log(upper - lower) - softplus(free) - softplus(-free),
        log(written - lower) - log(upper - written),
    )
    kinds: Sequence[tuple[Array, tuple[Node, ...]]] = [
        (has_lower & has_upper, both),
        (has_lower & ~has_upper, (lower + exp(free), free, log(written - lower))),
        (~has_lower & has_upper, (upper - exp(-free), -free, -log(upper - written))),
    ]
    forms = [free, constant(0), written]
    for applies, kind in kinds:
        condition = constant(applies if applies.any() != applies.all() else applies[0])
        forms = [where(condition, new, old) for new, old in zip(kind, forms, strict=True)]
    value, log_jacobian, inverse = forms
    # A value that rounds onto its bound has no way back, so it counts as outside.
    return value, where((value > lower) & (value < upper), log_jacobian, -math.inf), inverse
