"""`mixture(weights, first, second, ...)`: a draw comes from one of the components, chosen by the weights."""

import copy
from collections.abc import Callable, Sequence
from functools import reduce
from itertools import accumulate
from typing import Self

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import (
    Distribution,
    Sampler,
    Univariate,
    element_of,
    joint_support,
    parts_with_parameters,
    proportions,
    require,
)
from sampler_cli.distributions.constraints import Constraint
from sampler_cli.distributions.searching import Searched
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, Operand, common_shape
from sampler_cli.formula.ops import as_node, constant, placeholder, where
from sampler_cli.formula.passes.log_domain import log_of


def mixture(weights: Node, components: Sequence[Distribution]) -> Distribution:
    """`weights` is a vector, or a matrix with a row of them for each value."""
    if weights.shape[-1:] != (len(components),):
        raise InvalidInput(
            "Write mixture(weights, first, second, ...), with a vector of one weight per distribution."
        )
    if len({type(part.constraint) for part in components}) > 1:
        raise InvalidInput(
            "A mixture's distributions must be of one kind, such as all discrete or all continuous."
        )
    if any(part.categories or not part.is_proper for part in components):
        raise InvalidInput(
            "categorical and flat cannot be mixed. For a fixed value use discrete_uniform(k, k)."
        )
    if len(weights.shape) == 1:
        each = vectors.items_of(proportions(weights, "The weights of a mixture"))
    else:
        whole = _folded(ops.add, columns := vectors.columns_of(weights))
        require(weights >= 0, "The weights of a mixture cannot be negative.")
        require(whole > 0, "The weights of a mixture cannot all be zero in a row.")
        each = [column / whole for column in columns]
    if all(isinstance(part, Univariate) for part in components):
        return Mixture(each, components)
    if len({part.shape for part in components}) > 1:
        raise InvalidInput("A mixture's distributions must all have the same number of elements.")
    return VectorMixture(each, components)


def _folded(operation: ops.Elementwise, operands: Sequence[Operand]) -> Node:
    return reduce(operation, map(as_node, operands))


class _Mixed(Distribution):
    name = "mixture"

    def __init__(self, weights: Sequence[Node], components: Sequence[Distribution]) -> None:
        self.weights = weights
        self.components = components

    @property
    def parameters(self) -> list[Node]:
        return [*self.weights, *(node for part in self.components for node in part.parameters)]

    @property
    def discrete(self) -> bool:
        return self.components[0].discrete

    @property
    def support(self) -> tuple[Operand, Operand]:
        return joint_support(self.components)

    @property
    def constraint(self) -> Constraint:
        return type(self.components[0].constraint)(*self.bounds)

    @property
    def is_circular(self) -> bool:
        return any(part.is_circular for part in self.components)

    def of_data(self, values: Array | None = None) -> Self:
        observed = copy.copy(self)
        observed.components = [part.of_data(values) for part in self.components]
        return observed

    def _log_average(self, logs: Sequence[Node]) -> Node:
        return _folded(
            ops.logaddexp, [log_of(weight) + each for weight, each in zip(self.weights, logs, strict=True)]
        )

    def _chosen(self, u: Node, draw: Callable[[int, Node], Node]) -> Node:
        """u picks a component, and what is left of it is uniform again."""
        start, value = constant(0), None
        for index, weight in enumerate(self.weights):
            own = draw(index, ops.minimum(ops.maximum((u - start) / weight, 1e-17), 1 - 1e-16))
            value = own if value is None else where((u >= start) & (weight > 0), own, value)
            start += weight
        assert value is not None
        return value


class Mixture(_Mixed, Searched):
    @property
    def _parts(self) -> list[Univariate]:
        return [part for part in self.components if isinstance(part, Univariate)]

    @property
    def shape(self) -> Shape:
        return common_shape([*self.weights, *(placeholder(part.shape) for part in self.components)])

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        left, right = zip(*(part.tail_indices for part in self._parts), strict=True)
        return _folded(ops.minimum, left), _folded(ops.minimum, right)

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        count = len(self.weights)
        return Mixture(parameters[:count], parts_with_parameters(self.components, parameters[count:]))

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        weights = [element_of(weight, index, shape) for weight in self.weights]
        return Mixture(weights, [part.element(index, shape) for part in self._parts])

    def log_density(self, x: Node) -> Node:
        return self.inner_log_density(x)

    def inner_log_density(self, x: Node) -> Node:
        return self._log_average([part.log_density(x) for part in self._parts])

    def inner_log_cdf(self, x: Node) -> Node:
        return self._log_average([part.log_cdf(x) for part in self._parts])

    def inner_log_sf(self, x: Node) -> Node:
        return self._log_average([part.log_sf(x) for part in self._parts])

    def from_uniform(self, u: Node) -> Node:
        return self._chosen(u, lambda index, rest: self._parts[index].from_uniform(rest))


class VectorMixture(_Mixed):
    @property
    def shape(self) -> Shape:
        return self.components[0].shape

    @property
    def uniforms(self) -> int:
        return 1 + max(part.uniforms for part in self.components)

    def log_density(self, x: Node) -> Node:
        def of(part: Distribution) -> Node:
            logs = part.log_density(x)
            if not isinstance(part, Univariate):
                return logs
            return ops.reduce_sum(vectors.transpose(ops.broadcast(logs, common_shape([x, logs]))))

        return self._log_average([of(part) for part in self.components])

    def with_parameters(self, parameters: Sequence[Node]) -> Distribution:
        count = len(self.weights)
        return VectorMixture(parameters[:count], parts_with_parameters(self.components, parameters[count:]))

    def sampler(self, point: Node, shape: Shape, in_loop: bool = False) -> Sampler:
        if len(shape) < 2:
            return super().sampler(point, shape, in_loop)
        samplers = [part.sampler(point, shape) for part in self.components]
        reached = Program([point], [ops.broadcast(each, shape[:1]) for each in accumulate(self.weights)])

        def draw(rng: np.random.Generator, points: Array) -> Array:
            u = rng.random((shape[0], points.shape[-1]))
            chosen = (u > np.array(reached.outputs(points)[:-1])).sum(axis=0)
            return np.asarray(np.choose(chosen[:, None], [each(rng, points) for each in samplers]))

        return draw

    def in_rows(self, shape: Shape) -> Distribution:
        if len(shape) > 1:
            raise InvalidInput("A mixture of multivariate distributions draws a vector, and not a matrix.")
        return self

    def marginals(self) -> list[Univariate]:
        return [
            Mixture(self.weights, parts)
            for parts in zip(*(part.marginals() for part in self.components), strict=True)
        ]

    def from_uniforms(self, u: Node) -> Node:
        draws = [part.from_uniforms(vectors.take(u, slice(part.uniforms))) for part in self.components]
        return self._chosen(vectors.take(u, -1), lambda index, _: draws[index])
