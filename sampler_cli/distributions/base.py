"""What every distribution offers, and how a family declares its parameters."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import field, fields
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple, TypeVar, cast

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.constraints import Constraint, Integers
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, Operand, common_shape, describe_shape
from sampler_cli.formula.ops import as_node, log, placeholder, where
from sampler_cli.formula.passes.slicing import with_rows_picked_first
from sampler_cli.formula.vectors import total

Sampler = Callable[[np.random.Generator, Array], Array]
_Part = TypeVar("_Part", bound="Distribution")
# Other keywords for a parameter: keyword -> (parameter, conversion).
Alternatives = dict[str, tuple[str, Callable[[Node], Node]]]


class Rule(NamedTuple):
    wording: str
    holds: Callable[[Array], Array]


REAL = Rule("a finite number", np.isfinite)
POSITIVE = Rule("positive and finite", lambda value: (value > 0) & np.isfinite(value))
NONNEGATIVE = Rule("at least 0, and finite", lambda value: (value >= 0) & np.isfinite(value))
PROBABILITY = Rule("from 0 to 1", lambda value: (value >= 0) & (value <= 1))
WHOLE = Rule("a whole number", lambda value: (value == np.floor(value)) & (np.abs(value) < 2.0**53))
COUNT = Rule("a whole number of at least 0", lambda value: WHOLE.holds(value) & (value >= 0))


class Parameter(NamedTuple):
    rule: Rule
    default: float | None = None


def parameter(rule: Rule, default: float | None = None) -> Any:
    return field(metadata={"parameter": Parameter(rule, default)})


def require(condition: Node, problem: str) -> None:
    """Refuse fixed parameters that break a condition. Varying ones give NaN when they do."""
    if condition.value is not None and not condition.value.all():
        raise InvalidInput(problem)


def condition_on(rule: Rule, node: Node) -> Node | None:
    """The condition under which a parameter that varies is valid. None if it always is."""
    if node.value is not None or rule in (REAL, WHOLE) or ops.logit_inside(node) is not None:
        return None
    holds = as_node(True) if node.nonnegative else node >= 0
    if rule.holds(np.array(1.0)) and not rule.holds(np.array(2.0)):  # it is a probability
        holds &= node <= 1
    return None if holds.value is not None else holds


def proportions(weights: Node, role: str) -> Node:
    if len(weights.shape) != 1:
        raise InvalidInput(f"{role} must be a vector, such as [0.2, 0.8].")
    require((weights >= 0) & (total(weights) > 0), f"{role} cannot be negative or all zero.")
    return weights / total(weights)


class Distribution(ABC):
    """A family is a dataclass whose fields are its parameters, in the order that users write them."""

    name: ClassVar[str]
    alternatives: ClassVar[Alternatives] = {}
    is_proper = True
    # False if it is neither discrete nor continuous, so that it can only be drawn or observed.
    has_density = True
    conditions: tuple[Node, ...] = ()  # under which the parameters that vary are valid

    @classmethod
    def declared(cls) -> dict[str, Parameter]:
        """By keyword. A field's trailing underscore only keeps it apart from a property's name."""
        return {item.name.rstrip("_"): item.metadata["parameter"] for item in fields(cls)}  # type: ignore[arg-type]

    @property
    def parameters(self) -> list[Node]:
        return [getattr(self, item.name) for item in fields(self)]  # type: ignore[arg-type]

    @property
    def is_fixed(self) -> bool:
        return all(node.value is not None for node in self.parameters)

    @property
    def discrete(self) -> bool:
        return False

    @property
    def categories(self) -> int | None:
        """How many there are, if its values number categories that data may name."""
        return None

    @property
    def shape(self) -> Shape:
        return common_shape(self.parameters)

    def with_parameters(self, parameters: Sequence[Node]) -> Distribution:
        """The same family with these in place of `parameters`, and without its `conditions`."""
        return type(self)(*parameters)

    def of_shape(self, shape: Shape) -> Distribution:
        """The form for a value of this shape. It differs if the value sets the length, as for a series."""
        return self

    def in_rows(self, shape: Shape) -> Distribution:
        """The same, for drawing a matrix that has a draw in each row."""
        return self

    @property
    def untruncated(self) -> Distribution:
        return self

    @property
    def is_circular(self) -> bool:
        """Whether its values are angles, which repeat with each turn."""
        return False

    def of_data(self, values: Array | None = None) -> Distribution:
        """The form that gives observed values their density. NaN stands for a missing one."""
        return self

    @property
    def support(self) -> tuple[Operand, Operand]:
        return -math.inf, math.inf

    @property
    def bounds(self) -> tuple[Array, Array]:
        """The support of each element, as numbers. An end that varies counts as infinite."""
        ends = zip(map(as_node, self.support), (-math.inf, math.inf), strict=True)
        lower, upper = (np.full(self.shape, far if end.value is None else end.value) for end, far in ends)
        return lower.ravel(), upper.ravel()

    @property
    def constraint(self) -> Constraint:
        """The set that its draws lie in."""
        return (Integers if self.discrete else Constraint)(*self.bounds)

    @abstractmethod
    def log_density(self, x: Node) -> Node:
        """One number for each independent draw that x holds; -inf outside the support."""

    def joint_log_density(self, x: Node) -> Node:
        return total(self.log_density(x))

    def marginals(self) -> list[Univariate]:
        """The distribution of each element."""
        raise InvalidInput(f"{self.name} can be used only in a model, as in `x ~ {self.name}(...)`.")

    @property
    def uniforms(self) -> int:
        """How many uniform numbers `from_uniforms` takes."""
        return math.prod(self.shape)

    @abstractmethod
    def from_uniforms(self, u: Node) -> Node:
        """One draw as a function of a vector of uniform numbers. Parameters may vary."""

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array | None:
        """Draws from the parameters' values, for families that NumPy draws faster than inversion does."""
        return None

    def sampler(self, point: Node, shape: Shape, in_loop: bool = False) -> Sampler:
        """Draws a value of this shape for each of a batch of points, on which the parameters may depend."""
        if (whole := self.in_rows(shape)) is not self:
            return whole.sampler(point, shape, in_loop)
        if type(self).generate is not Distribution.generate:
            parameters = Program([point], self.parameters)

            def draw(rng: np.random.Generator, points: Array) -> Array:
                values = (parameters.repeated if in_loop else parameters.outputs)(points)
                return np.asarray(self.generate(rng, (*shape, points.shape[-1]), *values))

            return draw
        u = placeholder(shape if isinstance(self, Univariate) else (self.uniforms,))
        inverse = Program(
            [point, u], [self.from_uniform(u) if isinstance(self, Univariate) else self.from_uniforms(u)]
        )
        return lambda rng, points: inverse(points, rng.random((*u.shape, points.shape[-1])))

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Draws shaped (*shape, count), for fixed parameters."""
        values = [node.value[..., None] for node in self.parameters if node.value is not None]
        generated = self.generate(rng, (*self.shape, count), *values)
        return self._fixed_sampler(rng, np.empty((0, count))) if generated is None else generated

    @cached_property
    def _fixed_sampler(self) -> Sampler:
        return self.sampler(placeholder((0,)), self.shape)


class Univariate(Distribution):
    """Independent elements, one per element of the parameters.

    Subclasses write each function for the inside of the support. Tail probabilities are logarithms, and
    each tail has its own inverse, so that both stay accurate however far out a truncation lies.
    """

    @abstractmethod
    def inner_log_density(self, x: Node) -> Node: ...

    @abstractmethod
    def inner_log_cdf(self, x: Node) -> Node: ...

    def inner_log_sf(self, x: Node) -> Node:
        return ops.log1mexp(self.inner_log_cdf(x))

    @abstractmethod
    def from_log_cdf(self, log_p: Node) -> Node: ...

    def from_log_sf(self, log_p: Node) -> Node:
        return self.from_log_cdf(ops.log1mexp(log_p))

    def quantile(self, p: Node) -> Node:
        return self.from_log_cdf(log(p))

    def moments(self) -> tuple[Operand, Operand, Operand] | None:
        """Mean, variance and skewness in closed form. `tail_indices` says which of them exist."""
        return None

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        """For the left and right tails: moments of lower order than this are finite."""
        return math.inf, math.inf

    def log_density(self, x: Node) -> Node:
        density = self.inner_log_density(x)
        if self.discrete:
            density = where(ops.equal(x, ops.floor(x)), density, -math.inf)
        lower, upper = map(as_node, self.support)
        inside = as_node(True)
        if lower.scalar != -math.inf:
            inside &= x >= lower
        if upper.scalar != math.inf:
            inside &= x <= upper
        return where(inside, density, -math.inf)

    def joint_log_density(self, x: Node) -> Node:
        return total(ops.broadcast(self.log_density(x), np.broadcast_shapes(x.shape, self.shape)))

    def log_cdf(self, x: Node) -> Node:
        return self._tail(x, self.inner_log_cdf, -math.inf, 0)

    def log_sf(self, x: Node) -> Node:
        return self._tail(x, self.inner_log_sf, 0, -math.inf)

    def _tail(self, x: Node, inner: Callable[[Node], Node], below: float, above: float) -> Node:
        lower, upper = self.support
        x = ops.floor(x) if self.discrete else x
        before = x <= lower - 1 if self.discrete else x <= lower
        return where(before, below, where(x >= upper, above, inner(x)))

    def is_right_of_median(self, x: Node) -> Node:
        return self.log_sf(x) < math.log(0.5)

    def log_mass_between(self, start: Node, end: Node) -> Node:
        """The log probability of (start, end], from whichever tail keeps its digits."""
        from_right = _log_difference(self.log_sf(start), self.log_sf(end))
        from_left = _log_difference(self.log_cdf(end), self.log_cdf(start))
        return where(self.is_right_of_median(start), from_right, from_left)

    def from_uniforms(self, u: Node) -> Node:
        return self.from_uniform(vectors.reshape(u, self.shape))

    def from_uniform(self, u: Node) -> Node:
        """A draw for each element of u. It need not rise with u, as the quantile does."""
        return self.quantile(u)

    def of_data(self, values: Array | None = None) -> Univariate:
        return self

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        return type(self)(*parameters)

    def rows(self, positions: Array, shape: Shape) -> Univariate:
        """As `element`, but the parameters are computed only at these positions."""
        if not self.shape:
            return self
        own = self.element(positions, shape)
        return own.with_parameters(list(map(with_rows_picked_first, own.parameters)))

    def marginals(self) -> list[Univariate]:
        return [self.element(index, self.shape) for index in range(self.shape[0])] if self.shape else [self]

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        """The distribution at these flat positions of a value of this shape."""
        return self.with_parameters([element_of(node, index, shape) for node in self.parameters])


def parts_with_parameters(parts: Sequence[_Part], parameters: Sequence[Node]) -> list[_Part]:
    """Deals out to the parts of a compound distribution the parameters of them all."""
    rest = iter(parameters)
    return [cast(_Part, part.with_parameters([next(rest) for _ in part.parameters])) for part in parts]


def joint_support(parts: Sequence[Distribution]) -> tuple[Node, Node]:
    """From the lowest to the highest value that any of the parts can take."""
    lowers, uppers = zip(*(map(as_node, part.support) for part in parts), strict=True)
    return reduce(ops.minimum, lowers), reduce(ops.maximum, uppers)


def _log_difference(larger: Node, smaller: Node) -> Node:
    return where(smaller > -math.inf, larger + ops.log1mexp(ops.minimum(smaller - larger, 0)), larger)


def element_of(node: Node, index: int | Array, shape: Shape) -> Node:
    if not node.shape:
        return node
    return vectors.take(vectors.reshape(ops.broadcast(node, shape), (math.prod(shape),)), index)


def fitted(found: Distribution, shape: Shape, left: str) -> Distribution:
    """The distribution for a value of this shape. Refuses one that does not draw such a value."""
    found = found.of_shape(shape)
    if isinstance(found, Univariate):
        fits = found.shape in ((), shape, shape[1:]) or (found.shape == (1,) and bool(shape))
        fits |= len(shape) == 2 and found.shape == (shape[0], 1)
    else:
        fits = found.shape in (shape, shape[1:])
    if not fits:
        raise InvalidInput(
            f"The shapes do not match: {left} is {describe_shape(shape)}, but the distribution gives "
            f"{describe_shape(found.shape)}. Give them the same length."
        )
    return found


def given_conditions(found: Distribution, values: Node, otherwise: float) -> Node:
    """The values, with `otherwise` wherever a parameter is invalid."""
    for condition in found.conditions:
        is_own = condition.shape in ((), values.shape) and isinstance(found, Univariate)
        values = where(
            condition if is_own else vectors.reduce_all(ops.reduce_min, condition), values, otherwise
        )
    return values
