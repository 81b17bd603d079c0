"""The von Mises distribution of angles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NoReturn

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.distributions.base import NONNEGATIVE, REAL, Univariate, parameter
from sampler_cli.distributions.searching import Searched
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, Operand

_TURN = 2 * math.pi
_LARGEST_ANGLE = 6.3  # a whole turn, however it is rounded


@dataclass
class VonMises(Searched):
    """A draw lies within half a turn of the mean, so that averages of draws mean what they should."""

    name = "von_mises"
    mean: Node = parameter(REAL)
    concentration: Node = parameter(NONNEGATIVE)

    @property
    def is_circular(self) -> bool:
        return True

    @property
    def support(self) -> tuple[Operand, Operand]:
        return self.mean - math.pi, self.mean + math.pi

    def inner_log_density(self, x: Node) -> Node:
        fall = 2 * self.concentration * ops.sin((x - self.mean) / 2) ** 2
        return -fall - (ops.log_scaled_bessel(self.concentration) + math.log(_TURN))

    def inner_log_cdf(self, x: Node) -> Node:
        return ops.von_mises_log_cdf(x - self.mean, self.concentration)

    def inner_log_sf(self, x: Node) -> Node:
        return ops.von_mises_log_cdf(self.mean - x, self.concentration)

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return np.asarray(values[0] + rng.vonmises(0, values[1], size))

    def of_data(self, values: Array | None = None) -> Univariate:
        if values is not None and (np.abs(values) > _LARGEST_ANGLE).any():
            raise InvalidInput(
                f"von_mises takes angles in radians, but one is {np.nanmax(np.abs(values)):g}. For degrees,"
                " put `angle * pi / 180` on the left."
            )
        starts_at_zero = values is not None and bool((values > math.pi).any() and not (values < 0).any())
        angles = _ObservedAngles(self, 0 if starts_at_zero else -math.pi)
        angles.conditions = self.conditions
        return angles


class _ObservedAngles(Univariate):
    """The density repeats with each turn. Draws lie in the turn from `start`, as the data do."""

    def __init__(self, around_mean: VonMises, start: float) -> None:
        self.name = around_mean.name  # type: ignore[misc]
        self._around_mean = around_mean
        self._start = start

    @property
    def parameters(self) -> list[Node]:
        return self._around_mean.parameters

    def inner_log_density(self, x: Node) -> Node:
        return self._around_mean.inner_log_density(x)

    def inner_log_cdf(self, x: Node) -> NoReturn:
        raise InvalidInput("Observed angles have no order, so they cannot be censored.")

    def from_log_cdf(self, log_p: Node) -> Node:
        return self._start + ops.mod(self._around_mean.from_log_cdf(log_p) - self._start, _TURN)

    def generate(self, rng: np.random.Generator, size: Shape, *values: Array) -> Array:
        return self._start + (self._around_mean.generate(rng, size, *values) - self._start) % _TURN

    def with_parameters(self, parameters: Sequence[Node]) -> Univariate:
        return type(self)(VonMises(*parameters), self._start)

    def element(self, index: int | Array, shape: Shape) -> Univariate:
        """A missing angle is an unknown, which needs bounds that do not move."""
        return _MissingAngles(self._around_mean.element(index, shape), self._start)  # type: ignore[arg-type]


class _MissingAngles(_ObservedAngles):
    @property
    def support(self) -> tuple[Operand, Operand]:
        return self._start, self._start + _TURN
