"""`zero_inflated` and `hurdle`: 0 with some probability, and otherwise a draw from another distribution."""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import (
    PROBABILITY,
    Distribution,
    Sampler,
    Univariate,
    condition_on,
    element_of,
    require,
)
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, Operand, common_shape
from sampler_cli.formula.ops import as_node, constant, log1mexp, logaddexp, placeholder, where
from sampler_cli.formula.passes.log_domain import log_complement_of, log_of

_JUST_BELOW_ZERO = -1e-300


class _ExtraZeros(Univariate):
    """What zero_inflated and hurdle share: tails and quantiles, from those of `others`."""

    def __init__(self, p: Node, others: Univariate) -> None:
        self.p = p
        self.others = others
        self._log_zero, self._log_rest = log_of(p), log_complement_of(p)

    @property
    def _log_kept(self) -> Node:
        """The log of the mass of `others` that is drawn from."""
        return constant(0)

    @property
    def parameters(self) -> list[Node]:
        return [self.p, *self.others.parameters]

    @property
    def discrete(self) -> bool:
        return self.others.discrete

    @property
    def shape(self) -> Shape:
        return common_shape([self.p, placeholder(self.others.shape)])

    @property
    def support(self) -> tuple[Operand, Operand]:
        lower, upper = self.others.support
        return ops.minimum(lower, 0), ops.maximum(upper, 0)

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        return self.others.tail_indices

    def of_data(self, values: Array | None = None) -> Univariate:
        if self.others.is_circular:
            raise InvalidInput(
                f"Observed angles wrap around, so {self.name} cannot take them. Model the zeros apart."
            )
        return self

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        return type(self)(parameters[0], self.others.with_parameters(parameters[1:]))

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        return type(self)(element_of(self.p, index, shape), self.others.element(index, shape))

    def log_cdf(self, x: Node) -> Node:
        return self.inner_log_cdf(x)

    def log_sf(self, x: Node) -> Node:
        return self.inner_log_sf(x)

    def _others_up_to(self, x: Node) -> Node:
        return self.others.log_cdf(x)

    def inner_log_cdf(self, x: Node) -> Node:
        others = self._log_rest + self._others_up_to(x) - self._log_kept
        below = where(x >= 0, logaddexp(self._log_zero, others), others)
        above = self.inner_log_sf(x)
        return where(above < -1, log1mexp(above), below)

    def inner_log_sf(self, x: Node) -> Node:
        others = self._log_rest + self.others.log_sf(x) - self._log_kept
        if self.discrete:
            return where(x >= 0, others, 0)
        return where(x >= 0, others, logaddexp(self._log_zero, others))

    def from_log_cdf(self, log_p: Node) -> Node:
        return self._inverse(log_p, log1mexp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return self._inverse(log1mexp(log_p), log_p)

    def _inverse(self, log_below: Node, log_above: Node) -> Node:
        is_positive = log_above < self.inner_log_sf(constant(0))
        positive = self.others.from_log_sf(ops.minimum(log_above - self._log_rest, 0) + self._log_kept)
        if as_node(self.others.support[0]).nonnegative:
            return where(is_positive, positive, 0)
        is_negative = log_below < self.inner_log_cdf(constant(_JUST_BELOW_ZERO))
        negative = self.others.from_log_cdf(ops.minimum(log_below - self._log_rest, 0))
        return where(is_positive, positive, where(is_negative, negative, 0))


class ZeroInflated(_ExtraZeros):
    name = "zero_inflated"

    def inner_log_density(self, x: Node) -> Node:
        counts = self.others.log_density(x)
        if (logit := ops.logit_inside(self.p)) is not None:
            return where(ops.equal(x, 0), logaddexp(logit, counts), counts) + self._log_rest
        return where(
            ops.equal(x, 0), logaddexp(self._log_zero, counts + self._log_rest), counts + self._log_rest
        )

    def sampler(self, point: Node, shape: Shape, in_loop: bool = False) -> Sampler:
        counts, chance = self.others.sampler(point, shape), Program([point], [self.p])
        return lambda rng, points: np.where(
            rng.random((*shape, points.shape[-1])) < chance(points), 0, counts(rng, points)
        )

    def moments(self) -> tuple[Operand, Operand, Operand] | None:
        if (own := self.others.moments()) is None:
            return None
        mean, variance, skewness = map(as_node, own)
        p, q = self.p, 1 - self.p
        whole = q * (variance + p * mean**2)
        third = q * (skewness * variance**1.5 + 3 * p * mean * variance + p * (p - q) * mean**3)
        return q * mean, whole, third / whole**1.5


class Hurdle(_ExtraZeros):
    name = "hurdle"

    def __init__(self, p: Node, others: Univariate) -> None:
        super().__init__(p, others)
        self.has_density = others.discrete

    @property
    def _log_kept(self) -> Node:
        return log1mexp(self.others.log_density(constant(0))) if self.discrete else constant(0)

    def _others_up_to(self, x: Node) -> Node:
        if not self.discrete:
            return self.others.log_cdf(x)
        return where(x >= 1, self.others.log_mass_between(constant(0), ops.maximum(x, 1)), -math.inf)

    def inner_log_density(self, x: Node) -> Node:
        is_zero = ops.equal(x, 0)
        others = self.others.log_density(where(is_zero, 1, x))
        return where(is_zero, self._log_zero, self._log_rest + others - self._log_kept)


def _made(family: type[_ExtraZeros], p: Node, others: Distribution) -> Distribution:
    if not isinstance(others, Univariate) or not others.is_proper or others.categories:
        raise InvalidInput(f"{family.name} takes a distribution of single numbers, such as poisson(rate).")
    if others.discrete and (others.bounds[0] < 0).any():
        raise InvalidInput(f"A discrete distribution in {family.name} must be one of counts, from 0 up.")
    require((p >= 0) & (p <= 1), f"In {family.name}(p, ...), p must be from 0 to 1.")
    whole = family(p, others)
    whole.conditions = tuple(filter(None, [condition_on(PROBABILITY, p)]))
    return whole


def zero_inflated(p: Node, parts: Sequence[Distribution]) -> Distribution:
    if not parts[0].discrete:
        raise InvalidInput(
            f"{parts[0].name} is continuous, and so has no zeros to add to. Write hurdle in place of"
            " zero_inflated."
        )
    return _made(ZeroInflated, p, parts[0])


def hurdle(p: Node, parts: Sequence[Distribution]) -> Distribution:
    return _made(Hurdle, p, parts[0])
