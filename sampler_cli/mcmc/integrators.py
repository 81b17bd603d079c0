"""The leapfrog integrator, for many chains at once, and the dynamics that it can follow."""

from abc import ABC, abstractmethod

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.mcmc.metrics import Metric, squared_norms, times


class Dynamics(ABC):
    """A metric with step sizes. It chooses the coordinates in which the integrator holds the momentum."""

    kick_size: Array  # a whole step changes the momentum by the force times this

    @abstractmethod
    def force(self, gradient: Array) -> Array:
        """Return a new array with the gradient in the momentum's coordinates."""

    @abstractmethod
    def displacement(self, momentum: Array) -> Array:
        """Return the change in position over one step."""

    @abstractmethod
    def first_half_kick(self, standard_momentum: Array, gradient: Array) -> Array:
        """Return a new array with the momentum half a step after a standard normal one."""


class DisplacementDynamics(Dynamics):
    """Holds the momentum as the displacement of one step, so that a step takes only one matrix product.

    There is one step size for each chain.
    """

    def __init__(self, metric: Metric, step_sizes: Array) -> None:
        self._metric = metric
        self._step_sizes = step_sizes
        self.kick_size = step_sizes * step_sizes

    def force(self, gradient: Array) -> Array:
        return times(self._metric.covariance, gradient)

    def displacement(self, momentum: Array) -> Array:
        return momentum

    def first_half_kick(self, standard_momentum: Array, gradient: Array) -> Array:
        sizes = self._step_sizes
        velocity: Array = times(self._metric.root, standard_momentum) + self.force(gradient) * (sizes / 2)
        velocity *= sizes
        return velocity

    def kinetic_energy(self, momentum: Array) -> Array:
        return np.asarray(squared_norms(self._metric.whitened(momentum)) / (2 * self.kick_size))


class WhitenedDynamics(Dynamics):
    """Holds the momentum along given axes, so that every chain can have its own step size on every axis."""

    def __init__(self, axes: Array, step_sizes: Array) -> None:
        self._axes = axes
        self.kick_size = step_sizes

    def force(self, gradient: Array) -> Array:
        return np.asarray(self._axes.T @ gradient)

    def displacement(self, momentum: Array) -> Array:
        return np.asarray(self._axes @ (self.kick_size * momentum))

    def first_half_kick(self, standard_momentum: Array, gradient: Array) -> Array:
        return np.asarray(standard_momentum + self.force(gradient) * (self.kick_size / 2))


class Leapfrog:
    """A trajectory that can be extended, and examined after any step. It moves `position[rows]` in place.

    The half kick that ends a step and the one that begins the next are made as one whole kick. Gradients are
    those of the log density, and cover all rows.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        position: Array,
        standard_momentum: Array,
        gradient: Array,
        rows: Array | slice = slice(None),
    ) -> None:
        self.position = position
        self._dynamics = dynamics
        self._rows = None if isinstance(rows, slice) and rows == slice(None) else rows
        self._midstep_momentum = dynamics.first_half_kick(standard_momentum, gradient[rows])
        # NumPy multiplies arrays of one shape faster than it broadcasts.
        self._kick_size = np.empty_like(self._midstep_momentum)
        self._kick_size[...] = dynamics.kick_size
        self._force: Array | None = None  # at `position`, once a step has been taken

    def advance(self, steps: int, gradient_at: BatchFunction) -> None:
        # Narrow batches are bound by the number of calls, so nothing is looked up or sliced needlessly.
        force_of, displacement_of = self._dynamics.force, self._dynamics.displacement
        kick_size = self._kick_size
        rows = self._rows
        position, momentum, force = self.position, self._midstep_momentum, self._force
        for _ in range(steps):
            if force is not None:
                force *= kick_size
                momentum += force
            if rows is None:
                position += displacement_of(momentum)
                force = force_of(gradient_at(position))
            else:
                position[rows] += displacement_of(momentum)
                force = force_of(gradient_at(position)[rows])
        self._force = force

    def momentum(self) -> Array:
        """Return the momentum at the end of the latest step, in the coordinates of the dynamics."""
        assert self._force is not None
        return np.asarray(self._midstep_momentum + self._force * (self._dynamics.kick_size / 2))
