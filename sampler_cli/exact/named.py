"""The exact answer for a named distribution, from its own CDF, quantiles and moments."""

import math
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.distributions.multivariate import Gaussian
from sampler_cli.distributions.searching import Searched
from sampler_cli.exact import quadrature
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_node, exp, placeholder
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.mixture import gaussian_reference
from sampler_cli.targets.named import DistributionTarget
from sampler_cli.targets.reference import (
    Marginal,
    Moments,
    Reference,
    finite_moments,
    independent_pair,
    moments_of,
)

_MOST_PAIRS = 10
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
            support = self.support()
            return moments_of(support.points[0], support.weights)
        numerical = quadrature.numerical_marginal(DistributionTarget(self.distribution, {}))
        return numerical.moments if numerical.cubature.error < 1e-6 else Moments(math.nan, math.nan, math.nan)

    def support(self) -> WeightedSample:
        """For a discrete variable: its values with their probabilities, in runs if they are very many."""
        low, high = self.quantile(np.array([1e-15, 1 - 1e-15]))
        values = np.unique(np.round(np.linspace(low, high, int(min(high - low + 1, _MOST_VALUES)))))
        masses = self.density(values)
        return WeightedSample(values[None, masses > 0], masses[masses > 0] / masses.sum(), 0.0, is_exact=True)

    def cdf(self, x: Array) -> Array:
        return self._cdf(x)

    def quantile(self, p: Array) -> Array:
        return self._quantile(p)

    def density(self, x: Array) -> Array:
        return self._density(x)


def _number(node: Node) -> float:
    assert node.scalar is not None
    return node.scalar


def reference(target: DistributionTarget) -> Reference:
    found = target.distribution
    if isinstance(found, Gaussian):
        mean, factor = (np.asarray(node.value)[None] for node in (found.centre, found.factor))
        return gaussian_reference(target.names, np.ones(1), mean, factor)
    distinct: dict[tuple[Node, ...], DistributionMarginal] = {}  # a long vector's elements are often alike
    marginals = []
    for element in found.marginals():
        if (key := tuple(element.parameters)) not in distinct:
            distinct[key] = DistributionMarginal(element)
        marginals.append(distinct[key])
    pairs = range(min(target.dimension - 1, _MOST_PAIRS) if isinstance(found, Univariate) else 0)
    return Reference(
        marginals, target.log_z, lambda: [independent_pair(target.names, marginals, first) for first in pairs]
    )
