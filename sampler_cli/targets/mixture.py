"""A mixture of Gaussians in any dimension. Everything about it is known in closed form."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from sampler_cli.arrays import Array
from sampler_cli.config.fields import Matrix, Names, Number, Vector
from sampler_cli.config.sections import Section, validated
from sampler_cli.distributions.matrices import cholesky
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.build import Scope
from sampler_cli.formula.ops import constant
from sampler_cli.numerics.bisection import by_newton
from sampler_cli.numerics.special import normal_cdf, normal_quantile
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.reference import (
    Marginal,
    Moments,
    Partition,
    Reference,
    interval_partition,
    tested_pairs,
)


class Component(Section):
    weight: Number = Field(1, gt=0)
    mean: Vector = Field(min_length=1)
    covariance: Matrix


class MixtureSpec(Section):
    variables: Names | None = None
    mixture: list[Component] = Field(min_length=1)


class NormalMixture(Marginal):
    def __init__(self, weights: Array, means: Array, sds: Array) -> None:
        self.weights, self.means, self.sds = weights, means, sds

    @property
    def moments(self) -> Moments:
        mean = float(self.weights @ self.means)
        offsets = self.means - mean
        variance = float(self.weights @ (offsets**2 + self.sds**2))
        return Moments(
            mean, variance, float(self.weights @ (offsets**3 + 3 * offsets * self.sds**2)) / variance**1.5
        )

    def cdf(self, x: Array) -> Array:
        return np.asarray(normal_cdf((x[..., None] - self.means) / self.sds) @ self.weights)

    def density(self, x: Array) -> Array:
        z = (x[..., None] - self.means) / self.sds
        return np.asarray(np.exp(-z * z / 2) @ (self.weights / self.sds) / math.sqrt(2 * math.pi))

    def quantile(self, p: Array) -> Array:
        each = self.means + self.sds * normal_quantile(p)[:, None]
        return by_newton(self.cdf, self.density, p, each.min(axis=1), each.max(axis=1))


def gaussian_reference(names: list[str], weights: Array, means: Array, factors: Array) -> Reference:
    """The exact answer for a Gaussian mixture.

    `means` is shaped (components, dimension), and `factors` holds a square root of each covariance.
    """

    def along(direction: Array) -> NormalMixture:
        return NormalMixture(weights, means @ direction, np.linalg.norm(direction @ factors, axis=1))

    offsets = means - weights @ means
    covariance = np.tensordot(weights, factors @ factors.swapaxes(1, 2), 1) + (offsets.T * weights) @ offsets
    sds = np.sqrt(np.diag(covariance))

    def diagonal(first: int, sign: int) -> Partition:
        ratio = sign * sds[first] / sds[first + 1]
        direction = np.zeros(len(names))
        direction[[first, first + 1]] = 1, ratio
        factor = "" if math.isclose(abs(ratio), 1) else f"{abs(ratio):.3g}*"
        label = f"{names[first]} {'+' if sign > 0 else '-'} {factor}{names[first + 1]}"
        return interval_partition(
            label, along(direction), (first, first + 1), lambda p: p[first] + ratio * p[first + 1]
        )

    marginals = [
        NormalMixture(weights, means[:, row], np.linalg.norm(factors[:, row], axis=1))
        for row in range(len(names))
    ]
    return Reference(
        marginals,
        joint=lambda: [diagonal(first, sign) for first in tested_pairs(len(names)) for sign in (1, -1)],
    )


class MixtureTarget(DensityTarget):
    description = "a Gaussian mixture"

    def __init__(self, written: Any, constants: Scope) -> None:
        spec = validated(MixtureSpec, written, constants)
        size = len(spec.mixture[0].mean)
        names = spec.variables or (["x", "y", "z"][:size] if size <= 3 else [f"x{i}" for i in range(size)])
        with at("variables"):
            super().__init__([Variable(name) for name in names], constants)
        factors = []
        for position, component in enumerate(spec.mixture):
            if len(component.mean) != self.dimension:
                problem = (
                    f"The mean has {len(component.mean)} numbers for {self.dimension} variables. Give one"
                    " each."
                )
                raise InvalidInput(problem, ("mixture", position, "mean"))
            with at("mixture", position, "covariance"):
                factors.append(cholesky(component.covariance, self.dimension))
        weights = np.array([component.weight for component in spec.mixture])
        self.weights = weights / weights.sum()
        self.means = np.array([component.mean for component in spec.mixture])
        self.factors = np.stack(factors)

        # One matrix product whitens the point for every component at once.
        whitening = np.linalg.inv(self.factors) / math.sqrt(2)
        shifts = (whitening @ self.means[:, :, None])[:, :, 0]
        stacked = whitening.swapaxes(0, 1).reshape(-1, size)
        whitened = ops.matrix_product(constant(stacked), self.point) - constant(shifts.T.ravel())
        distances = ops.reduce_sum(vectors.reshape(whitened**2, (size, len(weights))))
        log_peaks = (
            np.log(self.weights) - np.linalg.slogdet(self.factors)[1] - size / 2 * math.log(2 * math.pi)
        )
        self.log_density_node = ops.logsumexp(constant(log_peaks) - distances)
        order = np.argsort(-self.weights)
        self.known_modes = Modes(self.means[order].T, self.factors[order], self.weights[order])

    @cached_property
    def known_reference(self) -> Reference:
        return gaussian_reference(self.names, self.weights, self.means, self.factors)
