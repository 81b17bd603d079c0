"""Continuous families on the positive numbers."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import POSITIVE, REAL, Alternatives, Univariate, parameter
from sampler_cli.distributions.location_scale import Normal, log_cdf_to_log_hazard, log_hazard_to_log_cdf
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import exp, lgamma, log, log1p, where, xlogy

_SCALE_FOR_RATE: Alternatives = {"scale": ("rate", lambda scale: 1 / scale)}


class Positive(Univariate):
    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, math.inf


@dataclass
class Exponential(Positive):
    name = "exponential"
    alternatives: ClassVar[Alternatives] = _SCALE_FOR_RATE
    rate: Node = parameter(POSITIVE, 1)

    def inner_log_density(self, x: Node) -> Node:
        return log(self.rate) - self.rate * x

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.log1mexp(self.inner_log_sf(x))

    def inner_log_sf(self, x: Node) -> Node:
        return -self.rate * x

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.from_log_sf(ops.log1mexp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return log_p / -self.rate

    def quantile(self, p: Node) -> Node:
        return self.from_log_sf(log1p(-p))

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return 1 / self.rate, 1 / self.rate**2, 2


@dataclass
class Gamma(Positive):
    name = "gamma"
    alternatives: ClassVar[Alternatives] = _SCALE_FOR_RATE
    shape_: Node = parameter(POSITIVE)
    rate: Node = parameter(POSITIVE, 1)

    def inner_log_density(self, x: Node) -> Node:
        return (
            xlogy(self.shape_ - 1, x) - self.rate * x + (self.shape_ * log(self.rate) - lgamma(self.shape_))
        )

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.gamma_log_cdf(self.shape_, self.rate * x)

    def inner_log_sf(self, x: Node) -> Node:
        return ops.gamma_log_sf(self.shape_, self.rate * x)

    def from_log_cdf(self, log_p: Node) -> Node:
        return ops.gamma_from_log_cdf(self.shape_, log_p) / self.rate

    def from_log_sf(self, log_p: Node) -> Node:
        return ops.gamma_from_log_sf(self.shape_, log_p) / self.rate

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return self.shape_ / self.rate, self.shape_ / self.rate**2, 2 / self.shape_**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(rng.standard_gamma(values[0], size) / values[1])


@dataclass
class InverseGamma(Positive):
    name = "inverse_gamma"
    shape_: Node = parameter(POSITIVE)
    scale: Node = parameter(POSITIVE, 1)

    @cached_property
    def _reciprocal(self) -> Gamma:
        return Gamma(self.shape_, self.scale)

    def inner_log_density(self, x: Node) -> Node:
        front = self.shape_ * log(self.scale) - lgamma(self.shape_)
        return where(x > 0, front - (self.shape_ + 1) * log(x) - self.scale / x, -math.inf)

    def inner_log_cdf(self, x: Node) -> Node:
        return self._reciprocal.inner_log_sf(1 / x)

    def inner_log_sf(self, x: Node) -> Node:
        return self._reciprocal.inner_log_cdf(1 / x)

    def from_log_cdf(self, log_p: Node) -> Node:
        return 1 / self._reciprocal.from_log_sf(log_p)

    def from_log_sf(self, log_p: Node) -> Node:
        return 1 / self._reciprocal.from_log_cdf(log_p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        mean = self.scale / (self.shape_ - 1)
        return mean, mean**2 / (self.shape_ - 2), 4 * (self.shape_ - 2) ** 0.5 / (self.shape_ - 3)

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        return math.inf, self.shape_

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return 1 / self._reciprocal.generate(rng, size, *values)


@dataclass
class Lognormal(Positive):
    name = "lognormal"
    mu: Node = parameter(REAL, 0)
    sigma: Node = parameter(POSITIVE, 1)

    @cached_property
    def _logarithm(self) -> Normal:
        return Normal(self.mu, self.sigma)

    def inner_log_density(self, x: Node) -> Node:
        return where(x > 0, self._logarithm.inner_log_density(log(x)) - log(x), -math.inf)

    def inner_log_cdf(self, x: Node) -> Node:
        return self._logarithm.inner_log_cdf(log(x))

    def inner_log_sf(self, x: Node) -> Node:
        return self._logarithm.inner_log_sf(log(x))

    def from_log_cdf(self, log_p: Node) -> Node:
        return exp(self._logarithm.from_log_cdf(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return exp(self._logarithm.from_log_sf(log_p))

    def moments(self) -> tuple[Operand, Operand, Operand]:
        mean, excess = exp(self.mu + self.sigma**2 / 2), ops.expm1(self.sigma**2)
        return mean, excess * mean**2, (excess + 3) * excess**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(np.exp(self._logarithm.generate(rng, size, *values)))


@dataclass
class Weibull(Positive):
    name = "weibull"
    shape_: Node = parameter(POSITIVE)
    scale: Node = parameter(POSITIVE, 1)

    def _log_hazard(self, x: Node) -> Node:
        return self.shape_ * log(x / self.scale)

    def inner_log_density(self, x: Node) -> Node:
        return xlogy(self.shape_ - 1, x / self.scale) + self.inner_log_sf(x) + log(self.shape_ / self.scale)

    def inner_log_cdf(self, x: Node) -> Node:
        return log_hazard_to_log_cdf(self._log_hazard(x))

    def inner_log_sf(self, x: Node) -> Node:
        return -exp(self._log_hazard(x))

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.scale * exp(log_cdf_to_log_hazard(log_p) / self.shape_)

    def from_log_sf(self, log_p: Node) -> Node:
        return self.scale * exp(log(-log_p) / self.shape_)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        first, second, third = (exp(lgamma(1 + order / self.shape_)) for order in (1, 2, 3))
        variance = second - first**2
        skewness = (third - 3 * first * variance - first**3) / variance**1.5
        return self.scale * first, self.scale**2 * variance, skewness
