"""Continuous families on the whole line."""

import math
from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import POSITIVE, REAL, Univariate, parameter
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.ops import exp, is_ordinary, lgamma, log, log1p, softplus, where

LOG_TWO = math.log(2)
LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# A parameter that tends to a limiting family has reached it long before this.
_AT_LIMIT = 1e300
# Above this log probability, a quantile is taken from the other tail, which still has its digits.
_NEARLY_CERTAIN = -1e-7


def short_of_infinity(parameter: Node) -> Node:
    """For a parameter whose overflow, as in exp(log_df), stands for the limiting family."""
    return ops.minimum(parameter, _AT_LIMIT)


class Symmetric(Univariate):
    """Its last two parameters shift and stretch a standard form that is symmetric about zero."""

    @abstractmethod
    def log_kernel(self, distance: Node) -> tuple[Node, Operand]:
        """The standard log density at distance / spread, as a part that varies and a constant to subtract."""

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
        kernel, constant = self.log_kernel(x - self.centre)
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

    def log_kernel(self, distance: Node) -> tuple[Node, Operand]:
        return -0.5 * (distance / self.sd) ** 2, LOG_ROOT_TWO_PI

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

    def log_kernel(self, distance: Node) -> tuple[Node, Operand]:
        return ops.t_log_kernel(distance, self.scale, 1), math.log(math.pi)

    def standard_log_cdf(self, z: Node) -> Node:
        # Far out the angle is 1 / |z|. Written so, its gradient needs no square that could overflow.
        far = where(z < 0, -log(-z) - math.log(math.pi), log1p(-1 / math.pi / z))
        return where(ops.absolute(z) > 1e5, far, log(ops.arctan2(1, -z) / math.pi))

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return where(
            log_p < _NEARLY_CERTAIN,
            -1 / ops.tan(math.pi * exp(log_p)),
            1 / ops.tan(math.pi * ops.absolute(ops.expm1(log_p))),
        )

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

    @property
    def _df(self) -> Node:
        return short_of_infinity(self.df)

    @property
    def _log_normaliser(self) -> Node:
        if is_ordinary(self.df):
            return lgamma(self.df / 2) - lgamma((self.df + 1) / 2) + 0.5 * log(self.df * math.pi)
        return ops.log_beta(self._df / 2, 0.5) + 0.5 * log(self._df)

    def log_kernel(self, distance: Node) -> tuple[Node, Operand]:
        return ops.t_log_kernel(distance, self.scale, self._df), self._log_normaliser

    def standard_log_cdf(self, z: Node) -> Node:
        tail = ops.beta_log_cdf(self._df / 2, 0.5, log(self._df) - 2 * log(ops.absolute(z))) - LOG_TWO
        # log|z| has no gradient at 0, so the tangent stands in there.
        tangent = 2 * z * exp(-self._log_normaliser) - LOG_TWO
        return where(ops.equal(z, 0), tangent, where(z < 0, tail, ops.log1mexp(tail)))

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return ops.t_from_log_cdf(self._df, log_p)

    def standard_variance(self) -> Operand:
        return self._df / (self._df - 2)

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        return self.df, self.df

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(values[1] + values[2] * rng.standard_t(np.minimum(values[0], _AT_LIMIT), size))


@dataclass
class Laplace(Symmetric):
    name = "laplace"
    loc: Node = parameter(REAL, 0)
    scale: Node = parameter(POSITIVE, 1)

    def log_kernel(self, distance: Node) -> tuple[Node, Operand]:
        return -ops.absolute(distance / self.scale), LOG_TWO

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

    def log_kernel(self, distance: Node) -> tuple[Node, Operand]:
        z = distance / self.scale
        # The shorter form is inf - inf if z overflows.
        return -z - 2 * softplus(-z) if is_ordinary(self.scale) else -softplus(z) - softplus(-z), 0

    def standard_log_cdf(self, z: Node) -> Node:
        return -softplus(-z)

    def standard_from_log_cdf(self, log_p: Node) -> Node:
        return log_p - ops.log1mexp(log_p)

    def standard_variance(self) -> Operand:
        return math.pi**2 / 3


def log_hazard_to_log_cdf(t: Node) -> Node:
    """log(1 - exp(-exp(t))), which is t itself long before exp(t) underflows."""
    return where(t < -40, t, where(t > 40, 0, ops.log1mexp(-exp(t))))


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
        t = self._reversed(x)
        # The cap keeps an overflow of t from giving inf - inf.
        return (t if is_ordinary(self.scale) else ops.minimum(t, _AT_LIMIT)) - exp(t) - log(self.scale)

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
