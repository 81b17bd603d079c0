"""Quantiles by bisection, for families whose CDF has no inverse in closed form."""

from __future__ import annotations

from collections.abc import Callable

from sampler_cli.distributions.base import Univariate
from sampler_cli.formula.graph import Node
from sampler_cli.formula.inversion import Increasing, argument, generalised_inverse
from sampler_cli.formula.ops import as_node


class Searched(Univariate):
    def from_log_cdf(self, log_p: Node) -> Node:
        # A hair lower, so that rounding cannot push a probability that is met exactly to the next value.
        slack = 1e-14 if self.discrete else 0.0
        return self._first_reaching(log_p - slack, lambda family, x: family.log_cdf(x))

    def from_log_sf(self, log_p: Node) -> Node:
        return self._first_reaching(-log_p, lambda family, x: -family.log_sf(x))

    def _first_reaching(self, value: Node, curve: Callable[[Univariate, Node], Node]) -> Node:
        x, *parameters = map(argument, range(1 + len(self.parameters)))
        general = self.with_parameters(parameters)
        lowest = as_node(general.support[0]) if self.discrete else None
        increasing = Increasing(curve(general, x), len(parameters), lowest)
        return generalised_inverse(value, *self.parameters, parameters=increasing)
