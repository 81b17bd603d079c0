"""A named distribution as a target. Its variable is x."""

import math
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope
from sampler_cli.formula.functions import exp
from sampler_cli.formula.graph import Node, as_node, placeholder
from sampler_cli.formula.program import Program
from sampler_cli.targets import quadrature
from sampler_cli.targets.base import Variable
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.reference import Marginal, Moments, Reference, finite_moments
from sampler_cli.targets.scouting import Peaks


class DistributionMarginal(Marginal):
    """Of a distribution with one element."""

    has_closed_quantile = True

    def __init__(self, distribution: Univariate) -> None:
        self.distribution = distribution
        self.discrete = distribution.discrete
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
        numerical = quadrature.tabulated(DistributionTarget(self.distribution, {}))
        return numerical.moments if numerical.cubature.error < 1e-6 else Moments(math.nan, math.nan, math.nan)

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
    def __init__(self, distribution: Distribution, constants: Scope) -> None:
        if len(distribution.shape) > 1:
            raise InvalidInput("A target's parameters are numbers or vectors, not matrices.")
        lower, upper = distribution.bounds
        super().__init__([Variable("x", distribution.shape, lower, upper, distribution.discrete)], constants)
        self.description = f"a {'discrete' if distribution.discrete else 'named'} distribution"
        self.distribution = distribution
        self.log_density_node = distribution.joint_log_density(self.scope["x"])

    @cached_property
    def reference(self) -> Reference:
        marginals = [DistributionMarginal(element) for element in self.distribution.marginals()]
        return Reference(marginals, correlations=np.eye(self.dimension))

    @cached_property
    def peaks(self) -> Peaks:
        if self.is_continuous:
            return super().peaks
        low, middle, high = np.transpose(
            [m.quantile(np.array([0.16, 0.5, 0.84])) for m in self.reference.marginals]
        )
        return Peaks(middle[:, None], np.diag(np.maximum((high - low) / 2, 1))[None], np.ones(1))
