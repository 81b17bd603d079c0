"""A univariate distribution cut to an interval and renormalised."""

import math
from collections.abc import Sequence

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import Univariate, element_of, require
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand, common_shape
from sampler_cli.formula.ops import log, log1p, placeholder, where

# Over a million standard deviations out, a log density and the log of this mass cancel with no digit left.
# Parameters that put the interval there get zero density.
_LEAST_LOG_MASS = -1e12


class Truncated(Univariate):
    """Works from whichever tail the interval lies in, where the probabilities keep their digits."""

    name = "truncated"

    def __init__(self, whole: Univariate, lower: Node, upper: Node) -> None:
        self.whole = whole
        if whole.discrete:
            lower, upper = ops.ceil(lower), ops.floor(upper)
        self.lower = ops.maximum(lower, whole.support[0])
        self.upper = ops.minimum(upper, whole.support[1])
        self._excluded = self.lower - 1 if whole.discrete else self.lower
        self._in_right_tail = whole.is_right_of_median(self._excluded)
        self._log_mass = self.whole.log_mass_between(self._excluded, self.upper)
        require(
            (self._excluded < self.upper) & (self._log_mass > -math.inf),
            f"No mass of {whole.name} lies between `lower` and `upper`. Widen them, with lower below upper.",
        )

    @property
    def untruncated(self) -> Univariate:
        return self.whole

    def of_data(self, values: Array | None = None) -> Univariate:
        if self.whole.is_circular:
            raise InvalidInput(
                "Observed angles wrap around, so they cannot be truncated. Remove `lower` and `upper`."
            )
        return self

    @property
    def parameters(self) -> list[Node]:
        return [*self.whole.parameters, self.lower, self.upper]

    @property
    def discrete(self) -> bool:
        return self.whole.discrete

    @property
    def categories(self) -> int | None:
        return self.whole.categories

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.lower, self.upper

    @property
    def tail_indices(self) -> tuple[Operand, Operand]:
        left, right = self.whole.tail_indices
        return where(self.lower > -math.inf, math.inf, left), where(self.upper < math.inf, math.inf, right)

    @property
    def shape(self) -> Shape:
        return common_shape([placeholder(self.whole.shape), self.lower, self.upper])

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        return Truncated(self.whole.with_parameters(parameters[:-2]), *parameters[-2:])

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        ends = (element_of(end, index, shape) for end in (self.lower, self.upper))
        return Truncated(self.whole.element(index, shape), *ends)

    def inner_log_density(self, x: Node) -> Node:
        density = self.whole.inner_log_density(x) - self._log_mass
        if self._log_mass.value is not None:
            return density
        return where(self._log_mass > _LEAST_LOG_MASS, density, -math.inf)

    def inner_log_cdf(self, x: Node) -> Node:
        return self.whole.log_mass_between(self._excluded, x) - self._log_mass

    def inner_log_sf(self, x: Node) -> Node:
        return self.whole.log_mass_between(x, self.upper) - self._log_mass

    def from_log_cdf(self, log_p: Node) -> Node:
        return self._inverse(log_p, ops.log1mexp(log_p))

    def quantile(self, p: Node) -> Node:
        return self._inverse(log(p), log1p(-p))

    def _inverse(self, log_below: Node, log_above: Node) -> Node:
        whole = self.whole
        log_sf = ops.logaddexp(log_above + self._log_mass, whole.log_sf(self.upper))
        log_cdf = ops.logaddexp(log_below + self._log_mass, whole.log_cdf(self._excluded))
        from_right = whole.from_log_sf(ops.minimum(log_sf, 0))
        from_left = whole.from_log_cdf(ops.minimum(log_cdf, 0))
        x = where(self._in_right_tail, from_right, from_left)
        return ops.minimum(ops.maximum(x, self.lower), self.upper)
