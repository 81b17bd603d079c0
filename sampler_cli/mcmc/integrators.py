"""The leapfrog integrator as a graph, and the dynamics that it can follow."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from sampler_cli.formula.graph import Node, Operand
from sampler_cli.formula.loops import while_loop
from sampler_cli.formula.ops import matrix_product
from sampler_cli.formula.vectors import total
from sampler_cli.mcmc.metrics import MetricInputs

GradientAt = Callable[[Node], Node]  # of the log density


def kinetic_energy(standard_momentum: Node) -> Node:
    return total(standard_momentum**2) / 2


class Dynamics(ABC):
    """A metric with step sizes. It chooses the coordinates in which the integrator holds the momentum."""

    @abstractmethod
    def kick(self, gradient: Node) -> Node:
        """Return the change in momentum over one step."""

    @abstractmethod
    def displacement(self, momentum: Node) -> Node:
        """Return the change in position over one step."""

    def from_standard(self, standard_momentum: Node) -> Node:
        """Return the momentum, given it in the coordinates in which it is standard normal."""
        return standard_momentum

    def to_standard(self, momentum: Node) -> Node:
        return momentum


class DisplacementDynamics(Dynamics):
    """Holds the momentum as the displacement of one step, so that a step takes only one matrix product."""

    def __init__(self, metric: MetricInputs, step_size: Node) -> None:
        self._metric = metric
        self._step_size = step_size

    def kick(self, gradient: Node) -> Node:
        return self._metric.velocity(gradient) * self._step_size**2

    def displacement(self, momentum: Node) -> Node:
        return momentum

    def from_standard(self, standard_momentum: Node) -> Node:
        return self._metric.coloured(standard_momentum) * self._step_size

    def to_standard(self, momentum: Node) -> Node:
        return self._metric.whitened(momentum) / self._step_size


class WhitenedDynamics(Dynamics):
    """Holds the momentum along given axes, so that every chain can have its own step size on every axis."""

    def __init__(self, axes: Node, step_sizes: Node) -> None:
        self._axes = axes
        self._step_sizes = step_sizes

    def kick(self, gradient: Node) -> Node:
        return matrix_product(gradient, self._axes) * self._step_sizes

    def displacement(self, momentum: Node) -> Node:
        return matrix_product(self._axes, self._step_sizes * momentum)


class StandardDynamics(Dynamics):
    """Holds the momentum as standard normal, for a sampler that examines it after every step.

    Its gradients are those with respect to the whitened coordinates, so that each is whitened only once.
    """

    def __init__(self, metric: MetricInputs, step_size: Node) -> None:
        self._metric = metric
        self._step_size = step_size

    def kick(self, gradient: Node) -> Node:
        return gradient * self._step_size

    def displacement(self, momentum: Node) -> Node:
        return self._metric.coloured(momentum) * self._step_size


class PhasePoint(NamedTuple):
    position: Node
    momentum: Node  # standard normal under the target
    gradient: Node


class _Midstep(NamedTuple):
    """The half kick that ends a step and the one that begins the next are made as one whole kick."""

    momentum: Node
    position: Node
    gradient: Node
    kick: Node  # still to be made


def leapfrog(start: PhasePoint, steps: Operand, dynamics: Dynamics, gradient_at: GradientAt) -> PhasePoint:
    """Take one step or more."""

    def step(here: _Midstep) -> _Midstep:
        momentum = here.momentum + here.kick
        position = here.position + dynamics.displacement(momentum)
        gradient = gradient_at(position)
        return _Midstep(momentum, position, gradient, dynamics.kick(gradient))

    half_kick = dynamics.kick(start.gradient) / 2
    first = _Midstep(dynamics.from_standard(start.momentum), start.position, start.gradient, half_kick)
    end = step(first) if steps == 1 else while_loop(step, first, steps)
    return PhasePoint(end.position, dynamics.to_standard(end.momentum + end.kick / 2), end.gradient)
