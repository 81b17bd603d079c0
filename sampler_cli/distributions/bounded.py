"""Continuous families on an interval."""

import math
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import POSITIVE, REAL, Univariate, parameter, require
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import Repair, exp, is_ordinary, log, repaired, where, xlogy
from sampler_cli.formula.passes.log_domain import log_complement_of, log_of
from sampler_cli.numerics import saddlepoint, variates


def _log_share(part: Node, whole: Node) -> Node:
    return log(part / whole) if is_ordinary(whole) else log(part) - log(whole)


@dataclass
class Uniform(Univariate):
    name = "uniform"
    low: Node = parameter(REAL, 0)
    high: Node = parameter(REAL, 1)

    def __post_init__(self) -> None:
        require(self.low < self.high, "In uniform(low, high), low must be below high.")
        # The distance between two floats may overflow, but not that between their halves.
        fixed = (self.high - self.low).value
        self._unit = 2 if fixed is not None and np.isinf(fixed).any() else 1
        self._width = self._distance(self.low, self.high)

    def _distance(self, start: Node, end: Node) -> Node:
        return end / self._unit - start / self._unit

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.low, self.high

    def inner_log_density(self, x: Node) -> Node:
        return -log(self._width) - math.log(self._unit)

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        draws = rng.random(size)
        if self._unit != 1:
            return np.asarray((1 - draws) * values[0] + draws * values[1])
        draws *= values[1] - values[0]
        draws += values[0]
        return draws

    def inner_log_cdf(self, x: Node) -> Node:
        return _log_share(self._distance(self.low, x), self._width)

    def inner_log_sf(self, x: Node) -> Node:
        return _log_share(self._distance(x, self.high), self._width)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.quantile(exp(log_p))

    def from_log_sf(self, log_p: Node) -> Node:
        return self._unit * (self.high / self._unit - self._width * exp(log_p))

    def quantile(self, p: Node) -> Node:
        return self._unit * (self.low / self._unit + self._width * p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return self.low / 2 + self.high / 2, (self._unit * self._width) ** 2 / 12, 0


@dataclass
class Beta(Univariate):
    name = "beta"
    a: Node = parameter(POSITIVE)
    b: Node = parameter(POSITIVE)

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, 1

    def inner_log_density(self, x: Node) -> Node:
        plain = (
            xlogy(self.a - 1, x)
            + ops.weighted(self.b - 1, log_complement_of(x))
            - ops.log_beta(self.a, self.b)
        )
        repair = Repair(saddlepoint.beta_log_density, sizes=2)
        return repaired(plain, self.a, self.b, log_of(x), log_complement_of(x), parameters=repair)

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.beta_log_cdf(self.a, self.b, log_of(x) - log_complement_of(x))

    def inner_log_sf(self, x: Node) -> Node:
        return ops.beta_log_cdf(self.b, self.a, log_complement_of(x) - log_of(x))

    def from_log_cdf(self, log_p: Node) -> Node:
        return ops.beta_from_log_cdf(self.a, self.b, log_p)

    def from_log_sf(self, log_p: Node) -> Node:
        return ops.beta_from_log_sf(self.a, self.b, log_p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        a, b, both = self.a, self.b, self.a + self.b
        skewness = 2 * (b - a) / (both + 2) * (both + 1) ** 0.5 / a**0.5 / b**0.5
        return a / both, (a / both) * (b / both) / (both + 1), skewness

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.beta(rng, size, *values)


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
        if is_ordinary(self.width):
            falling = where(x > self.mode, (self.high - x) / self.fall, 1)
            return log(where(x < self.mode, (x - self.low) / self.rise, falling)) + log(2 / self.width)
        falling = where(x > self.mode, log(self.high - x) - log(self.fall), 0)
        return where(x < self.mode, log(x - self.low) - log(self.rise), falling) - log(self.width / 2)

    def inner_log_cdf(self, x: Node) -> Node:
        return self._log_tail(x - self.low, x - self.mode, self.high - x, self.rise, self.fall)

    def inner_log_sf(self, x: Node) -> Node:
        return self._log_tail(self.high - x, self.mode - x, x - self.low, self.fall, self.rise)

    def _log_tail(self, covered: Node, past_mode: Node, left: Node, near: Node, far: Node) -> Node:
        """From one end. `near` and `far` are the lengths of the two sides, as seen from it."""
        before = _log_share(covered, self.width) + _log_share(covered, near)
        return where(past_mode <= 0, before, _log_share(near + past_mode * (1 + left / far), self.width))

    def from_log_cdf(self, log_p: Node) -> Node:
        unit = 1 if is_ordinary(self.width) else self.width  # in which no product leaves the floats
        width, rise, fall = self.width / unit, self.rise / unit, self.fall / unit
        rising = self.low + unit * ops.sqrt(exp(log_p) * width * rise)
        falling = self.high - unit * ops.sqrt(-ops.expm1(log_p) * width * fall)
        return where(exp(log_p) < self.rise / self.width, rising, falling)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        rise, fall = self.rise / self.width, self.fall / self.width
        spread = rise**2 + rise * fall + fall**2
        skewness = math.sqrt(2) * (fall - rise) * (rise + 1) * (fall + 1) / (5 * spread**1.5)
        return (self.low + self.mode + self.high) / 3, self.width**2 * spread / 18, skewness
