"""The Metropolis-Hastings loop over all chains at once, plain or with look-ahead.

While a chain rejects, it stays where it is. So its next K proposals can be tried in one call, and the chain
jumps to the first that is accepted. Each step uses the noise drawn for it, so both loops give one chain.

A NumPy call costs more than the arithmetic of a few chains, so calls are counted here. A chain's state is
its point with its log density as one more row, and a step's noise has log(u) as one more row. Their sum is
a random walk's proposal together with the log density that it must reach to be accepted.

Each loop can also record the first chain's first trials, so that showing them costs no evaluation. A record
is a column: the proposed point, the log density that it had to reach, and the one that it had.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, by_step
from sampler_cli.formula.backends.numpy import Program

# Rough costs in microseconds. They steer only the speed, never the chain.
_PER_CALL = 0.6
_PER_ELEMENT = 0.0006
_PER_CHAIN = 0.05  # of finding a chain's first acceptance in a round of look-ahead
_PLAIN_CALLS = 10  # NumPy calls in a step, beside the density's
_LOOK_AHEAD_CALLS = 18
_LOOK_AHEAD_OVERHEAD = 1.2  # on the arithmetic, from gathering the trials
_DEPTHS = np.round(2 * 1.25 ** np.arange(29))
_ROUNDS_PER_TEST = 8  # between tests of whether every chain has finished


class Walk(NamedTuple):
    log_density: Program
    # Given points and their log densities, it raises an error for a NaN or +inf, or puts -inf in its place.
    excuse: Callable[[Array, Array], Array]
    # (current, noise) -> proposed, and log q(current | proposed) - log q(proposed | current).
    # Without it the noise is added to the current point.
    propose: Callable[[Array, Array], tuple[Array, Array | float]] | None = None


def best_depth(acceptance: float, chains: int, dimension: int, density: Program) -> int:
    """Return how many proposals to try in each call of the density. 1 is the plain loop."""
    per_point = _PER_ELEMENT * (density.work_per_point + 3 * dimension + 4) * chains
    plain = _PER_CALL * (density.calls + _PLAIN_CALLS) + per_point
    rate = max(acceptance, 1e-6)
    steps_per_round = (1 - (1 - rate) ** _DEPTHS) / rate
    costs = (
        _PER_CALL * (density.calls + _LOOK_AHEAD_CALLS)
        + _PER_CHAIN * chains
        + _LOOK_AHEAD_OVERHEAD * per_point * (_DEPTHS + 1)
    ) / steps_per_round
    return int(_DEPTHS[costs.argmin()]) if costs.min() < plain else 1


def _trials(walk: Walk, state: Array, noise: Array) -> Array:
    """Return proposed points, with the log density that each must reach. The noise may be overwritten."""
    if walk.propose is None:
        noise += state
        return noise
    here = np.broadcast_to(state, (len(state), *noise.shape[1:])).reshape(len(state), -1)
    flat = noise.reshape(len(noise), -1)
    proposed, correction = walk.propose(here[:-1], flat[:-1])
    return np.vstack([proposed, flat[-1] + here[-1] - correction]).reshape(len(state), *noise.shape[1:])


def _guarded(walk: Walk, states: Array) -> Walk | None:
    """If a log density was undefined, and is excused: a slower walk that rejects such points, to start again.

    NaN is never rejected, so the earliest one is among the states.
    """
    if states[:, -1].max() < np.inf:
        return None
    step, chain = np.argwhere(~(states[:, -1] < np.inf))[0]
    walk.excuse(states[step, :-1, chain, None], states[step, -1, chain, None])
    return walk._replace(log_density=walk.log_density.with_undefined_as_impossible)


def one_step(walk: Walk, position: Array, noise: Array, log_u: Array) -> tuple[Array, int, tuple[Array, ...]]:
    """Take one step of chains that other kernels move too, so that their log densities are not known.

    Return the points, the number accepted, and the three parts of every chain's record.
    """
    proposed, correction = (position + noise, 0.0) if walk.propose is None else walk.propose(position, noise)
    both = np.concatenate([position, proposed], axis=1)
    log_densities = walk.log_density(both)
    if not log_densities.max() < np.inf:
        log_densities = walk.excuse(both, log_densities)
    threshold = log_densities[: len(log_u)] + log_u - correction
    log_density = log_densities[len(log_u) :]
    accepted = log_density >= threshold
    moved = np.where(accepted, proposed, position)
    return moved, int(np.count_nonzero(accepted)), (proposed, threshold, log_density)


def step_by_step(
    walk: Walk, position: Array, noise: Array, log_u: Array, recorded: int = 0
) -> tuple[Array, int, Array]:
    """Return the points, (dimension, chains, steps), the number accepted, and `recorded` records.

    `noise` is shaped (steps, size, chains), and `log_u` (steps, chains).
    """
    state = np.vstack([position, walk.log_density(position)])
    tape = np.concatenate([noise, log_u[:, None]], axis=1)
    # A random walk's noise becomes its trial, and then its state, in place.
    states = tape if walk.propose is None else by_step(len(tape), state.shape)
    rejections = np.empty(log_u.shape, bool)
    density = walk.log_density.buffered(position.shape[1])
    (proposed,), (log_density,) = density.inputs, density.outputs
    records = np.empty((len(state) + 1, recorded))
    rows = zip(states, states[:, :-1], states[:, -1], rejections, strict=True)
    for step, (trial, point, threshold, rejected) in enumerate(rows):
        if walk.propose is None:
            trial += state
        else:
            trial[...] = _trials(walk, state, tape[step])
        proposed[...] = point
        density.run()
        if step < recorded:
            records[:-1, step] = trial[:, 0]
            records[-1, step] = log_density[0]
        np.less(log_density, threshold, rejected)
        threshold[...] = log_density
        np.copyto(trial, state, where=rejected)
        state = trial
    if guarded := _guarded(walk, states):
        return step_by_step(guarded, position, noise, log_u, recorded)
    return states[:, :-1].transpose(1, 2, 0), rejections.size - int(np.count_nonzero(rejections)), records


def looking_ahead(
    walk: Walk, position: Array, noise: Array, log_u: Array, depth: int, recorded: int = 0
) -> tuple[Array, int, Array]:
    """Return the same as `step_by_step`, by trying `depth` proposals of each chain at once."""
    steps, size, chains = noise.shape
    cells = steps * chains
    # The tape ends in a cell that stays put and is always accepted. Every cell past the end reads as that
    # one, and so does a last column of each round, for chains that reject all the others.
    tape = np.zeros((size + 1, cells + 1))
    tape[:size, :cells].reshape(size, steps, chains)[...] = noise.swapaxes(0, 1)
    tape[size, :cells], tape[size, cells] = log_u.ravel(), -np.inf
    ahead = np.arange(chains)[:, None] + chains * np.append(np.arange(depth), steps)
    strides = chains * np.minimum(np.arange(1, depth + 2), depth)
    lanes = np.arange(chains)[:, None] * (depth + 1)

    state = np.vstack([position, walk.log_density(position)])[:, :, None]
    density = walk.log_density.buffered(ahead.size)
    (proposed,), (log_density,) = density.inputs, density.outputs
    rejected = np.empty(ahead.shape, bool)
    trials = np.empty((len(tape), *ahead.shape))
    moves = trials if walk.propose is None else np.empty((len(state), *ahead.shape))
    flat = moves.reshape(len(state), -1)
    flat_rejected = rejected.ravel()
    points, threshold = flat[:-1], flat[-1]
    visited = [state]
    choices = []
    records = np.empty((len(state) + 1, recorded + depth))
    while ahead[:, 0].min() < cells:
        for _ in range(_ROUNDS_PER_TEST):
            tape.take(ahead, 1, trials, "clip")
            if walk.propose is None:
                trials += state
            else:
                moves[...] = _trials(walk, state, trials)
                moves[:-1] = np.where(ahead < cells, moves[:-1], state[:-1])
                moves[-1, ahead >= cells] = -np.inf
            proposed[...] = points
            density.run()
            if recorded and (step := ahead[0, 0] // chains) < recorded:
                # The next round overwrites the trials that follow an accepted one.
                records[:-1, step : step + depth] = moves[:, 0, :depth]
                records[-1, step : step + depth] = log_density[:depth]
            np.less(log_density, threshold, flat_rejected)
            first = rejected.argmin(1, keepdims=True)
            threshold[...] = log_density
            state = flat.take(lanes + first, 1)
            ahead += strides.take(first)
            visited.append(state)
            choices.append(first)

    states = np.concatenate(visited).reshape(-1, *state.shape[:2])
    firsts = np.concatenate(choices).reshape(-1, chains)
    if guarded := _guarded(walk, states):
        return looking_ahead(guarded, position, noise, log_u, depth, recorded)
    arrivals = np.cumsum(np.minimum(firsts + 1, depth), axis=0) - 1
    # A point is held from the step that reached it until the next round's point takes over.
    stays = np.diff(np.minimum(arrivals, steps), axis=0, prepend=0, append=steps)
    points = np.repeat(states[:, :-1].transpose(1, 2, 0).reshape(len(position), -1), stays.T.ravel(), axis=1)
    accepted = int(np.count_nonzero((firsts < depth) & (arrivals < steps)))
    return points.reshape(-1, chains, steps), accepted, records[:, :recorded]
