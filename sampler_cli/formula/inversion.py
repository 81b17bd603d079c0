"""The inverse of an increasing formula, as an operation. Bisection finds it, for want of a closed form."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.numerics import bisection

_MANY_VALUES = 100  # from here on, one table of the curve is cheaper than a search for each value


@cache
def argument(position: int) -> Node:
    """The inputs in which a curve is written, so that equal curves are one node. The first is x."""
    return ops.placeholder()


@dataclass(frozen=True)
class Increasing:
    """A formula that increases with x, and whose other arguments are parameters."""

    curve: Node
    parameters: int
    lowest_integer: Node | None  # None if x is continuous

    def _program(self, output: Node) -> Program:
        return Program([argument(position) for position in range(1 + self.parameters)], [output])

    @cached_property
    def _curve(self) -> Program:
        return self._program(self.curve)

    @cached_property
    def _lowest(self) -> Program | None:
        return None if self.lowest_integer is None else self._program(self.lowest_integer)

    def first_reaching(self, values: Array, *parameters: Array) -> Array:
        shape = np.broadcast_shapes(values.shape, *(each.shape for each in parameters))
        values, *flat = (np.broadcast_to(each, shape).ravel() for each in (values, *parameters))
        if self._lowest is None:
            found = bisection.among_reals(lambda x: self._curve(x, *flat), values)
        elif all(each.size == 1 for each in parameters) and len(values) > _MANY_VALUES:
            found = bisection.by_table(
                lambda k: self._curve(k, *(np.full(len(k), each[0]) for each in flat)),
                values,
                self._lowest(values, *flat)[0],
            )
        else:
            found = bisection.among_integers(
                lambda k: self._curve(k, *flat), values, self._lowest(values, *flat)
            )
        return found.reshape(shape)


# The least x at which the curve reaches a value, given that value and the curve's parameters.
generalised_inverse = ops.Elementwise("generalised_inverse", Increasing.first_reaching, ops.by_differences)
