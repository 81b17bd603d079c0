"""The sets that a variable may lie in, each with its transform from the whole real line.

Gradient methods and the mode search work on the unconstrained scale, where every point is allowed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import constant, exp, expit, log, softplus, where
from sampler_cli.formula.vectors import elements_of, take, total, with_elements

# Beyond these an element of a simplex underflows, and could not be transformed back.
_SMALLEST_LOG = -700
_LARGEST_LOGIT = 600


class Transformed(NamedTuple):
    """A transform as three graphs."""

    forward: Node  # the constrained value, from the unconstrained one
    log_jacobian: Node  # of that map, in terms that add up to it; -inf where the value rounds onto a bound
    inverse: Node  # the unconstrained value, from the constrained one


@dataclass(frozen=True, eq=False)
class Constraint:
    """Bounds on each element, which may be infinite. Subclasses add a further condition."""

    name: ClassVar[str] = "interval"
    discrete: ClassVar[bool] = False
    is_elementwise: ClassVar[bool] = True  # each element's range does not depend on the others
    has_volume: ClassVar[bool] = True  # False if the elements have a fixed sum, so that none can move alone

    lower: Array = field(default_factory=lambda: np.array(-np.inf))
    upper: Array = field(default_factory=lambda: np.array(np.inf))
    # A finite formula in other variables, which takes the place of an infinite bound.
    varying_lower: Node | None = None
    varying_upper: Node | None = None

    def unconstrained_shape(self, shape: Shape) -> Shape:
        return shape

    def free_positions(self, shape: Shape) -> Array:
        """For each unconstrained element, the element of the value that it chiefly sets."""
        return np.arange(math.prod(shape))

    def redundant(self, shape: Shape) -> Array:
        """Which elements only repeat another element or a constant."""
        return np.zeros(math.prod(shape), bool)

    def fixed(self, shape: Shape) -> Array:
        """Which elements can take only one value."""
        return np.broadcast_to(self.lower == self.upper, math.prod(shape))

    def repeated(self, shape: Shape, whole: Shape) -> Constraint:
        """These bounds, which are those of a value of this shape, for a value that it broadcasts to."""
        lower, upper = (
            np.broadcast_to(end.reshape(shape), whole).ravel() for end in (self.lower, self.upper)
        )
        return replace(self, lower=lower, upper=upper)

    def _has_bounds(self, size: int) -> tuple[Array, Array]:
        return (
            np.broadcast_to(np.isfinite(self.lower) | (self.varying_lower is not None), size),
            np.broadcast_to(np.isfinite(self.upper) | (self.varying_upper is not None), size),
        )

    def is_transformed(self, shape: Shape) -> Array:
        """Which unconstrained elements are a logarithm or a logit."""
        is_bounded = np.logical_or(*self._has_bounds(math.prod(shape))) | (not self.is_elementwise)
        return np.asarray(is_bounded & (not self.discrete))[self.free_positions(shape)]

    def bound_nodes(self, shape: Shape) -> tuple[Node, Node]:
        lower, upper = (
            end.reshape(shape) if end.size > 1 else end.item() for end in (self.lower, self.upper)
        )
        return self.varying_lower or constant(lower), self.varying_upper or constant(upper)

    def identities(self, value: Node) -> dict[Node, Node]:
        """Formulas in the value that the constraint makes constant."""
        return {}

    def shortcuts(self, unconstrained: Node, value: Node) -> dict[Node, Node]:
        """Formulas in the value that the transform gives more directly."""
        return {}

    def transform(self, unconstrained: Node, value: Node) -> Transformed:
        """`forward` and `log_jacobian` are graphs in `unconstrained`, and `inverse` is one in `value`."""
        return self._between_bounds(unconstrained, value)

    def conditional_transform(self, unconstrained: Node, value: Node, positions: Array) -> Transformed:
        """For an update of some elements given the rest. `forward` is the whole variable.

        `log_jacobian` has a term for each of those elements.
        """
        own = self.of_elements(positions, value.size).transform(unconstrained, elements_of(value, positions))
        return own._replace(forward=with_elements(value, positions, own.forward))

    def of_elements(self, positions: Array, size: int) -> Constraint:
        """The bounds of these elements."""
        lower, upper = (
            np.broadcast_to(end, size)[positions].astype(float) for end in (self.lower, self.upper)
        )
        return (Integers if self.discrete else Constraint)(lower, upper)

    def _between_bounds(self, u: Node, value: Node) -> Transformed:
        lower, upper = self.bound_nodes(value.shape)
        has_lower, has_upper = self._has_bounds(value.size)
        forms = Transformed(u, constant(0), value)
        if not (has_lower | has_upper).any():
            return forms
        logit = Transformed(
            lower + (upper - lower) * expit(u),
            log(upper - lower) - softplus(u) - softplus(-u),
            log(value - lower) - log(upper - value),
        )
        for applies, own in (
            (has_lower & has_upper, logit),
            (has_lower & ~has_upper, Transformed(lower + exp(u), u, log(value - lower))),
            (~has_lower & has_upper, Transformed(upper - exp(-u), -u, -log(upper - value))),
        ):
            condition = constant(
                applies.reshape(value.shape) if applies.any() != applies.all() else applies[0]
            )
            forms = Transformed(*(where(condition, new, old) for new, old in zip(own, forms, strict=True)))
        # A value that rounds onto its bound has no way back, so it counts as outside.
        is_inside = (forms.forward > lower) & (forms.forward < upper)
        return forms._replace(log_jacobian=where(is_inside, forms.log_jacobian, -math.inf))


class Integers(Constraint):
    """Whole numbers between bounds. They are not transformed."""

    name = "range of whole numbers"
    discrete = True

    def transform(self, unconstrained: Node, value: Node) -> Transformed:
        return Transformed(unconstrained, constant(0), value)

    def conditional_transform(self, unconstrained: Node, value: Node, positions: Array) -> Transformed:
        """Each whole number stands for the unit above it, so that a continuous update can move it."""
        own = self.of_elements(positions, value.size)
        floor = ops.floor(unconstrained)
        is_inside = (floor >= constant(own.lower)) & (floor <= constant(own.upper))
        return Transformed(
            with_elements(value, positions, floor),
            where(is_inside, 0, -math.inf),
            elements_of(value, positions),
        )


class Ordered(Constraint):
    """An increasing vector, held as its first element and the logarithms of its gaps."""

    name = "ordered vector"
    is_elementwise = False

    def transform(self, unconstrained: Node, value: Node) -> Transformed:
        log_gaps = take(unconstrained, slice(1, None))
        increasing = ops.cumsum(vectors.concatenate([take(unconstrained, 0), exp(log_gaps)]))
        forward, log_jacobian, unbounded = self._between_bounds(increasing, value)
        gaps = take(unbounded, slice(1, None)) - take(unbounded, slice(-1))
        inverse = vectors.concatenate([take(unbounded, 0), log(gaps)])
        return Transformed(forward, total(log_jacobian) + total(log_gaps), inverse)


class Simplex(Constraint):
    """Positive elements that sum to 1, held as their log ratios to the last. A matrix has one in each row."""

    name = "simplex"
    is_elementwise = False
    has_volume = False

    def unconstrained_shape(self, shape: Shape) -> Shape:
        return (*shape[:-1], shape[-1] - 1)

    def free_positions(self, shape: Shape) -> Array:
        return np.arange(math.prod(shape)).reshape(shape)[..., :-1].ravel()

    def identities(self, value: Node) -> dict[Node, Node]:
        return {vectors.by_row(ops.reduce_sum, value): constant(np.ones(value.shape[:-1]))}

    def transform(self, unconstrained: Node, value: Node) -> Transformed:
        # A matrix is transposed, so that its simplexes lie along the first axis as a vector's does.
        logits = vectors.concatenate([vectors.transpose(unconstrained), constant(np.zeros(value.shape[:-1]))])
        logits, shares = vectors.reshape(logits, value.shape[::-1]), vectors.transpose(value)
        logs = logits - ops.logsumexp(logits)
        is_inside = vectors.reduce_all(ops.reduce_min, logs) > _SMALLEST_LOG
        inverse = log(take(shares, slice(-1))) - log(take(shares, -1))
        return Transformed(
            exp(vectors.transpose(logs)), where(is_inside, total(logs), -math.inf), vectors.transpose(inverse)
        )

    def conditional_transform(self, unconstrained: Node, value: Node, positions: Array) -> Transformed:
        """One element moves by its logit, and the others of its simplex keep their proportions."""
        length = value.shape[-1]
        row, position = divmod(int(positions[0]), length)
        in_row = row * length + np.arange(length)
        is_own = constant(np.arange(length) == position)
        others = where(is_own, 0, elements_of(value, in_row))
        log_jacobian = -softplus(-unconstrained) - (length - 1) * softplus(unconstrained)
        forward = where(is_own, expit(unconstrained), others / total(others) * expit(-unconstrained))
        is_inside = (ops.absolute(unconstrained) < _LARGEST_LOGIT) & (ops.reduce_min(forward) > 0)
        inverse = log(elements_of(value, positions)) - log(total(others))
        return Transformed(
            with_elements(value, in_row, forward), where(is_inside, log_jacobian, -math.inf), inverse
        )
