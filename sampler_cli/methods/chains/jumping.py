"""A kernel that jumps between a mixture prior's components, or between the states of an indicator."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import CountingTransition, Counts
from sampler_cli.modes.jumps import Jump, attempt
from sampler_cli.targets.density import DensityTarget

_MOST_ELEMENTS = 16  # in one step, since each costs two evaluations of the whole density


class Jumping(CountingTransition):
    def __init__(self, target: DensityTarget, jump: Jump) -> None:
        self._target = target
        self._jump = jump
        self._tries = min(len(jump.rows), _MOST_ELEMENTS)
        self.effort = 2 * self._tries

    def step(self, state: Counts, position: Array, streams: Streams) -> tuple[Counts, Array]:
        rng = streams.moves
        chains = position.shape[1]
        accepted = 0
        for row in rng.permutation(self._jump.rows)[: self._tries]:
            tried = attempt(self._jump, self._target, position, np.full(chains, row), rng)
            is_accepted = rng.random(chains) < tried.acceptance
            position = np.where(is_accepted, tried.points, position)
            accepted += int(is_accepted.sum())
        return state.counted(chains, accepted / self._tries, chains * self.effort), position
