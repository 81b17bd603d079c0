"""Transitions of Hamiltonian Monte Carlo for many chains, which all take the same number of steps."""

from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.formula.ops import placeholder, where
from sampler_cli.mcmc.hamiltonian import DIVERGENCE_THRESHOLD, Hamiltonian, Transitions, energy_error
from sampler_cli.mcmc.integrators import DisplacementDynamics, PhasePoint, kinetic_energy, leapfrog
from sampler_cli.mcmc.metrics import Metric

# The number of steps is jittered down to this share of the most, so that no trajectory keeps returning to
# its start. Each chain's step size is jittered too, so that some steps fit where the curvature is high.
SHORTEST_TRAJECTORY = 0.2
SMALLEST_STEP = 0.6


def standard_momentum(shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw momenta in the coordinates in which they are standard normal, for every Hamiltonian sampler."""
    return rng.standard_normal(shape)


class Hmc:
    """Follows a trajectory of random length from each chain's position, and accepts or rejects its end."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        state = hamiltonian.new_state()
        momentum = placeholder(state.position.shape)
        steps, step_size, allowed_error = placeholder(), placeholder(), placeholder()

        start = PhasePoint(state.position, momentum, state.gradient)
        end = leapfrog(
            start, steps, DisplacementDynamics(hamiltonian.metric, step_size), hamiltonian.gradient
        )
        log_density = hamiltonian.log_density(end.position)
        kinetic_change = kinetic_energy(end.momentum) - kinetic_energy(momentum)
        error = energy_error(state.log_density, log_density, kinetic_change)
        accepted = error < allowed_error
        energy = kinetic_energy(momentum) - state.log_density + where(accepted, error, 0)
        proposed = (end.position, log_density, end.gradient)
        following = [where(accepted, new, old) for new, old in zip(proposed, state, strict=True)]
        self.loop = Loop(
            carried=state,
            sequences=(momentum, steps, step_size, allowed_error),
            fixed=(*hamiltonian.given, *hamiltonian.metric),
            following=following,
            recorded=(following[0], error, accepted, energy),
        )

    def run(
        self,
        count: int,
        position: Array,
        given: Sequence[Array],
        metric: Metric,
        step_size: Array,
        most_steps: float,
        moves: np.random.Generator,
        acceptance: np.random.Generator,
    ) -> Transitions:
        chains = position.shape[1]
        uniforms = np.empty((count, 1 + chains))
        momenta = np.empty((count, *position.shape))
        for row, momentum in zip(uniforms, momenta, strict=True):  # so that a short run begins a longer one
            moves.random(out=row)
            momentum[...] = standard_momentum(position.shape, moves)
        steps = np.ceil((SHORTEST_TRAJECTORY + (1 - SHORTEST_TRAJECTORY) * uniforms[:, :1]) * most_steps)
        step_sizes = step_size * (SMALLEST_STEP + (1 - SMALLEST_STEP) * uniforms[:, 1:])
        _, (positions, errors, accepted, energies) = self.loop.run(
            count,
            (position, *self._hamiltonian.evaluation(position, *given)),
            (momenta, steps, step_sizes, acceptance.standard_exponential((count, chains))),
            (*given, *metric.arrays),
        )
        return Transitions(
            positions,
            rejections=-np.expm1(-np.abs(errors)) / 2,  # reversed, a fall in energy is a rise
            divergent=errors >= DIVERGENCE_THRESHOLD,
            energies=energies,
            accepted=int(np.count_nonzero(accepted)),
            gradients=(int(steps.sum()) + 1) * chains,
        )
