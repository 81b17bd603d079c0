"""Quantiles by bisection, for families whose CDF has no inverse in closed form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Univariate
from sampler_cli.formula.graph import Node, as_node, placeholder, special
from sampler_cli.formula.program import Program
from sampler_cli.numerics.tails import first_positive_float

_LONGEST_TABLE = 100_000


class Searched(Univariate):
    def from_log_cdf(self, log_p: Node) -> Node:
        # A hair lower, so that rounding cannot push a probability that is met exactly to the next value.
        return self._first_reaching(log_p - 1e-14 * self.discrete, lambda family, x: family.log_cdf(x))

    def from_log_sf(self, log_p: Node) -> Node:
        return self._first_reaching(-log_p, lambda family, x: -family.log_sf(x))

    def _first_reaching(self, level: Node, rising: Callable[[Univariate, Node], Node]) -> Node:
        x, inputs = placeholder(), [placeholder() for _ in self.parameters]
        general = self.rebuilt(inputs)
        curve = Program([x, *inputs], [rising(general, x)])
        lowest = Program([x, *inputs], [as_node(general.support[0])])

        def search(levels: Array, *parameters: Array) -> Array:
            shape = np.broadcast_shapes(levels.shape, *(values.shape for values in parameters))
            levels, *flat = (np.broadcast_to(values, shape).ravel() for values in (levels, *parameters))
            if not self.discrete:
                found = _among_reals(lambda x: curve(x, *flat), levels)
            elif all(values.size == 1 for values in parameters) and len(levels) > 100:
                found = _by_table(
                    lambda k: curve(k, *(np.full(len(k), v[0]) for v in flat)),
                    levels,
                    lowest(levels, *flat)[0],
                )
            else:
                found = _among_integers(lambda k: curve(k, *flat), levels, lowest(levels, *flat))
            return found.reshape(shape)

        return special(search, level, *self.parameters)


def _among_reals(curve: Callable[[Array], Array], levels: Array) -> Array:
    negative = curve(np.zeros(len(levels))) >= levels
    sign = np.where(negative, -1.0, 1.0)
    return sign * first_positive_float(lambda size: (curve(sign * size) >= levels) != negative, levels)


def _among_integers(curve: Callable[[Array], Array], levels: Array, lowest: Array) -> Array:
    low, high = lowest - 1, lowest
    while (short := (curve(high) < levels) & (high < 1e18)).any():
        low, high = np.where(short, high, low), np.where(short, 4 * high - 3 * lowest + 3, high)
    for _ in range(int(np.log2(np.nanmax(high - low, initial=1))) + 1):
        middle = np.ceil((low + high) / 2)
        reached = curve(middle) >= levels
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(np.isnan(curve(high)), np.nan, high)


def _by_table(curve: Callable[[Array], Array], levels: Array, lowest: float) -> Array:
    first, last = _among_integers(curve, np.array([levels.min(), levels.max()]), np.full(2, lowest))
    if not last - first < _LONGEST_TABLE:
        return _among_integers(curve, levels, np.full(len(levels), lowest))
    return np.asarray(
        first + curve(np.arange(first, last)).searchsorted(levels)
        if last > first
        else np.full(len(levels), first)
    )
