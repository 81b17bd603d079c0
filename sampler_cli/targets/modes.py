"""A wider search for modes than that which starts the chains: a batch of starts at several scales."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics import survey
from sampler_cli.targets import pathfinding
from sampler_cli.targets.scouting import Peaks
from sampler_cli.targets.unconstrained import Unconstrained

_CLIMB_STEPS = 60
_WORK = 3e7
_REACHES = (3, 10, 30, 100, 1000)  # in widths of a known peak


def _starts(known: Peaks, others: Array, count: int) -> Array:
    rng, dimension = np.random.default_rng(0), len(known.centres)
    own = np.arange(count // 2) % len(known.shares)
    steps = known.factors[0] @ rng.standard_normal((dimension, len(own))) * np.resize(_REACHES, len(own))
    # Symmetry hides many modes: at a change of sign, or along the diagonal.
    mirrored = known.centres[:, own[:8]] * np.hstack(
        [-np.ones((dimension, 1)), rng.choice([-1, 1], (dimension, 7))]
    )
    diagonal = known.centres[:, :1] + np.outer(
        np.linalg.norm(known.factors[0], axis=1), [-100, -30, -10, 10, 30, 100]
    )
    return np.hstack(
        [
            known.centres[:, own] + steps,
            others[:, rng.permutation(others.shape[1])[: count // 2]],
            mirrored,
            diagonal,
        ]
    )


def _ascended(scale: Unconstrained, points: Array, known: Peaks) -> tuple[Array, Array]:
    """By gradient steps of Barzilai and Borwein's size. A point that joins a known peak is dropped."""
    root = known.factors[0] * ~scale.discrete[:, None]
    level, slope = scale.level_and_slope.outputs(points)
    slope = root.T @ slope
    rate = 1 / np.maximum(np.linalg.norm(slope, axis=0), 1) ** 0.5
    for step in range(_CLIMB_STEPS):
        alive = np.isfinite(level) & np.isfinite(slope).all(axis=0)
        alive &= known.distances(points).min(axis=0) > len(points) if step % 4 == 0 else True
        points, level, slope, rate = points[:, alive], level[alive], slope[:, alive], rate[alive]
        if not (rate * np.square(slope).sum(axis=0) > 1e-4).any():
            break
        trials = points + root @ (rate * slope)
        new_level, new_slope = scale.level_and_slope.outputs(trials)
        new_slope = root.T @ new_slope
        better = (new_level > level) & (new_level < np.inf)
        flattening = 1 - (slope * new_slope).sum(axis=0) / np.square(slope).sum(axis=0)
        stretch = np.where(flattening > 0, np.clip(1 / flattening, 0.1, 10), 4)
        rate = rate * np.where(
            better, stretch, np.fmin(stretch, 0.3) * np.where(np.isfinite(new_level), 1, 0.1)
        )
        points, level, slope = (
            np.where(better, trials, points),
            np.where(better, new_level, level),
            np.where(better, new_slope, slope),
        )
    return points, level


def all_modes(scale: Unconstrained, known: Peaks, candidates: Array | None = None) -> Peaks:
    """`candidates` are further places to start from, such as a prior's draws."""
    count = int(
        np.clip(
            _WORK / _CLIMB_STEPS / (scale.level_and_slope.work_per_point + scale.dimension**2 / 20), 16, 400
        )
    )
    endless = np.full(scale.dimension, np.inf)
    starts = _starts(
        known, survey.scattered(-endless, endless, count) if candidates is None else candidates, count
    )
    starts[scale.discrete] = np.round(starts[scale.discrete])
    points, level = _ascended(scale, starts, known)
    # A low peak may be wide, so the cut is generous.
    top = float(scale.program(known.centres).max())
    order = np.argsort(-level)[: np.count_nonzero(level > top - 30 - 10 * scale.dimension)]
    return pathfinding.with_more_peaks(scale, known, points[:, order])
