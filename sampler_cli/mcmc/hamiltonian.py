"""A log density and a metric as parts of a graph, from which Hamiltonian samplers build their loops."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.loop import Evaluation
from sampler_cli.formula.graph import Node
from sampler_cli.formula.loops import Subroutine
from sampler_cli.formula.ops import placeholder, where
from sampler_cli.formula.passes.streamlining import streamlined, with_gradient
from sampler_cli.mcmc.metrics import MetricInputs

DIVERGENCE_THRESHOLD = 1000  # of the energy error, as in Stan


def energy_error(first_log_density: Node, log_density: Node, kinetic_change: Node) -> Node:
    """Return the change in the Hamiltonian along a trajectory.

    It is infinite if it cannot be computed, but NaN if the trajectory has only left the support. Leaving at
    an ordinary speed is a plain rejection, which no step size would prevent.
    """
    error = kinetic_change + first_log_density - log_density
    left_support = ops.equal(log_density, -math.inf) & (kinetic_change < DIVERGENCE_THRESHOLD)
    return where(ops.absolute(error) < math.inf, error, where(left_support, math.nan, math.inf))


class Transitions(NamedTuple):
    """What happened in some transitions. Each array has a row for each, and a column for each chain."""

    positions: Array  # shaped (transitions, dimension, chains)
    rejections: Array  # estimates of the rejection rate; NaN if it left the support without diverging
    divergent: Array
    energies: Array
    accepted: float  # over all chains
    gradients: int  # evaluated, over all chains


class HmcState(NamedTuple):
    """An unconstrained position, with what is known of the density there."""

    position: Node
    log_density: Node
    gradient: Node


class Hamiltonian:
    """The log density, its gradient and the metric, as graphs in a position.

    A position holds only the `rows` of a point, if those are given. The other rows stay where they are. A
    loop's fixed inputs begin with `given`, whose values come from `given_arrays`.
    """

    def __init__(
        self,
        point: Node,
        log_density: Node,
        rows: Array | None = None,
        parameters: Sequence[Node] = (),
        *,
        rank: int | None = None,
        together: bool = False,
    ) -> None:
        """`parameters` are any inputs of the log density besides the point. `rank` is that of the metric.

        A sampler that needs the log density with every gradient has them computed `together`.
        """
        self._rows = rows
        self._point = point
        self._parameters = tuple(parameters)
        self.given = self._parameters if rows is None else (point, *parameters)
        self.dimension = point.size if rows is None else len(rows)
        self.metric = MetricInputs.of_rank(self.dimension, rank)
        log_density, whole = with_gradient(streamlined(log_density), point)
        gradient = whole if rows is None else vectors.take(whole, rows)
        inputs = (point, *parameters)
        self._log_density = Subroutine(inputs, [log_density, gradient] if together else [log_density])
        self._gradient = self._log_density if together else Subroutine(inputs, [gradient])

    def given_arrays(self, points: Array, *parameters: Array) -> tuple[Array, ...]:
        return parameters if self._rows is None else (points, *parameters)

    def moving(self, points: Array) -> Array:
        """Return the positions in these points."""
        return points if self._rows is None else points[self._rows]

    def placed(self, positions: Array, points: Array) -> Array:
        """Return whole points, from positions shaped (rows, chains, steps) and the chains' first points."""
        if self._rows is None:
            return positions
        whole = np.repeat(points[:, :, None], positions.shape[2], axis=2)
        whole[self._rows] = positions
        return whole

    def _arguments(self, position: Node) -> tuple[Node, ...]:
        point = position if self._rows is None else vectors.with_elements(self._point, self._rows, position)
        return (point, *self._parameters)

    def log_density(self, position: Node) -> Node:
        return self._log_density(*self._arguments(position))[0]

    def gradient(self, position: Node) -> Node:
        return self._gradient(*self._arguments(position))[-1]

    def new_state(self) -> HmcState:
        """Return placeholders."""
        return HmcState(placeholder((self.dimension,)), placeholder(), placeholder((self.dimension,)))

    @cached_property
    def evaluation(self) -> Evaluation:
        """Takes positions and the given values, and returns log densities and gradients."""
        position = placeholder((self.dimension,))
        return Evaluation((position, *self.given), (self.log_density(position), self.gradient(position)))
