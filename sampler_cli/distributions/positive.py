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
from sampler_cli.formula.ops import Repair, exp, is_ordinary, lgamma, log, log1p, repaired, where, xlogy
from sampler_cli.numerics import saddlepoint, variates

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
        hazard = self.rate * x
        return where(hazard < 1e-100, log(self.rate) + log(x), ops.log1mexp(-hazard))

    def inner_log_sf(self, x: Node) -> Node:
        return -self.rate * x

    def from_log_cdf(self, log_p: Node) -> Node:
        return where(log_p < -100, exp(log_p - log(self.rate)), self.from_log_sf(ops.log1mexp(log_p)))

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
        front = self.shape_ * log(self.rate) - lgamma(self.shape_)
        plain = xlogy(self.shape_ - 1, x) - self.rate * x + front
        return repaired(plain, self.shape_, self.rate, x, parameters=Repair(saddlepoint.gamma_log_density))

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.gamma_log_cdf(self.shape_, self.rate * x, log(self.rate) + log(x))

    def inner_log_sf(self, x: Node) -> Node:
        return ops.gamma_log_sf(self.shape_, self.rate * x, log(self.rate) + log(x))

    def from_log_cdf(self, log_p: Node) -> Node:
        return ops.gamma_from_log_cdf(self.shape_, log_p) / self.rate

    def from_log_sf(self, log_p: Node) -> Node:
        return ops.gamma_from_log_sf(self.shape_, log_p) / self.rate

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return self.shape_ / self.rate, self.shape_ / self.rate / self.rate, 2 / self.shape_**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.gamma_with_rate(rng, size, *values)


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
        plain = front - (self.shape_ + 1) * log(x) - self.scale / x
        repair = Repair(saddlepoint.inverse_gamma_log_density)
        return where(x > 0, repaired(plain, self.shape_, self.scale, x, parameters=repair), -math.inf)

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.gamma_log_sf(self.shape_, self.scale / x, log(self.scale) - log(x))

    def inner_log_sf(self, x: Node) -> Node:
        return ops.gamma_log_cdf(self.shape_, self.scale / x, log(self.scale) - log(x))

    def from_log_cdf(self, log_p: Node) -> Node:
        return 1 / self._reciprocal.from_log_sf(log_p)

    def from_log_sf(self, log_p: Node) -> Node:
        return 1 / self._reciprocal.from_log_cdf(log_p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        mean = self.scale / (self.shape_ - 1)
        return mean, mean * (mean / (self.shape_ - 2)), 4 * (self.shape_ - 2) ** 0.5 / (self.shape_ - 3)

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
        variance = exp(2 * (self.mu + self.sigma**2) + ops.log1mexp(-(self.sigma**2)))
        return mean, variance, (excess + 3) * excess**0.5

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(np.exp(self._logarithm.generate(rng, size, *values)))


@dataclass
class Pareto(Univariate):
    name = "pareto"
    scale: Node = parameter(POSITIVE)
    shape_: Node = parameter(POSITIVE)

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.scale, math.inf

    def inner_log_density(self, x: Node) -> Node:
        return log(self.shape_) - log(x) + self.inner_log_sf(x)

    def _log_ratio(self, x: Node) -> Node:
        return where(x < 2 * self.scale, log1p((x - self.scale) / self.scale), log(x) - log(self.scale))

    def inner_log_cdf(self, x: Node) -> Node:
        return log_hazard_to_log_cdf(log(self.shape_) + log(self._log_ratio(x)))

    def inner_log_sf(self, x: Node) -> Node:
        return -self.shape_ * self._log_ratio(x)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.from_log_sf(ops.log1mexp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        growth = -log_p / self.shape_
        return where(growth < 1, self.scale * exp(growth), exp(log(self.scale) + growth))

    def moments(self) -> tuple[Operand, Operand, Operand]:
        shape = self.shape_
        variance = (self.scale / (shape - 1)) ** 2 * shape / (shape - 2)
        skewness = 2 * (shape + 1) / (shape - 3) * (1 - 2 / shape) ** 0.5
        return self.scale * shape / (shape - 1), variance, skewness

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        return math.inf, self.shape_


@dataclass
class Weibull(Positive):
    name = "weibull"
    shape_: Node = parameter(POSITIVE)
    scale: Node = parameter(POSITIVE, 1)

    def _log_ratio(self, x: Node) -> Node:
        """log(x / scale). Only with a small shape or an extreme scale can that ratio leave the floats."""
        is_safe = is_ordinary(self.scale) and is_ordinary(self.shape_, 0.1)
        return log(x / self.scale) if is_safe else log(x) - log(self.scale)

    def _log_hazard(self, x: Node) -> Node:
        return self.shape_ * self._log_ratio(x)

    def inner_log_density(self, x: Node) -> Node:
        power = ops.weighted(self.shape_ - 1, self._log_ratio(x))
        return power + self.inner_log_sf(x) + self._log_ratio(self.shape_)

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
        # With a large shape those differences cancel, and their series in 1 / shape take over.
        is_narrow, step = self.shape_ > 500, 1 / self.shape_
        narrow_sd = (
            self.scale * first * step * (1.2825498301618641 - (0.9372399222944 - 1.6617743 * step) * step)
        )
        narrow_skewness = -1.1395470994046487 + (5.966612412667 - 12.279787 * step) * step
        variance = where(is_narrow, narrow_sd**2, self.scale**2 * variance)
        return self.scale * first, variance, where(is_narrow, narrow_skewness, skewness)
