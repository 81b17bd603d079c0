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
    require,
)
from sampler_cli.distributions.bounded import Beta
from sampler_cli.distributions.constraints import Constraint, Simplex
from sampler_cli.distributions.correlations import is_correlation, log_diagonal
from sampler_cli.distributions.discrete import Binomial
from sampler_cli.distributions.location_scale import LOG_ROOT_TWO_PI, Normal
from sampler_cli.distributions.matrices import cholesky
from sampler_cli.distributions.positive import Gamma
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.graph import Node, Operand, describe_shape
from sampler_cli.formula.ops import Repair, constant, lgamma, log, repaired, where, xlogy
from sampler_cli.formula.vectors import by_row, items_of, total
from sampler_cli.numerics import saddlepoint, variates


def _repaired_sum(plain: Node, term: Callable[..., Array], size: Node, *arguments: Node) -> Node:
    """`plain`, or where `size` is large, the sum over a draw of `term(size, *arguments)`."""
    terms = repaired(0, vectors.column(size) if size.shape else size, *arguments, parameters=Repair(term))
    return repaired(plain, size, by_row(ops.reduce_sum, terms), parameters=Repair(_second))


def _second(size: Array, value: Array) -> Array:
    return value


class Gaussian(Distribution):
    """A multivariate normal, however its covariance is given.

    A mean that is a matrix has a row for each draw.
    """

    mean: Node
    factor: Node  # the Cholesky factor of the covariance

    def _require_shapes(self, matrix: Node, role: str) -> None:
        is_square = len(matrix.shape) == 2 and matrix.shape[0] == matrix.shape[1]
        if not is_square or self.mean.shape[-1:] not in ((), matrix.shape[:1]):
            raise InvalidInput(
                f"multivariate_normal needs a mean of n numbers and an n by n {role}, not "
                f"{describe_shape(self.mean.shape)} and {describe_shape(matrix.shape)}."
            )
        if matrix.value is not None:
            cholesky(matrix.value, matrix.shape[0])

    @property
    def shape(self) -> Shape:
        return (*self.mean.shape[:-1], self.factor.shape[0])

    @property
    def centre(self) -> Node:
        return ops.broadcast(self.mean, self.shape)

    def in_rows(self, shape: Shape) -> Distribution:
        if shape == self.shape or shape[1:] != self.shape:
            return self
        rows = self.with_parameters([ops.broadcast(self.mean, shape), *self.parameters[1:]])
        rows.conditions = self.conditions
        return rows

    def _residuals(self, x: Node) -> Node:
        """With a column for each draw."""
        return vectors.transpose(x - (self.mean if x.shape[-1:] == self.shape[-1:] else self.centre))

    def from_uniforms(self, u: Node) -> Node:
        scores = vectors.transpose(Normal(constant(0), constant(1)).quantile(vectors.reshape(u, self.shape)))
        return self.centre + vectors.transpose(ops.matrix_product(self.factor, scores))


@dataclass
class MultivariateNormal(Gaussian):
    name = "multivariate_normal"
    mean: Node = parameter(REAL)
    covariance: Node = parameter(REAL)

    def __post_init__(self) -> None:
        self._require_shapes(self.covariance, "covariance")
        self.factor = ops.cholesky(self.covariance)

    def log_density(self, x: Node) -> Node:
        residuals = self._residuals(x)
        distance = ops.reduce_sum(ops.solve_lower(self.factor, residuals) ** 2)
        log_volume = total(log_diagonal(self.factor) + LOG_ROOT_TWO_PI)
        logs = ops.multivariate_normal_log_density(-0.5 * distance - log_volume, self.covariance, residuals)
        # A covariance that varies may stop being positive definite, which rules that point out.
        return where(log_volume > -math.inf, logs, -math.inf)

    def marginals(self) -> list[Univariate]:
        variances = (vectors.take(self.covariance, index, index) for index in range(self.shape[0]))
        return [
            Normal(mean, variance**0.5)
            for mean, variance in zip(items_of(self.centre), variances, strict=True)
        ]


@dataclass
class CorrelatedNormal(Gaussian):
    """The multivariate normal by its sds and its correlation matrix."""

    mean: Node = parameter(REAL)
    sd: Node = parameter(POSITIVE)
    correlation: Node = parameter(REAL)

    def __post_init__(self) -> None:
        self.name = MultivariateNormal.name  # type: ignore[misc]
        self._require_shapes(self.correlation, "correlation matrix")
        size = self.correlation.shape[0]
        if self.sd.shape not in ((), (size,)):
            raise InvalidInput(
                f"A {size} by {size} correlation matrix needs {size} sds, not"
                f" {describe_shape(self.sd.shape)}."
            )
        require(is_correlation(self.correlation), "A correlation matrix has 1 all along its diagonal.")
        self._sds = ops.broadcast(self.sd, (size,))
        self._unit_factor = ops.cholesky(self.correlation)
        self.factor = vectors.column(self._sds) * self._unit_factor

    def log_density(self, x: Node) -> Node:
        residuals = self._residuals(x)
        scaled = residuals / (vectors.column(self._sds) if residuals.shape[1:] else self._sds)
        distance = ops.reduce_sum(ops.solve_lower(self._unit_factor, scaled) ** 2)
        log_volume = total(log(self._sds) + log_diagonal(self._unit_factor) + LOG_ROOT_TWO_PI)
        is_valid = (log_volume > -math.inf) & is_correlation(self.correlation)
        return where(is_valid, -0.5 * distance - log_volume, -math.inf)

    def marginals(self) -> list[Univariate]:
        return list(map(Normal, items_of(self.centre), items_of(self._sds)))


@dataclass
class Dirichlet(Distribution):
    name = "dirichlet"
    alpha: Node = parameter(POSITIVE)

    def __post_init__(self) -> None:
        if not self.alpha.shape or self.alpha.shape[-1] < 2:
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
        inside = (by_row(ops.reduce_min, x) >= 0) & (ops.absolute(by_row(ops.reduce_sum, x) - 1) < 1e-6)
        concentration = by_row(ops.reduce_sum, self.alpha)
        log_beta = by_row(ops.reduce_sum, lgamma(self.alpha)) - lgamma(concentration)
        plain = by_row(ops.reduce_sum, xlogy(self.alpha - 1, x)) - log_beta
        inner = _repaired_sum(plain, saddlepoint.dirichlet_term, concentration, self.alpha, log(x))
        return where(inside, inner, -math.inf)

    def marginals(self) -> list[Univariate]:
        def others(index: int, own: Node) -> Node:
            if ops.is_ordinary(self.alpha):
                return total(self.alpha) - own
            return total(vectors.take(self.alpha, np.delete(np.arange(self.alpha.size), index)))

        return [Beta(own, others(index, own)) for index, own in enumerate(items_of(self.alpha))]

    def from_uniforms(self, u: Node) -> Node:
        alpha, u = vectors.transpose(self.alpha), vectors.transpose(vectors.reshape(u, self.shape))
        parts = Gamma(alpha, constant(1)).quantile(u)
        if ops.is_ordinary(alpha, variates.SMALL_SHAPE):
            return vectors.transpose(parts / ops.reduce_sum(parts))
        # Where a gamma quantile underflows, the CDF is a power of x, which gives its logarithm.
        logs = where(parts > 1e-100, log(parts), (log(u) + lgamma(alpha + 1)) / alpha)
        return vectors.transpose(ops.maximum(ops.exp(logs - ops.logsumexp(logs)), 1e-300))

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
        counts = by_row(ops.reduce_min, (x >= 0) & ops.equal(x, ops.floor(x)))
        plain = lgamma(self.n + 1) + by_row(ops.reduce_sum, xlogy(x, self.shares) - lgamma(x + 1))
        inner = _repaired_sum(plain, saddlepoint.multinomial_term, self.n, x, log(self.shares))
        return where(counts & ops.equal(by_row(ops.reduce_sum, x), self.n), inner, -math.inf)

    def marginals(self) -> list[Univariate]:
        return [Binomial(self.n, share) for share in items_of(self.shares)]

    def from_uniforms(self, u: Node) -> Node:
        counts, left = [], self.n
        for index in range(self.p.size - 1):
            rest = ops.maximum(total(vectors.take(self.shares, slice(index, None))), 1e-300)
            counts.append(
                Binomial(left, vectors.take(self.shares, index) / rest).quantile(vectors.take(u, index))
            )
            left = left - counts[-1]
        return ops.stack(*counts, left)

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return variates.multinomial(rng, size, *values)
