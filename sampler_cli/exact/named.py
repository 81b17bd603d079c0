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
    tested_pairs,
)

_NEGLIGIBLE_TAIL = 1e-15  # of probability, at each end of a discrete variable's values
_MOST_VALUES = 1_000_000  # that are listed one by one
_RUNS = 100_000  # into which more values are gathered, at each of two spacings


class DistributionMarginal(Marginal):
    """The exact answer for a distribution with one element."""

    def __init__(self, distribution: Univariate) -> None:
        self.distribution = distribution
        self.discrete = distribution.discrete
        self.has_closed_quantile = self.discrete or not isinstance(distribution.untruncated, Searched)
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
        return (
            numerical.moments
            if numerical.cubature.error < quadrature.PRECISE
            else Moments(math.nan, math.nan, math.nan)
        )

    @cached_property
    def _likely_range(self) -> Array:
        return self.quantile(np.array([_NEGLIGIBLE_TAIL, 1 - _NEGLIGIBLE_TAIL]))

    @property
    def is_enumerable(self) -> bool:
        """Whether a discrete variable has few enough likely values for `support` to list each."""
        return bool(np.ptp(self._likely_range) < _MOST_VALUES)

    def support(self) -> WeightedSample:
        """The likely values of a discrete variable, with their probabilities.

        If they are too many to list, each value stands for all those that are nearest to it.
        """
        low, high = self._likely_range
        if self.is_enumerable:
            values = np.arange(low, high + 1)
            masses = self.density(values)
        else:
            # The values are closest at the low end, where an overdispersed count has much of its mass.
            from_low = np.geomspace(1, high - low, _RUNS)
            values = np.unique(np.round(np.append(np.linspace(low, high, _RUNS), low + from_low)))
            masses = np.diff(self.cdf(np.floor((values[:-1] + values[1:]) / 2)), prepend=0, append=1)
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
    pairs = tested_pairs(target.dimension) if isinstance(found, Univariate) else ()
    return Reference(
        marginals, target.log_z, lambda: [independent_pair(target.names, marginals, first) for first in pairs]
    )
