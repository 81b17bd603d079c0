"""Families on the whole numbers."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import (
    COUNT,
    NONNEGATIVE,
    POSITIVE,
    PROBABILITY,
    WHOLE,
    Alternatives,
    Rule,
    Univariate,
    parameter,
    require,
)
from sampler_cli.distributions.location_scale import short_of_infinity
from sampler_cli.distributions.searching import Searched
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import (
    Repair,
    constant,
    exp,
    expit,
    lgamma,
    log,
    log1p,
    logit_inside,
    repaired,
    softplus,
    where,
    xlogy,
)
from sampler_cli.formula.passes.log_domain import log_complement_of, log_of
from sampler_cli.numerics import saddlepoint, variates


class Counting(Univariate):
    @property
    def discrete(self) -> bool:
        return True

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, math.inf


@dataclass
class Binomial(Counting, Searched):
    name = "binomial"
    alternatives: ClassVar[Alternatives] = {"logit": ("p", expit)}
    n: Node = parameter(COUNT)
    p: Node = parameter(PROBABILITY)

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, self.n

    @property
    def _log_odds(self) -> Node:
        return log_of(self.p) - log_complement_of(self.p)

    def inner_log_density(self, x: Node) -> Node:
        logs = log_of(self.p), log_complement_of(self.p)
        repair = Repair(saddlepoint.binomial_log_mass)
        return repaired(self._plain_log_mass(x), self.n, x, *logs, parameters=repair)

    def _plain_log_mass(self, x: Node) -> Node:
        ways = (
            constant(0) if self.n.scalar == 1 else lgamma(self.n + 1) - lgamma(x + 1) - lgamma(self.n - x + 1)
        )
        if (logit := logit_inside(self.p)) is not None:
            return ways + x * logit - self.n * softplus(logit)
        return ways + xlogy(x, self.p) + xlogy(self.n - x, 1 - self.p)

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.beta_log_cdf(self.n - x, x + 1, -self._log_odds)

    def inner_log_sf(self, x: Node) -> Node:
        return ops.beta_log_cdf(x + 1, self.n - x, self._log_odds)

    def from_uniform(self, u: Node) -> Node:
        return where(u < self.p, 1, 0) if self.n.scalar == 1 else self.quantile(u)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        variance = self.n * self.p * (1 - self.p)
        return self.n * self.p, variance, (1 - 2 * self.p) / variance**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.binomial(rng, size, *values)


def _log_multisets(kinds: Node, count: Node) -> Node:
    """The log of (kinds + count - 1) choose count. It stays moderate however large `kinds` is."""
    return -ops.log_beta(kinds, count + 1) - log(kinds + count)


@dataclass
class BetaBinomial(Counting, Searched):
    """A binomial count whose probability is drawn from beta(a, b)."""

    name = "beta_binomial"
    n: Node = parameter(COUNT)
    a: Node = parameter(POSITIVE)
    b: Node = parameter(POSITIVE)

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, self.n

    def inner_log_density(self, x: Node) -> Node:
        ways = _log_multisets(self.a, x) + _log_multisets(self.b, self.n - x)
        return ways - _log_multisets(self.a + self.b, self.n)

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.beta_binomial_log_cdf(self.a, self.b, x, self.n)

    def inner_log_sf(self, x: Node) -> Node:
        return ops.beta_binomial_log_cdf(self.b, self.a, self.n - x - 1, self.n)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        n, both = self.n, self.a + self.b
        p, q = self.a / both, self.b / both
        variance = n * p * q * (both + n) / (both + 1)
        return n * p, variance, (q - p) * (both + 2 * n) / (both + 2) / variance**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.binomial(rng, size, values[0], variates.beta(rng, size, *values[1:]))


@dataclass
class Poisson(Counting, Searched):
    name = "poisson"
    alternatives: ClassVar[Alternatives] = {"log": ("rate", exp)}
    rate: Node = parameter(NONNEGATIVE)

    def inner_log_density(self, x: Node) -> Node:
        plain = xlogy(x, self.rate) - self.rate - lgamma(x + 1)
        return repaired(plain, x, self.rate, parameters=Repair(saddlepoint.poisson_log_mass, sizes=2))

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.gamma_log_sf(x + 1, self.rate, log(self.rate))

    def inner_log_sf(self, x: Node) -> Node:
        return ops.gamma_log_cdf(x + 1, self.rate, log(self.rate))

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return self.rate, self.rate, self.rate**-0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.poisson(rng, size, *values)


@dataclass
class NegativeBinomial(Counting, Searched):
    """Its variance is mean + mean^2 / dispersion."""

    name = "negative_binomial"
    alternatives: ClassVar[Alternatives] = {"log": ("mean", exp)}
    mean: Node = parameter(POSITIVE)
    dispersion: Node = parameter(POSITIVE)

    @property
    def _dispersion(self) -> Node:
        return short_of_infinity(self.dispersion)

    def inner_log_density(self, x: Node) -> Node:
        return ops.negative_binomial_log_mass(x, self.mean, self._dispersion, xlogy(x, self.mean))

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.beta_log_cdf(self._dispersion, x + 1, log(self._dispersion) - log(self.mean))

    def inner_log_sf(self, x: Node) -> Node:
        return ops.beta_log_cdf(x + 1, self._dispersion, log(self.mean) - log(self._dispersion))

    def moments(self) -> tuple[Operand, Operand, Operand]:
        variance = self.mean + self.mean * (self.mean / self.dispersion)
        return self.mean, variance, (1 + 2 * self.mean / self.dispersion) / variance**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.negative_binomial(rng, size, *values)


@dataclass
class Geometric(Counting):
    """The number of trials up to and including the first success."""

    name = "geometric"
    p: Node = parameter(Rule("above 0 and at most 1", lambda value: (value > 0) & (value <= 1)))

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 1, math.inf

    def inner_log_density(self, x: Node) -> Node:
        return log(self.p) + self.inner_log_sf(x - 1)

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.log1mexp(self.inner_log_sf(x))

    def inner_log_sf(self, x: Node) -> Node:
        return ops.weighted(x, log1p(-self.p))

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.from_log_sf(ops.log1mexp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return ops.maximum(ops.ceil(log_p / log1p(-self.p) - 1e-12), 1)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return 1 / self.p, (1 - self.p) / self.p**2, (2 - self.p) / (1 - self.p) ** 0.5


@dataclass
class DiscreteUniform(Counting):
    name = "discrete_uniform"
    low: Node = parameter(WHOLE)
    high: Node = parameter(WHOLE)

    def __post_init__(self) -> None:
        require(self.low <= self.high, "In discrete_uniform(low, high), low cannot be above high.")
        self.count = self.high - self.low + 1

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.low, self.high

    def inner_log_density(self, x: Node) -> Node:
        return -log(self.count)

    def inner_log_cdf(self, x: Node) -> Node:
        return log((x - self.low + 1) / self.count)

    def inner_log_sf(self, x: Node) -> Node:
        return log((self.high - x) / self.count)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.quantile(exp(log_p))

    def quantile(self, p: Node) -> Node:
        return self.low + ops.maximum(ops.ceil(p * (1 - 1e-15) * self.count) - 1, 0)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return (self.low + self.high) / 2, (self.count**2 - 1) / 12, 0
