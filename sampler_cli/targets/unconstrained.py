"""A target on the unconstrained scale, where every variable ranges over the whole real line."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, substitute
from sampler_cli.formula.ops import constant, placeholder, where
from sampler_cli.formula.passes.streamlining import settled_tests, streamlined, with_gradient
from sampler_cli.formula.vectors import total
from sampler_cli.targets.base import Target

_JUST_INSIDE = 10  # where a point on a bound is put, whose logarithm or logit is infinite


def finite(unconstrained: Array) -> Array:
    """Moves any point that lies on a bound just inside."""
    return np.asarray(np.nan_to_num(unconstrained, posinf=_JUST_INSIDE, neginf=-_JUST_INSIDE))


class Unconstrained:
    """The transforms of all the variables, and the `log_density` with their log Jacobian.

    Discrete variables are left as they are.
    """

    def __init__(self, target: Target, log_density: Node, moving: Collection[str] | None = None) -> None:
        """A variable follows bounds that vary only if it is among those `moving`. By default all are."""
        variables = target.variables
        varying = {
            name: own for name, own in target.varying_bounds.items() if moving is None or name in moving
        }
        constraints = [varying.get(variable.name, variable.constraint) for variable in variables]
        sizes = [len(variable.free_positions) for variable in variables]
        self.dimension = sum(sizes)
        self.point = placeholder((self.dimension,))
        self.rows: dict[str, slice] = {}
        self.variables: dict[str, Node] = {}
        self.log_jacobians: dict[str, Node] = {}
        forwards: dict[Node, Node] = {}
        shortcuts: dict[Node, Node] = {}
        inverses = []
        start = 0
        for variable, constraint, size in zip(variables, constraints, sizes, strict=True):
            own = vectors.variable(self.point, start, constraint.unconstrained_shape(variable.shape), False)
            node = target.scope[variable.name]
            transformed = constraint.transform(own, node)
            forwards[node] = transformed.forward
            shortcuts |= constraint.shortcuts(own, node)
            inverses.append(transformed.inverse)
            self.variables[variable.name] = own
            self.log_jacobians[variable.name] = total(transformed.log_jacobian)
            self.rows[variable.name] = slice(start, start + size)
            start += size
        for name in varying:  # its bounds are formulas in earlier variables, which are transformed too
            node = target.scope[name]
            forwards[node] = substitute([forwards[node]], forwards)[0]
        log_jacobian = substitute([sum(self.log_jacobians.values(), constant(0))], forwards)[0]
        self.names = [
            target.names[target.rows[each.name].start + position]
            for each in variables
            for position in each.free_positions
        ]
        self.discrete = np.repeat([variable.discrete for variable in variables], sizes)
        self.is_transformed = np.concatenate(
            [own.is_transformed(each.shape) for own, each in zip(constraints, variables, strict=True)]
        )
        self.is_identity = log_jacobian.value is not None

        self.constrained = vectors.concatenate(list(forwards.values()))
        forwards[target.point] = self.point if self.is_identity else self.constrained
        bounds = {
            target.scope[each.name]: (each.constraint.lower, each.constraint.upper)
            for each in variables
            if each.constraint.has_volume and not each.discrete
        }
        self._forwards = forwards = forwards | shortcuts
        density = substitute([log_density], forwards | settled_tests(log_density, bounds))[0]
        self.log_density = streamlined(where(log_jacobian > -math.inf, density + log_jacobian, -math.inf))
        self._constrain = Program([self.point], [self.constrained])
        self._unconstrain = Program([target.point], [vectors.concatenate(inverses)])

    def of_point(self, nodes: Sequence[Node]) -> list[Node]:
        """Return formulas in the target's variables as formulas in the unconstrained point."""
        return substitute(nodes, self._forwards)

    @cached_property
    def program(self) -> Program:
        return Program([self.point], [self.log_density])

    @cached_property
    def _with_gradient(self) -> list[Node]:
        return with_gradient(self.log_density, self.point)

    @cached_property
    def gradient(self) -> Program:
        return Program([self.point], self._with_gradient[1:])

    @cached_property
    def log_density_and_gradient(self) -> Program:
        return Program([self.point], self._with_gradient)

    def constrain(self, points: Array) -> Array:
        if self.is_identity:
            return points
        return self._constrain(points.reshape(self.dimension, -1)).reshape(-1, *points.shape[1:])

    def unconstrain(self, points: Array) -> Array:
        if self.is_identity:
            return points
        return finite(self._unconstrain(points.reshape(len(points), -1)).reshape(-1, *points.shape[1:]))
