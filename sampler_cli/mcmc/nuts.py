"""Transitions of the No-U-Turn sampler for many chains, each with its own trajectory length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.formula.ops import placeholder
from sampler_cli.mcmc import hmc
from sampler_cli.mcmc.hamiltonian import Hamiltonian, Transitions
from sampler_cli.mcmc.metrics import Metric
from sampler_cli.mcmc.nuts_tree import Noise, Transition


class Trees(NamedTuple):
    """The trajectories of some transitions.

    Each array has a row for each transition, and a column for each chain.
    """

    depths: Array  # the doublings that were begun
    steps: Array
    cut_short: Array  # by the limit on the depth
    unstable: Array  # with a large energy error, whether or not it diverged


class Nuts:
    """Doubles a trajectory from each chain's position until it turns back, and draws a point from it."""

    def __init__(self, hamiltonian: Hamiltonian, max_depth: int) -> None:
        self._hamiltonian = hamiltonian
        self._max_depth = max_depth
        state = hamiltonian.new_state()
        noise = Noise(
            momentum=placeholder(state.position.shape),
            coins=placeholder(),
            phase=placeholder(),
            spacing=placeholder(),
            allowed_losses=placeholder((max_depth,)),
        )
        step_size, depth_limit = placeholder(), placeholder()
        tree = Transition(hamiltonian, state, noise).grown(step_size, depth_limit)
        self.loop = Loop(
            carried=state,
            sequences=noise,
            fixed=(*hamiltonian.given, *hamiltonian.metric, step_size, depth_limit),
            following=(tree.draw.position, tree.draw.log_density, tree.draw.gradient),
            recorded=(tree.draw.position, tree.draw.energy, tree.depth, tree.is_growing, *tree.tally),
        )

    def run(
        self,
        count: int,
        position: Array,
        given: Sequence[Array],
        metric: Metric,
        step_size: Array,
        depth_limit: int,
        moves: np.random.Generator,
        acceptance: np.random.Generator,
    ) -> tuple[Transitions, Trees]:
        """Make `count` transitions. The depth is held to the lower of `depth_limit` and `max_depth`."""
        chains = position.shape[1]
        # Each stream fills one array row by row, so that a short run begins a longer one.
        momenta = hmc.standard_momentum((count, *position.shape), moves)
        uniforms = acceptance.random((count, 4 + self._max_depth, chains))
        coins, phases = uniforms[:, 0], uniforms[:, 1]
        exponentials = -np.log1p(-uniforms[:, 2:])
        spacings = exponentials[:, 0] + exponentials[:, 1]
        log_density, gradient = self._hamiltonian.evaluation(position, *given)
        _, (positions, energies, depths, growing, *tally) = self.loop.run(
            count,
            (position, log_density, metric.whitened_gradient(gradient)),
            (momenta, coins, phases, spacings, exponentials[:, 2:]),
            (
                *given,
                *metric.arrays,
                np.atleast_1d(step_size),
                np.array([min(depth_limit, self._max_depth)], float),
            ),
        )
        steps, inside, accepted, divergences, unstable = tally
        made = Transitions(
            positions,
            rejections=1 - accepted / inside,
            divergent=divergences > 0,
            energies=energies,
            accepted=float((accepted / steps).sum()),
            gradients=int(steps.sum()) + chains,
        )
        return made, Trees(depths, steps, growing > 0, unstable > 0)
