"""A named distribution as a target. Its variable is x."""

import math
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.multivariate import MultivariateNormal
from sampler_cli.distributions.searching import Searched
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_node, as_number, exp, placeholder
from sampler_cli.targets import quadrature
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.mixture import gaussian_reference
from sampler_cli.targets.reference import (
    ExactMean,
    Marginal,
    Moments,
    Reference,
    finite_moments,
    independent_pair,
    moments_of,
)
from sampler_cli.targets.scouting import Cloud, Peaks

_MOST_VALUES = 1_000_000


class DistributionMarginal(Marginal):
    """Of a distribution with one element."""

    def __init__(self, distribution: Univariate) -> None:
        self.distribution = distribution
        self.discrete = distribution.discrete
        self.has_closed_quantile = self.discrete or not isinstance(
            getattr(distribution, "whole", distribution), Searched
        )
        self.finite_moments = finite_moments(
            min(_number(as_node(index)) for index in distribution.tail_indices)
        )
        x = placeholder()
        self._cdf = Program([x], [exp(distribution.log_cdf(x))])
        self._quantile = Program([x], [distribution.quantile(x)])
        self._density = Program([x], [exp(distribution.log_density(x))])

    @cached_property
    def moments(self) -> Moments:
        if (closed_form := self.distribution.moments()) is not None:
            return Moments(*(_number(as_node(moment)) for moment in closed_form))
        if self.discrete:
            cloud = self.cloud()
            return moments_of(cloud.points[0], cloud.weights)
        numerical = quadrature.tabulated(DistributionTarget(self.distribution, {}))
        return numerical.moments if numerical.cubature.error < 1e-6 else Moments(math.nan, math.nan, math.nan)

    def cloud(self) -> Cloud:
        """For a discrete variable: its values with their probabilities, in runs if they are very many."""
        low, high = self.quantile(np.array([1e-15, 1 - 1e-15]))
        values = np.unique(np.round(np.linspace(low, high, int(min(high - low + 1, _MOST_VALUES)))))
        masses = self.density(values)
        return Cloud(values[None, masses > 0], masses[masses > 0] / masses.sum(), 0.0, is_exact=True)

    def cdf(self, x: Array) -> Array:
        return self._cdf(x)

    def quantile(self, p: Array) -> Array:
        return self._quantile(p)

    def density(self, x: Array) -> Array:
        return self._density(x)


def _number(node: Node) -> float:
    assert node.scalar is not None
    return node.scalar


class DistributionTarget(DensityTarget):
    def __init__(
        self,
        distribution: Distribution,
        constants: Scope,
        name: str = "x",
        labels: tuple[str, ...] | None = None,
    ) -> None:
        if len(distribution.shape) > 1:
            raise InvalidInput("A target's parameters are numbers or vectors, not matrices.")
        lower, upper = distribution.bounds
        variable = Variable(
            name, distribution.shape, lower, upper, distribution.discrete, distribution.structure, labels
        )
        super().__init__([variable], constants)
        self.description = f"a {'discrete' if distribution.discrete else 'named'} distribution"
        self.distribution = distribution
        self.log_density_node = distribution.joint_log_density(self.scope[name])

    @cached_property
    def reference(self) -> Reference:
        found = self.distribution
        if isinstance(found, MultivariateNormal):
            mean, factor = (np.asarray(node.value)[None] for node in (found.centre, found.factor))
            return gaussian_reference(self.names, np.ones(1), mean, factor)
        marginals = [DistributionMarginal(element) for element in found.marginals()]
        if not isinstance(found, Univariate):
            return Reference(marginals)
        pairs = range(min(self.dimension - 1, 10))
        return Reference(
            marginals, joint=lambda: [independent_pair(self.names, marginals, first) for first in pairs]
        )

    def exact_mean(self, quantity: Node) -> ExactMean | None:
        if self.is_continuous or self.dimension > 1:
            return super().exact_mean(quantity)
        values = Program([self.point], [as_number(quantity)])(self.cloud.points)
        whole = len(values) == self.upper[0] - self.lower[0] + 1 or self.variables[0].labels is not None
        mean = float(values @ self.cloud.weights)
        # Of an endless support only the likely part was summed, which says nothing of a far tail.
        if whole or (quantity.boolean and 1e-9 < mean < 1 - 1e-9):
            return ExactMean(mean, math.inf, constant=not np.ptp(values)) if math.isfinite(mean) else None
        return None

    @cached_property
    def peaks(self) -> Peaks:
        if self.is_continuous:
            return super().peaks
        low, middle, high = np.transpose(
            [m.quantile(np.array([0.16, 0.5, 0.84])) for m in self.reference.marginals]
        )
        return Peaks(middle[:, None], np.diag(np.maximum((high - low) / 2, 1))[None], np.ones(1))

    def spread_points(self, count: int, rng: np.random.Generator) -> Array:
        if self.is_continuous:
            return super().spread_points(count, rng)
        return self.distribution.draw(rng, count).reshape(self.dimension, count)

    @cached_property
    def cloud(self) -> Cloud:
        if self.is_continuous:
            return super().cloud
        marginal = self.reference.marginals[0]
        if self.dimension == 1 and isinstance(marginal, DistributionMarginal):
            return marginal.cloud()._replace(log_z=self.reference.log_z)
        count = 20_000
        return Cloud(self.spread_points(count, np.random.default_rng(0)), np.full(count, 1 / count), 0.0)
