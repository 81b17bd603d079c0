"""Families whose elements depend on each other."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import (
    COUNT,
    NONNEGATIVE,
    POSITIVE,
    REAL,
    Distribution,
    Univariate,
    parameter,
    proportions,
)
from sampler_cli.distributions.bounded import Beta
from sampler_cli.distributions.constraints import Constraint, Simplex
from sampler_cli.distributions.discrete import Binomial
from sampler_cli.distributions.location_scale import LOG_ROOT_TWO_PI, Normal
from sampler_cli.distributions.matrices import cholesky
from sampler_cli.distributions.positive import Gamma
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, Operand, describe_shape
from sampler_cli.formula.ops import Repair, constant, lgamma, log, repaired, where, xlogy
from sampler_cli.formula.vectors import total
from sampler_cli.numerics import saddlepoint, variates


def _across(reduction: ops.Reduction, x: Node) -> Node:
    """Reduces over the elements of a draw, which are a vector, or each row of a matrix."""
    return reduction(vectors.transpose(x))


def _repaired_sum(plain: Node, term: Callable[..., Array], size: Node, *arguments: Node) -> Node:
    """`plain`, or where `size` is large, the sum over a draw of `term(size, *arguments)`."""
    terms = repaired(0, size, *arguments, parameters=Repair(term))
    return repaired(plain, size, _across(ops.reduce_sum, terms), parameters=Repair(_second))


def _second(size: Array, value: Array) -> Array:
    return value


def _elements(node: Node) -> list[Node]:
    return [vectors.take(node, index) for index in range(node.size)]


@dataclass
class MultivariateNormal(Distribution):
    name = "multivariate_normal"
    mean: Node = parameter(REAL)
    covariance: Node = parameter(REAL)

    def __post_init__(self) -> None:
        matrix = self.covariance
        if (
            len(matrix.shape) != 2
            or matrix.shape != matrix.shape[::-1]
            or self.mean.shape not in ((), matrix.shape[:1])
        ):
            raise InvalidInput(
                "multivariate_normal needs a mean of n numbers and an n by n covariance, not "
                f"{describe_shape(self.mean.shape)} and {describe_shape(matrix.shape)}."
            )
        if matrix.value is not None:
            cholesky(matrix.value, matrix.shape[0])
        self.centre = ops.broadcast(self.mean, self.shape)
        self.factor = ops.cholesky(matrix)

    @property
    def shape(self) -> Shape:
        return self.covariance.shape[:1]

    def log_density(self, x: Node) -> Node:
        residuals = vectors.transpose(x - (self.mean if x.shape[-1:] == self.shape else self.centre))
        distance = ops.reduce_sum(ops.solve_lower(self.factor, residuals) ** 2)
        diagonal = np.arange(self.shape[0])
        log_volume = total(log(vectors.take(self.factor, diagonal, diagonal)) + LOG_ROOT_TWO_PI)
        logs = ops.multivariate_normal_log_density(-0.5 * distance - log_volume, self.covariance, residuals)
        # A covariance that varies may stop being positive definite, which rules that point out.
        return where(log_volume > -math.inf, logs, -math.inf)

    def marginals(self) -> list[Univariate]:
        variances = (vectors.take(self.covariance, index, index) for index in range(self.shape[0]))
        return [
            Normal(mean, variance**0.5)
            for mean, variance in zip(_elements(self.centre), variances, strict=True)
        ]

    def from_uniforms(self, u: Node) -> Node:
        return self.centre + ops.matrix_product(self.factor, Normal(constant(0), constant(1)).quantile(u))


@dataclass
class Dirichlet(Distribution):
    name = "dirichlet"
    alpha: Node = parameter(POSITIVE)

    def __post_init__(self) -> None:
        if len(self.alpha.shape) != 1 or self.alpha.size < 2:
            raise InvalidInput(
                "dirichlet needs a vector of at least two numbers, as in dirichlet([1, 1, 1])."
            )

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, 1

    @property
    def constraint(self) -> Constraint:
        return Simplex(*self.bounds)

    def log_density(self, x: Node) -> Node:
        inside = (_across(ops.reduce_min, x) >= 0) & (ops.absolute(_across(ops.reduce_sum, x) - 1) < 1e-6)
        log_beta = total(lgamma(self.alpha)) - lgamma(total(self.alpha))
        plain = _across(ops.reduce_sum, xlogy(self.alpha - 1, x)) - log_beta
        inner = _repaired_sum(plain, saddlepoint.dirichlet_term, total(self.alpha), self.alpha, log(x))
        return where(inside, inner, -math.inf)

    def marginals(self) -> list[Univariate]:
        def others(index: int, own: Node) -> Node:
            if ops.is_ordinary(self.alpha):
                return total(self.alpha) - own
            return total(vectors.take(self.alpha, np.delete(np.arange(self.alpha.size), index)))

        return [Beta(own, others(index, own)) for index, own in enumerate(_elements(self.alpha))]

    def from_uniforms(self, u: Node) -> Node:
        parts = Gamma(self.alpha, constant(1)).quantile(u)
        if ops.is_ordinary(self.alpha, variates.SMALL_SHAPE):
            return parts / total(parts)
        # Where a gamma quantile underflows, the CDF is a power of x, which gives its logarithm.
        logs = where(parts > 1e-100, log(parts), (log(u) + lgamma(self.alpha + 1)) / self.alpha)
        return ops.maximum(ops.exp(logs - ops.logsumexp(logs)), 1e-300)

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.dirichlet(rng, size, *values)


@dataclass
class Multinomial(Distribution):
    name = "multinomial"
    n: Node = parameter(COUNT)
    p: Node = parameter(NONNEGATIVE)

    def __post_init__(self) -> None:
        self.shares = proportions(self.p, "The p of multinomial(n, p)")
        if self.n.shape:
            raise InvalidInput("The n of multinomial(n, p) is one number.")

    @property
    def discrete(self) -> bool:
        return True

    @property
    def support(self) -> tuple[Operand, Operand]:
        return 0, self.n

    def log_density(self, x: Node) -> Node:
        counts = _across(ops.reduce_min, (x >= 0) & ops.equal(x, ops.floor(x)))
        plain = lgamma(self.n + 1) + _across(ops.reduce_sum, xlogy(x, self.shares) - lgamma(x + 1))
        inner = _repaired_sum(plain, saddlepoint.multinomial_term, self.n, x, log(self.shares))
        return where(counts & ops.equal(_across(ops.reduce_sum, x), self.n), inner, -math.inf)

    def marginals(self) -> list[Univariate]:
        return [Binomial(self.n, share) for share in _elements(self.shares)]

    def from_uniforms(self, u: Node) -> Node:
        counts, left = [], self.n
        for index in range(self.p.size - 1):
            rest = ops.maximum(total(vectors.take(self.shares, slice(index, None))), 1e-300)
            counts.append(
                Binomial(left, vectors.take(self.shares, index) / rest).quantile(vectors.take(u, index))
            )
            left = left - counts[-1]
        return ops.stack(*[*counts, left])

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.multinomial(rng, size, *values)
