"""A value that is drawn afresh at each point. The node's parameter draws it."""

from typing import Protocol

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.formula.ops.base import PIECEWISE_CONSTANT, Operation


class Simulation(Protocol):
    @property
    def shape(self) -> Shape: ...

    @property
    def block(self) -> int:
        """The draws to simulate at a time. It is the same for all the simulations of a model."""

    def __call__(self, points: Array, number: int = 0) -> Array:
        """The points and the number of their block decide the random numbers."""


simulated = Operation(
    "simulated",
    lambda simulation, points: np.asarray(simulation(points)),
    PIECEWISE_CONSTANT,
    shape=lambda simulation, point: simulation.shape,
)
