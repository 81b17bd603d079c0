"""A search for far modes that needs no gradient, for discrete variables and for latent values."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.candidates import prior_candidates
from sampler_cli.modes.jumps import Reflection
from sampler_cli.targets.density import DensityTarget

_MOST_STARTS = 48
_FEWEST_STARTS = 8
_ROUNDS = 20
_TRIALS = 8  # steps of different lengths in each round
_WORK = 3e6  # numbers computed in all
_FAR = 5  # standard deviations of the draws
_MOST_DROP = 6  # in log density below a typical draw, for a mode to matter
_MOST_MODES = 3


def reflections_to_modes(target: DensityTarget, draws: Array, rows: Array) -> list[Reflection]:
    """Jumps from the draws to the highest places that are far from them. Only the given rows move."""
    rng = np.random.default_rng(0)
    log_densities = target.program(draws)
    best = draws[:, log_densities.argmax()]
    spread = draws.std(axis=1)
    count = int(np.clip(_WORK / _ROUNDS / _TRIALS / target.work_per_point, _FEWEST_STARTS, _MOST_STARTS))
    starts, movable = _starts(target, best, rows, count, rng)
    shortest = np.where(target.discrete, 1, np.maximum(spread / 2, 1e-12))
    modes, values = _maximised(target, starts, movable, shortest, best, rng)
    is_far = np.abs(modes - best[:, None]) > _FAR * spread[:, None]
    is_wanted = is_far.any(axis=0) & (values > np.median(log_densities) - _MOST_DROP)
    reflections: dict[bytes, Reflection] = {}
    for start in np.argsort(-values):
        if is_wanted[start] and len(reflections) < _MOST_MODES:
            far = np.flatnonzero(is_far[:, start])
            reflections.setdefault(far.tobytes(), Reflection(far, best, modes[:, start]))
    return list(reflections.values())


def _starts(
    target: DensityTarget, best: Array, rows: Array, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points that differ from the best draw in one row, one variable, the discrete rows or all of them."""
    from_priors = target.unconstrained.constrain(prior_candidates(target, count))
    lower, upper = (np.where(target.discrete, end, np.inf) for end in (target.lower, target.upper))
    mirrored = np.where(np.isfinite(lower + upper), lower + upper - best, -best)
    owners = np.repeat(np.arange(len(target.variables)), [each.size for each in target.variables])[rows]
    discrete = rows[target.discrete[rows]]
    starts = np.repeat(best[:, None], count, axis=1)
    movable = np.zeros(starts.shape, bool)
    for start, pick in enumerate(np.resize(rng.permutation(len(rows)), count)):
        groups = (
            rows[[pick]],
            rows[owners == owners[pick]],
            discrete if len(discrete) else rows[[pick]],
            rows,
        )
        own = groups[start % len(groups)]
        is_mirrored = start // len(groups) % 3 == 0
        starts[own, start] = (mirrored if is_mirrored else from_priors[:, start])[own]
        movable[own, start] = True
    is_inside = (starts >= target.lower[:, None]) & (starts <= target.upper[:, None])
    return np.where(is_inside, starts, best[:, None]), movable


def _maximised(
    target: DensityTarget,
    points: Array,
    movable: Array,
    shortest: Array,
    best: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """A random coordinate search from each point. Returns where it ends, and the log density there.

    Each round tries steps along one row of each point, at lengths up to its distance from the draws.
    """
    columns = np.arange(points.shape[1])
    signs = np.resize([1, -1], _TRIALS + 1)[:, None] * (np.arange(_TRIALS + 1) > 0)[:, None]
    for _ in range(_ROUNDS):
        row = (rng.random(movable.shape) * movable).argmax(axis=0)
        reach = np.maximum(np.abs(points[row, columns] - best[row]) / shortest[row], 2)
        steps = signs * shortest[row] * reach ** rng.random((_TRIALS + 1, len(columns)))
        steps = np.where(target.discrete[row], np.round(steps), steps)
        trials = np.repeat(points[:, None], _TRIALS + 1, axis=1)
        trials[row, :, columns] = np.clip(
            points[row, columns] + steps, target.lower[row], target.upper[row]
        ).T
        values = target.program(trials.reshape(len(points), -1)).reshape(steps.shape)
        values = np.where(values < np.inf, values, -np.inf)
        points = trials[:, values.argmax(axis=0), columns]
    return points, values.max(axis=0)
