"""One transition of Hamiltonian Monte Carlo for many chains, which all take the same number of steps."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.mcmc.integrators import DisplacementDynamics, Leapfrog
from sampler_cli.mcmc.metrics import Metric, squared_norms

DIVERGENCE_THRESHOLD = 1000  # of the energy error, as in Stan
# The number of steps is jittered down to this share of the most, so that no trajectory keeps returning to
# its start. Each chain's step size is jittered too, so that some steps fit where the curvature is high.
SHORTEST_TRAJECTORY = 0.2
_SMALLEST_STEP = 0.6


class HmcState(NamedTuple):
    """The chains' unconstrained positions, with a column for each chain."""

    position: Array
    log_density: Array
    gradient: Array


class HmcInfo(NamedTuple):
    """What happened in a transition. Each array has a value for each chain."""

    leapfrog_steps: int
    energy_error: Array  # NaN where the trajectory left the support without diverging
    accepted: Array
    initial_energy: Array


def is_divergent(energy_error: Array) -> Array:
    return energy_error >= DIVERGENCE_THRESHOLD


def standard_momentum(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    return rng.standard_normal(shape)


class Hamiltonian(NamedTuple):
    """A log density and a metric. Only `rows` of a position move."""

    gradient: Program
    log_density_and_gradient: Program
    metric: Metric
    rows: Array | slice

    def state_at(self, position: Array) -> HmcState:
        outputs = self.log_density_and_gradient.repeated(position)
        return HmcState(*(values.copy() for values in (position, *outputs)))

    def launch(
        self, position: Array, gradient: Array, step_size: Array, rng: np.random.Generator
    ) -> tuple[Leapfrog, DisplacementDynamics, Array]:
        """Draw step sizes and momenta. Return the trajectory, its dynamics and its initial kinetic energy."""
        chains = position.shape[1]
        dynamics = DisplacementDynamics(self.metric, step_size * rng.uniform(_SMALLEST_STEP, 1, chains))
        momentum = standard_momentum((len(self.metric.root), chains), rng)
        trajectory = Leapfrog(dynamics, position, momentum, gradient, self.rows)
        return trajectory, dynamics, squared_norms(momentum) / 2


def step(
    state: HmcState,
    hamiltonian: Hamiltonian,
    step_size: Array,
    most_steps: float,
    moves: np.random.Generator,
    acceptance: np.random.Generator,
) -> tuple[HmcState, HmcInfo]:
    """Follow a trajectory of random length from each chain's position, and accept or reject its end.

    The arrays of `state` are updated in place, which saves allocating them at every transition.
    """
    chains = len(state.log_density)
    # The trajectory moves the gradient's own input buffer, which saves a copy at every step.
    inner, last = hamiltonian.gradient.buffered(chains), hamiltonian.log_density_and_gradient.buffered(chains)
    (position,), (inner_gradient,) = inner.inputs, inner.outputs
    log_density, gradient = last.outputs

    def gradient_alone(_: Array) -> Array:
        inner.run()
        return inner_gradient

    def gradient_with_log_density(end: Array) -> Array:
        last.inputs[0][...] = end
        last.run()
        return gradient

    position[...] = state.position
    steps = math.ceil(moves.uniform(SHORTEST_TRAJECTORY, 1) * most_steps)
    trajectory, dynamics, kinetic_energy = hamiltonian.launch(position, state.gradient, step_size, moves)
    trajectory.advance(steps - 1, gradient_alone)
    trajectory.advance(1, gradient_with_log_density)

    kinetic_change = dynamics.kinetic_energy(trajectory.momentum()) - kinetic_energy
    error = kinetic_change + state.log_density - log_density
    if not math.isfinite(error.sum()):
        # Leaving the support at an ordinary speed is a plain rejection, which no step size would prevent.
        left_support = (log_density == -np.inf) & (kinetic_change < DIVERGENCE_THRESHOLD)
        error = np.where(np.isfinite(error), error, np.where(left_support, np.nan, np.inf))
    accepted = error < acceptance.standard_exponential(chains)
    info = HmcInfo(steps, error, accepted, kinetic_energy - state.log_density)
    for old, new in zip(state, (position, log_density, gradient), strict=True):
        np.copyto(old, new, where=accepted)
    return state, info
