"""Continuous families on the whole line."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import POSITIVE, REAL, Univariate, parameter
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import exp, lgamma, log, log1p, softplus, where

LOG_TWO = math.log(2)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


class Symmetric(Univariate):
    """Its last two parameters shift and stretch a standard form that is symmetric about zero."""

    @abstractmethod
    def log_kernel(self, z: Node) -> tuple[Node, Operand]:
        """The standard log density, as a part that varies with z and a constant to subtract."""

    @abstractmethod
    def standard_log_cdf(self, z: Node) -> Node: ...

    @abstractmethod
    def standard_from_log_cdf(self, log_p: Node) -> Node: ...

    @abstractmethod
    def standard_variance(self) -> Operand: ...

    @property
    def centre(self) -> Node:
        return self.parameters[-2]

    @property
    def spread(self) -> Node:
        return self.parameters[-1]

    def inner_log_density(self, x: Node) -> Node:
        kernel, constant = self.log_kernel((x - self.centre) / self.spread)
        return kernel - (log(self.spread) + constant)

    def inner_log_cdf(self, x: Node) -> Node:
        return self.standard_log_cdf((x - self.centre) / self.spread)

    def inner_log_sf(self, x: Node) -> Node:
        return self.standard_log_cdf((self.centre - x) / self.spread)

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.centre + self.spread * self.standard_from_log_cdf(log_p)

    def from_log_sf(self, log_p: Node) -> Node:
        return self.centre - self.spread * self.standard_from_log_cdf(log_p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        return self.centre, self.spread**2 * self.standard_variance(), 0


@dataclass
class Normal(Symmetric):
    name = "normal"
    mean: Node = parameter(REAL, 0)
    sd: Node = parameter(POSITIVE, 1)

    def log_kernel(self, z: Node) -> tuple[Node, Operand]:
        return -0.5 * z**2, LOG_ROOT_TWO_PI

    def standard_log_cdf(self, z: Node) -> Node:
        return ops.normal_log_cdf(z)

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return ops.normal_from_log_cdf(log_p)

    def standard_variance(self) -> Operand:
        return 1

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(values[0] + values[1] * rng.standard_normal(size))


@dataclass
class Cauchy(Symmetric):
    name = "cauchy"
    loc: Node = parameter(REAL, 0)
    scale: Node = parameter(POSITIVE, 1)

    def log_kernel(self, z: Node) -> tuple[Node, Operand]:
        return -log1p(z**2), math.log(math.pi)

    def standard_log_cdf(self, z: Node) -> Node:
        return log(ops.arctan2(1, -z) / math.pi)

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return -1 / ops.tan(math.pi * exp(log_p))

    def standard_variance(self) -> Operand:
        return math.nan

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        return 1, 1


@dataclass
class StudentT(Symmetric):
    name = "student_t"
    df: Node = parameter(POSITIVE)
    loc: Node = parameter(REAL, 0)
    scale: Node = parameter(POSITIVE, 1)

    def log_kernel(self, z: Node) -> tuple[Node, Operand]:
        power = (self.df + 1) / 2
        constant = lgamma(self.df / 2) - lgamma(power) + 0.5 * log(self.df * math.pi)
        return -power * log1p(z**2 / self.df), constant

    def standard_log_cdf(self, z: Node) -> Node:
        return ops.t_log_cdf(self.df, z)

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return ops.t_from_log_cdf(self.df, log_p)

    def standard_variance(self) -> Operand:
        return self.df / (self.df - 2)

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        return self.df, self.df

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(values[1] + values[2] * rng.standard_t(values[0], size))


@dataclass
class Laplace(Symmetric):
    name = "laplace"
    loc: Node = parameter(REAL, 0)
    scale: Node = parameter(POSITIVE, 1)

    def log_kernel(self, z: Node) -> tuple[Node, Operand]:
        return -ops.absolute(z), LOG_TWO

    def standard_log_cdf(self, z: Node) -> Node:
        return where(z < 0, z - LOG_TWO, log1p(-0.5 * exp(-z)))

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return where(log_p < -LOG_TWO, log_p + LOG_TWO, -LOG_TWO - ops.log1mexp(log_p))

    def standard_variance(self) -> Operand:
        return 2


@dataclass
class Logistic(Symmetric):
    name = "logistic"
    loc: Node = parameter(REAL, 0)
    scale: Node = parameter(POSITIVE, 1)

    def log_kernel(self, z: Node) -> tuple[Node, Operand]:
        return -z - 2 * softplus(-z), 0

    def standard_log_cdf(self, z: Node) -> Node:
        return -softplus(-z)

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return log_p - ops.log1mexp(log_p)

    def standard_variance(self) -> Operand:
        return math.pi**2 / 3


def log_hazard_to_log_cdf(t: Node) -> Node:
    """log(1 - exp(-exp(t))), which is t itself long before exp(t) underflows."""
    return where(t < -40, t, ops.log1mexp(-exp(t)))


def log_cdf_to_log_hazard(log_p: Node) -> Node:
    return where(log_p < -40, log_p, log(-ops.log1mexp(log_p)))


@dataclass
class Gumbel(Univariate):
    name = "gumbel"
    loc: Node = parameter(REAL, 0)
    scale: Node = parameter(POSITIVE, 1)

    def _reversed(self, x: Node) -> Node:
        return (self.loc - x) / self.scale

    def inner_log_density(self, x: Node) -> Node:
        return self._reversed(x) - exp(self._reversed(x)) - log(self.scale)

    def inner_log_cdf(self, x: Node) -> Node:
        return -exp(self._reversed(x))

    def inner_log_sf(self, x: Node) -> Node:
        return log_hazard_to_log_cdf(self._reversed(x))

    def from_log_cdf(self, log_p: Node) -> Node:
        return self.loc - self.scale * log(-log_p)

    def from_log_sf(self, log_p: Node) -> Node:
        return self.loc - self.scale * log_cdf_to_log_hazard(log_p)

    def moments(self) -> tuple[Operand, Operand, Operand]:
        zeta_of_three = 1.2020569031595942
        skewness = 12 * math.sqrt(6) * zeta_of_three / math.pi**3
        return self.loc + np.euler_gamma * self.scale, (math.pi * self.scale) ** 2 / 6, skewness
