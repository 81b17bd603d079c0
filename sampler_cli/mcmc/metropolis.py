"""The Metropolis-Hastings loop over all chains at once: as a graph for either back end, or with look-ahead.

While a chain rejects, it stays where it is. So NumPy can try its next K proposals in one call, and the chain
jumps to the first that is accepted. Each step uses the noise drawn for it, so both loops give one chain.

Each loop can also record the first chain's first trials, so that showing them costs no evaluation. A record
is a column: the proposed point, the log density that it had to reach, and the one that it had.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.loop import Loop
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import constant, equal, placeholder, where
from sampler_cli.formula.vectors import total

# Rough costs in microseconds. They steer only the speed, never the chain.
_PER_CALL = 0.6
_PER_ELEMENT = 0.0006
_PER_CHAIN = 0.05  # of finding a chain's first acceptance in a round of look-ahead
_PLAIN_CALLS = 10  # NumPy calls in a step, beside the density's
_LOOK_AHEAD_CALLS = 18
_LOOK_AHEAD_OVERHEAD = 1.2  # on the arithmetic, from gathering the trials
_DEPTHS = np.round(2 * 1.25 ** np.arange(29))
_ROUNDS_PER_TEST = 8  # between tests of whether every chain has finished


class Proposer(NamedTuple):
    """A proposal that is not just the current point plus noise. It takes uniform numbers."""

    draw: Program  # (current, uniforms) -> proposed
    correction: Program | None  # (current, proposed) -> log q(current | proposed) - log q(proposed | current)
    # Both of them from (current, uniforms), raising an error where the proposal is undefined.
    checked: Callable[[Array, Array], tuple[Array, Array | float]]


class Walk:
    """A log density with a proposal, which is a random walk unless there is a `proposer`."""

    def __init__(
        self, log_density: Program, excuse: Callable[[Array, Array], Array], proposer: Proposer | None = None
    ) -> None:
        """Given points and log densities, `excuse` raises an error for NaN or +inf, or puts -inf there."""
        self.log_density = log_density
        self.excuse = excuse
        self.proposer = proposer

    @cached_property
    def loop(self) -> Loop:
        """Records the position, the proposal's log density, the verdict and any Hastings correction."""
        position, log_density = placeholder(self.log_density.input_shapes[0]), placeholder()
        noise = placeholder(self.proposer.draw.input_shapes[1] if self.proposer else position.shape)
        log_u = placeholder()
        threshold = log_density + log_u
        corrections = []
        if self.proposer is None:
            proposed = position + noise
        else:
            (proposed,) = self.proposer.draw.applied(position, where(noise > 0, noise, 0.5))
            hastings = self.proposer.correction
            correction = hastings.applied(position, proposed)[0] if hastings else constant(0)
            threshold -= where(correction < math.inf, correction, -math.inf)
            corrections = [where(equal(total(proposed), total(proposed)), correction, math.nan)]
        (new,) = self.log_density.applied(proposed)
        accepted = threshold <= new
        following = where(accepted, proposed, position), where(accepted, new, log_density)
        recorded = following[0], new, accepted, *corrections
        return Loop((position, log_density), (noise, log_u), (), following, recorded)

    @property
    def is_compiled(self) -> bool:
        return "loop" in vars(self) and self.loop.is_compiled  # look-ahead need not build the loop

    @cached_property
    def guarded(self) -> "Walk":
        """A slower walk on NumPy, which rejects every point whose log density is NaN or +inf."""
        return Walk(self.log_density.with_undefined_as_impossible, self.excuse, self.proposer)

    def proposed(self, current: Array, noise: Array) -> tuple[Array, Array | float]:
        return self.proposer.checked(current, noise) if self.proposer else (current + noise, 0.0)


def best_depth(acceptance: float, chains: int, dimension: int, density: Program) -> tuple[int, float]:
    """Return how many proposals to try in each call of the density, and what a step then costs.

    For the plain loop both are 1.
    """
    per_point = _PER_ELEMENT * (density.work_per_point + 3 * dimension + 4) * chains
    plain = _PER_CALL * (density.calls + _PLAIN_CALLS) + per_point
    rate = max(acceptance, 1e-6)
    steps_per_round = (1 - (1 - rate) ** _DEPTHS) / rate
    costs = (
        _PER_CALL * (density.calls + _LOOK_AHEAD_CALLS)
        + _PER_CHAIN * chains
        + _LOOK_AHEAD_OVERHEAD * per_point * (_DEPTHS + 1)
    ) / steps_per_round
    return int(_DEPTHS[costs.argmin()]) if costs.min() < plain else 1, min(costs.min() / plain, 1)


def _trials(walk: Walk, state: Array, noise: Array) -> Array:
    """Return proposed points, with the log density that each must reach."""
    here = np.broadcast_to(state, (len(state), *noise.shape[1:])).reshape(len(state), -1)
    flat = noise.reshape(len(noise), -1)
    proposed, correction = walk.proposed(here[:-1], flat[:-1])
    return np.vstack([proposed, flat[-1] + here[-1] - correction]).reshape(len(state), *noise.shape[1:])


def _guarded(walk: Walk, states: Array) -> Walk | None:
    """Return the walk with which to start again, if a log density was undefined and is excused.

    NaN is never rejected, so the earliest one is among the states.
    """
    if states[:, -1].max() < np.inf:
        return None
    step, chain = np.argwhere(~(states[:, -1] < np.inf))[0]
    walk.excuse(states[step, :-1, chain, None], states[step, -1, chain, None])
    return walk.guarded


def one_step(walk: Walk, position: Array, noise: Array, log_u: Array) -> tuple[Array, int, tuple[Array, ...]]:
    """Take one step of chains that other kernels move too, so that their log densities are not known.

    Return the points, the number accepted, and the three parts of every chain's record.
    """
    proposed, correction = walk.proposed(position, noise)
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
    first = np.fmax(walk.log_density(position), -np.inf)
    _, (visited, new, accepted, *corrections) = walk.loop.run(
        len(noise), (position, first), (noise, log_u), ()
    )

    def trials(steps: Array, chains: Array) -> tuple[Array, Array | float]:
        current = np.where(steps > 0, visited[steps - 1, :, chains].T, position[:, chains])
        return walk.proposed(current, noise[steps, :, chains].T)

    # The loop rejected NaN. That is an error, unless it lies where the target has no mass.
    for hastings in corrections:
        if (is_undefined := np.isnan(hastings)).any():
            trials(*np.nonzero(is_undefined))
    if not new.max() < np.inf:
        earliest = tuple(each[:1] for each in np.nonzero(~(new < np.inf)))
        walk.excuse(trials(*earliest)[0], new[earliest])
        if np.isposinf(new).any():  # too rare to be worth a test at every step
            return step_by_step(walk.guarded, position, noise, log_u, recorded)

    records = np.empty((len(position) + 2, 0))
    if recorded:
        steps = np.arange(recorded)
        proposed, correction = trials(steps, 0 * steps)
        arrivals = np.maximum.accumulate(np.where(accepted[:recorded, 0], steps + 1, 0))
        current = np.append(first[0], new[:recorded, 0])[np.append(0, arrivals[:-1])]
        reached = np.fmax(new[:recorded, 0], -np.inf)
        records = np.vstack([proposed, current + log_u[:recorded, 0] - correction, reached])
    return visited.transpose(1, 2, 0), int(np.count_nonzero(accepted)), records


def looking_ahead(
    walk: Walk, position: Array, noise: Array, log_u: Array, depth: int, recorded: int = 0
) -> tuple[Array, int, Array]:
    """Return the same as `step_by_step`, by trying `depth` proposals of each chain at once.

    A NumPy call costs more than the arithmetic of a few chains, so calls are counted here. A chain's state is
    its point with its log density as one more row, and a step's noise has log(u) as one more row. Their sum
    is a random walk's proposal together with the log density that it must reach to be accepted.
    """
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
    moves = trials if walk.proposer is None else np.empty((len(state), *ahead.shape))
    flat = moves.reshape(len(state), -1)
    flat_rejected = rejected.ravel()
    points, threshold = flat[:-1], flat[-1]
    visited = [state]
    choices = []
    records = np.empty((len(state) + 1, recorded + depth))
    while ahead[:, 0].min() < cells:
        for _ in range(_ROUNDS_PER_TEST):
            tape.take(ahead, 1, trials, "clip")
            if walk.proposer is None:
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
