"""Fits Gaussians to a model's posterior, by Newton's method from several starts.

A hierarchical posterior may have no mode: its density grows without end as a scale shrinks. So, as in
Pathfinder (Zhang, Carpenter, Gelman and Vehtari, 2022), each climb keeps not its highest point but the
one whose Gaussian holds the most mass.
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.gradient import gradient
from sampler_cli.formula.program import Program
from sampler_cli.numerics.logspace import normalised
from sampler_cli.targets.scouting import Peaks
from sampler_cli.targets.unconstrained import Unconstrained

_STEP_LENGTHS = np.array([1, 0.5, 0.2, 0.03, 0.003, 1e-5])
_MOST_STEPS = 80
_LONGEST_LOG_STEP = 1.5  # in a bounded variable, or a climb would leap past the mass
_WIDEST_DENSE = 600
_TRIAL_DRAWS = 8


class _Climber:
    def __init__(self, scale: Unconstrained) -> None:
        self.scale = scale
        self.moving = np.flatnonzero(~scale.discrete)
        self._slopes = Program([scale.point], gradient(scale.log_density, [scale.point]))
        self._trials = np.random.default_rng(0).standard_normal((scale.dimension, _TRIAL_DRAWS // 2))
        self._trials = np.hstack([self._trials, -self._trials]) * ~scale.discrete[:, None]

    def heights(self, points: Array) -> Array:
        values = self.scale.program(points)
        return np.where(values < np.inf, values, -np.inf)

    def _curvature(self, point: Array, widths: Array) -> tuple[Array, Array]:
        """The slope, and a square root of the inverse of the curvature, made positive."""
        size = len(self.moving)
        steps = np.maximum(1e-4 * widths, 1e-10 * np.abs(point))[self.moving]
        probes = np.repeat(point[:, None], size + 1, axis=1)
        probes[self.moving, np.arange(size)] += steps
        slopes = np.nan_to_num(self._slopes(probes)[self.moving], posinf=0, neginf=0)
        curvature = np.nan_to_num((slopes[:, -1:] - slopes[:, :-1]) / steps)
        diagonal = np.abs(np.diag(curvature))
        units = 1 / np.sqrt(
            np.where(diagonal > 1e-30, diagonal, 1 / np.maximum(np.abs(point[self.moving]), 1) ** 2)
        )
        factor = np.eye(len(point))
        if size > _WIDEST_DENSE:
            factor[self.moving, self.moving] = units
        elif size:
            scaled = np.where(
                np.eye(size, dtype=bool) & (diagonal <= 1e-30), 1, curvature * np.outer(units, units)
            )
            strengths, axes = np.linalg.eigh(np.clip(scaled + scaled.T, -1e12, 1e12) / 2)
            factor[np.ix_(self.moving, self.moving)] = (
                units[:, None] * axes / np.sqrt(np.maximum(np.abs(strengths), 1e-11))
            )
        slope = np.zeros(len(point))
        slope[self.moving] = slopes[:, -1]
        return slope, factor

    def _log_mass(self, point: Array, height: float, factor: Array) -> tuple[float, Array]:
        """A lower bound, at the best of a few sizes of the Gaussian. An edge nearby costs a fixed amount."""
        sizes = np.array([1, 0.4, 0.05, 0.002])
        moves = (factor @ self._trials)[:, None] * sizes[:, None]
        drops = height - self.heights(point[:, None] + moves.reshape(len(point), -1)).reshape(len(sizes), -1)
        drops = np.where(drops < np.inf, drops, 2 * len(point) + 2) - np.square(self._trials).sum(axis=0) / 2
        bounds = height - drops.mean(axis=1) + len(self.moving) * np.log(sizes) + np.linalg.slogdet(factor)[1]
        return float(bounds.max()), factor * np.where(self.scale.discrete, 1, sizes[bounds.argmax()])

    def climb(
        self, point: Array, found: list[tuple[float, Array, Array]]
    ) -> tuple[float, Array, Array] | None:
        """The log mass, centre and factor of the best Gaussian on the way. None if it was found before."""
        height, widths = float(self.heights(point[:, None])[0]), np.ones(len(point))
        best: tuple[float, Array, Array] | None = None
        stale = 0
        for _ in range(_MOST_STEPS):
            if any(_is_within(point, centre, factor, 1) for _, centre, factor in found):
                return None
            slope, factor = self._curvature(point, widths)
            mass, sized = self._log_mass(point, height, factor)
            stale = stale + 1 if best is not None and not mass > best[0] else 0
            best = best if stale else (mass, point, sized)
            widths = 1 / np.linalg.norm(np.linalg.inv(factor), axis=0)
            step = factor @ (factor.T @ slope)
            longest = np.abs(step[self.scale.is_bent]).max(initial=0)
            clipped = np.where(self.scale.is_bent, np.clip(step, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP), step)
            directions = (step * min(1, _LONGEST_LOG_STEP / (longest or 1)), clipped, slope * widths**2)
            trials = point[:, None] + np.hstack(
                [direction[:, None] * _STEP_LENGTHS for direction in directions]
            )
            heights = self.heights(trials)
            if not heights.max() > height + 1e-3 or (stale > 8 and heights.max() < height + len(point) * 2):
                break
            point, height = trials[:, heights.argmax()], float(heights.max())
        return best


def _is_within(point: Array, centre: Array, factor: Array, reach: float) -> bool:
    return bool(np.square(np.linalg.solve(factor, point - centre)).sum() < reach**2 * len(point))


def fit_peaks(scale: Unconstrained, candidates: Array) -> Peaks | None:
    """From the best of some candidates of several kinds, shaped (dimension, kinds, count)."""
    climber = _Climber(scale)
    dimension, kinds, _ = candidates.shape
    cost = scale.program.work_per_point * (3 * dimension + 50) + min(dimension, _WIDEST_DENSE) ** 3 / 10
    wanted = int(np.clip(4e7 / cost, 2, 12))
    per_kind = math.ceil(wanted / kinds)
    usable = candidates[:, :, : candidates.shape[2] // per_kind * per_kind].reshape(
        dimension, kinds * per_kind, -1
    )
    heights = climber.heights(usable.reshape(dimension, -1)).reshape(kinds * per_kind, -1)
    found: list[tuple[float, Array, Array]] = []
    for group in np.argsort(-heights.max(axis=1))[:wanted]:
        if heights[group].max() > -np.inf and (
            peak := climber.climb(usable[:, group, heights[group].argmax()], found)
        ):
            found.append(peak)
    distinct: list[tuple[float, Array, Array]] = []
    for peak in sorted(found, key=lambda peak: -peak[0]):
        if not any(_is_within(peak[1], centre, factor, 2) for _, centre, factor in distinct):
            distinct.append(peak)
    if not distinct:
        return None
    masses, centres, factors = map(np.array, zip(*distinct, strict=True))
    shares = normalised(np.nan_to_num(masses))
    kept = shares > 1e-7
    return Peaks(centres[kept].T, factors[kept], shares[kept])
