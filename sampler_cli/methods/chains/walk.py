"""The Metropolis-Hastings loop over all chains at once, plain or with look-ahead.

While a chain rejects, it stays where it is. So its next K proposals can be tried in one call, and the chain
jumps to the first that is accepted. Each step uses the noise drawn for it, so both loops give one chain.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.formula.program import Program

# Rough costs in microseconds. They steer only the speed, never the chain.
_PER_CALL, _PER_ELEMENT = 0.7, 0.0006
_DEPTHS = np.unique(np.geomspace(2, 1024, 28).astype(int))


class Walk(NamedTuple):
    log_density: BatchFunction
    # (current, noise) -> proposed. Both may have any trailing axes that broadcast.
    propose: Callable[[Array, Array], Array]
    # (current, proposed, its log density) -> that, plus log q(current | proposed) - log q(proposed | current)
    corrected: Callable[[Array, Array, Array], Array] | None = None


def best_depth(acceptance: float, chains: int, dimension: int, density: Program) -> int:
    """How many proposals to try per call; 1 is the plain loop."""
    per_point = _PER_ELEMENT * (density.work_per_point + 3 * dimension + 4) * chains
    plain = _PER_CALL * (density.calls + 10) + per_point
    rate = max(acceptance, 1e-6)
    steps_per_round = (1 - (1 - rate) ** _DEPTHS) / rate
    costs = (_PER_CALL * (density.calls + 24) + 0.04 * chains + 1.3 * per_point * _DEPTHS) / steps_per_round
    return int(_DEPTHS[costs.argmin()]) if costs.min() < plain else 1


def step_by_step(walk: Walk, position: Array, noise: Array, slack: Array) -> tuple[Array, int]:
    """The points, (dimension, chains, steps), and the number accepted.

    `noise` is (steps, size, chains), and `slack` is -log(u), shaped (steps, chains).
    """
    points = np.empty((len(noise), *position.shape))
    accepted = np.empty(slack.shape, bool)
    level = walk.log_density(position)
    for step, accept in enumerate(accepted):
        proposed = walk.propose(position, noise[step])
        height = walk.log_density(proposed)
        merit = height if walk.corrected is None else walk.corrected(position, proposed, height)
        np.greater(merit + slack[step], level, out=accept)
        points[step] = position = np.where(accept, proposed, position)
        level = np.where(accept, height, level)
    return points.transpose(1, 2, 0), int(np.count_nonzero(accepted))


def looking_ahead(walk: Walk, position: Array, noise: Array, slack: Array, depth: int) -> tuple[Array, int]:
    """The same as `step_by_step`."""
    steps, size, chains = noise.shape
    dimension = len(position)
    # Each chain's numbers lie in a row, padded with proposals that can never be accepted.
    tape = np.empty((size + 1, chains, steps + depth))
    tape[:size, :, :steps], tape[:size, :, steps:] = noise.transpose(1, 2, 0), noise[0, :, :, None]
    tape[size, :, :steps], tape[size, :, steps:] = slack.T, -np.inf
    windows = sliding_window_view(tape.reshape(size + 1, -1), depth, axis=1)
    first_cell = np.arange(chains) * (steps + depth)
    cursor, end = first_cell, first_cell + steps
    lanes = np.arange(chains) * depth
    level = walk.log_density(position)
    visited, arrivals, moves = [position], [first_cell + 1], []
    while True:
        ahead = windows[:, cursor]
        proposed = np.ascontiguousarray(walk.propose(position[:, :, None], ahead[:size]))
        flat = proposed.reshape(dimension, -1)
        height = walk.log_density(flat)
        merit = height.reshape(chains, depth)
        if walk.corrected is not None:
            merit = walk.corrected(position[:, :, None], proposed, merit)
        accepts = merit + ahead[size] > level[:, None]
        first = accepts.argmax(axis=1)
        chosen = lanes + first
        moved = accepts.take(chosen)
        position = np.where(moved, flat.take(chosen, axis=1), position)
        level = np.where(moved, height.take(chosen), level)
        cursor = np.minimum(cursor + np.where(moved, first + 1, depth), end)
        visited.append(position)
        arrivals.append(cursor)
        moves.append(moved)
        if cursor.tobytes() == end.tobytes():
            break
    # A point is held from the step that reached it until the next round's point takes over.
    stays = np.diff(np.array([*arrivals, end + 1]), axis=0).T
    points = np.repeat(np.array(visited).transpose(1, 2, 0).reshape(dimension, -1), stays.ravel(), axis=1)
    return points.reshape(dimension, chains, steps), int(np.count_nonzero(moves))
