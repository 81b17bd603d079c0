"""Continuous families on an interval."""

import math
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import POSITIVE, REAL, Univariate, parameter, require
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import exp, lgamma, log, log1p, where, xlogy


@dataclass
class Uniform(Univariate):
    name = "uniform"
    low: Node = parameter(REAL, 0)
    high: Node = parameter(REAL, 1)

    def __post_init__(self) -> None:
        require(self.low < self.high, "In uniform(low, high), low must be below high.")
        self.width = self.high - self.low

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.low, self.high

    def inner_log_density(self, x: Node) -> Node:
        return -log(self.width)

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        draws = rng.random(size)
        draws *= values[1] - values[0]
        draws += values[0]
        return draws

    def inner_log_cdf(self, x: Node) -> Node:
        return log((x - self.low) / self.width)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.quantile(exp(log_p))

    def quantile(self, p: Node) -> Node:
        return self.low + self.width * p

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return (self.low + self.high) / 2, self.width**2 / 12, 0


@dataclass
class Beta(Univariate):
    name = "beta"
    a: Node = parameter(POSITIVE)
    b: Node = parameter(POSITIVE)

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, 1

    def inner_log_density(self, x: Node) -> Node:
        log_beta = lgamma(self.a) + lgamma(self.b) - lgamma(self.a + self.b)
        return xlogy(self.a - 1, x) + xlogy(self.b - 1, 1 - x) - log_beta

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.beta_log_cdf(self.a, self.b, x)

    def inner_log_sf(self, x: Node) -> Node:
        return ops.beta_log_cdf(self.b, self.a, 1 - x)

    def from_log_cdf(self, log_p: Node) -> Node:
        return ops.beta_from_log_cdf(self.a, self.b, log_p)

    def from_log_sf(self, log_p: Node) -> Node:
        return 1 - ops.beta_from_log_cdf(self.b, self.a, log_p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        a, b, both = self.a, self.b, self.a + self.b
        skewness = 2 * (b - a) * ((both + 1) / (a * b)) ** 0.5 / (both + 2)
        return a / both, a * b / (both**2 * (both + 1)), skewness

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return rng.beta(values[0], values[1], size)


@dataclass
class Triangular(Univariate):
    name = "triangular"
    low: Node = parameter(REAL)
    mode: Node = parameter(REAL)
    high: Node = parameter(REAL)

    def __post_init__(self) -> None:
        in_order = (self.low <= self.mode) & (self.mode <= self.high) & (self.low < self.high)
        require(in_order, "triangular(low, mode, high) needs low <= mode <= high, and low below high.")
        self.rise, self.fall, self.width = self.mode - self.low, self.high - self.mode, self.high - self.low

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.low, self.high

    def inner_log_density(self, x: Node) -> Node:
        falling = where(x > self.mode, (self.high - x) / self.fall, 1)
        return log(where(x < self.mode, (x - self.low) / self.rise, falling)) + log(2 / self.width)

    def inner_log_cdf(self, x: Node) -> Node:
        rising = log((x - self.low) ** 2 / (self.width * self.rise))
        return where(x <= self.mode, rising, log1p(-((self.high - x) ** 2) / (self.width * self.fall)))

    def from_log_cdf(self, log_p: Node) -> Node:
        rising = self.low + ops.sqrt(exp(log_p) * self.width * self.rise)
        falling = self.high - ops.sqrt(-ops.expm1(log_p) * self.width * self.fall)
        return where(exp(log_p) < self.rise / self.width, rising, falling)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        spread = self.rise**2 + self.rise * self.fall + self.fall**2
        lean = (self.fall - self.rise) * (self.rise + self.width) * (self.fall + self.width)
        return (self.low + self.mode + self.high) / 3, spread / 18, math.sqrt(2) * lean / (5 * spread**1.5)
