"""Fits Gaussians to a model's posterior, by Newton's method from several starts.

A hierarchical posterior may have no mode: its density grows without end as a scale shrinks. So the climb is
on the density averaged over the other variables' own spread, as in the EM algorithm, which keeps the scales
where the mass is.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.passes.inspection import exponentiated_rows
from sampler_cli.numerics.logspace import normalised
from sampler_cli.targets.scouting import Peaks
from sampler_cli.targets.unconstrained import Unconstrained

_STEP_LENGTHS = np.array([3, 1, 0.4, 0.1, 0.005, 1e-4])
_SHRINKINGS = np.array([1, 0.3, 0.03, 1e-3, 0])
_MOST_STEPS = 80
_LONGEST_LOG_STEP = 2.0  # in a bounded variable, where the quadratic model is soon wrong
_RUNAWAY = 45  # on that scale: the climb has found no peak, as for an empty part of a mixture
_WIDEST_DENSE = 600
_MOST_COUNTING_WORK, _FEWEST_LABELS = 2e7, 6
_MOST_PEAKS, _MOST_VAIN_CLIMBS = 64, 4


@dataclass(eq=False)
class _Fit:
    log_mass: float
    centre: Array
    factor: Array

    @cached_property
    def whitening(self) -> Array:
        return np.linalg.inv(self.factor)

    def distance(self, point: Array) -> float:
        return float(np.square(self.whitening @ (point - self.centre)).sum())

    def holds(self, point: Array) -> bool:
        return self.distance(point) < len(point)


class _Climber:
    def __init__(self, scale: Unconstrained) -> None:
        self.scale = scale
        self.moving = np.flatnonzero(~scale.discrete)
        is_scale = np.zeros(scale.dimension, bool)
        for rows in scale.rows.values():
            is_scale[rows] = scale.is_bent[rows] & (rows.stop - rows.start == 1)
        is_scale[exponentiated_rows(scale.log_density)] = True
        self.averaged = np.flatnonzero(~is_scale & ~scale.discrete & is_scale.any())
        self._slopes = scale.slope
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], scale.dimension)

    def heights(self, points: Array, offsets: Array | None = None) -> Array:
        """At each point, or averaged over that point plus and minus the offsets."""
        if offsets is not None and offsets.any():
            return np.asarray(
                self.heights(np.hstack([points + offsets, points - offsets])).reshape(2, -1).mean(axis=0)
            )
        values = self.scale.program(points)
        return np.where(values < np.inf, values, -np.inf)

    def _quadratic(self, point: Array, offset: Array, widths: Array) -> tuple[Array, Array]:
        """The slope, and a square root of the inverse of the curvature, made positive."""
        moving, size = self.moving, len(self.moving)
        steps = np.maximum(1e-4 * widths, 1e-10 * np.abs(point))[moving]
        probes = np.repeat(point[:, None], size + 1, axis=1)
        probes[moving, np.arange(size)] += steps
        sides = (offset, -offset) if offset.any() else (offset,)
        slopes = np.mean(
            [np.nan_to_num(self._slopes(probes + side), posinf=0, neginf=0)[moving] for side in sides], axis=0
        )
        curvature = np.nan_to_num((slopes[:, -1:] - slopes[:, :-1]) / steps)
        # Where the density is straight, a unit or the point's own size stands in for a width.
        straight = np.flatnonzero(
            np.abs(np.diag(curvature)) < np.where(self.scale.is_bent[moving], 0.1, 1e-30)
        )
        curvature[straight, straight] = np.where(
            self.scale.is_bent, 0.1, np.maximum(np.abs(point), 1) ** -2.0
        )[moving][straight]
        units = np.abs(np.diag(curvature)) ** -0.5
        factor, slope = np.eye(len(point)), np.zeros(len(point))
        factor[moving, moving], slope[moving] = units, slopes[:, -1]
        if 0 < size <= _WIDEST_DENSE:
            scaled = np.clip(curvature * np.outer(units, units), -1e12, 1e12)
            strengths, axes = np.linalg.eigh((scaled + scaled.T) / 2)
            factor[np.ix_(moving, moving)] = (
                units[:, None] * axes / np.sqrt(np.maximum(np.abs(strengths), 1e-11))
            )
        return slope, factor

    def _offset(self, point: Array, whitening: Array) -> Array:
        """A typical deviation given the scales, shortened if the density falls faster than the Gaussian."""
        offset = np.zeros((len(point), 1))
        if len(self.averaged):
            root = np.linalg.qr(whitening[:, self.averaged], mode="r")
            offset[self.averaged, 0] = np.linalg.solve(
                root, self._signs[self.averaged] * np.sign(np.diag(root))
            )
            offset *= self._tolerable(point, offset)
        return offset

    def _tolerable(self, point: Array, offset: Array) -> float:
        heights = self.heights(np.repeat(point[:, None], len(_SHRINKINGS), axis=1), offset * _SHRINKINGS)
        return float(_SHRINKINGS[np.argmax(heights >= heights[-1] - 3 * len(point) - 5)])

    def _with_better_counts(self, point: Array, is_first: bool) -> Array:
        """Each whole number moves by one where that helps: all at once, or failing that the best alone."""
        rows = np.flatnonzero(self.scale.discrete)
        if not 0 < len(rows) * self.scale.program.work_per_point < _MOST_COUNTING_WORK:
            return point
        trials = np.repeat(point[:, None], 2 * len(rows) + 1, axis=1)
        trials[np.tile(rows, 2), np.arange(2 * len(rows))] += np.repeat([-1, 1], len(rows))
        heights = self.heights(trials)
        down, up = heights[:-1].reshape(2, -1)
        together = point.copy()
        gains = np.maximum(up, down) - heights[-1]
        moving = gains > 1e-9
        # Random labels give a mixture equal parts, and the heavier would take all. So it is first cut evenly.
        is_cut = is_first and len(rows) >= _FEWEST_LABELS and (gains > -np.inf).all()
        for value in np.unique(point[rows]) if is_cut else ():
            alike = point[rows] == value
            moving[alike] = gains[alike] > np.median(gains[alike])
        together[rows] += np.where(up > down, 1, -1) * moving
        if self.heights(together[:, None])[0] > (-np.inf if is_cut else heights.max() - 1e-9):
            return together
        return np.asarray(trials[:, heights.argmax()])

    def valley_between(self, first: Array, second: Array) -> bool:
        """Without one, two fits lie on one hill, and the lighter is only a climb that ended early."""
        line = np.linspace(first, second, 12, axis=1)
        line[self.scale.discrete] = np.round(line[self.scale.discrete])
        heights = self.heights(line)
        return bool(heights.min() < min(heights[0], heights[-1]) - 1)

    def climb(self, point: Array, found: list[_Fit]) -> _Fit | None:
        """None if it leads to a peak that was found before."""
        start, offset, widths = point, np.zeros((len(point), 1)), np.ones(len(point))
        is_first = True
        for _ in range(_MOST_STEPS):
            if any(fit.holds(point) for fit in found):
                return None
            slope, factor = self._quadratic(point, offset, widths)
            whitening = np.linalg.inv(factor)
            widths = 1 / np.linalg.norm(whitening, axis=0)
            step = factor @ (factor.T @ slope)
            longest = np.abs(step[self.scale.is_bent]).max(initial=_LONGEST_LOG_STEP)
            moves = np.hstack(
                [
                    way[:, None] * _STEP_LENGTHS
                    for way in (step * _LONGEST_LOG_STEP / longest, step, slope * widths**2)
                ]
            )
            moves[self.scale.is_bent] = moves[self.scale.is_bent].clip(-_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
            trials = point[:, None] + np.insert(moves, 0, 0, axis=1)
            heights = self.heights(trials, offset)
            point = best = trials[:, heights.argmax()]
            if not heights.max() > heights[0] + 0.5:
                point, is_first = self._with_better_counts(best, is_first), False
            is_level = not heights.max() > heights[0] + 0.01 and np.array_equal(point, best)
            if is_level and (
                offset.any() or not len(self.averaged) or not self._offset(point, whitening).any()
            ):
                break
            if np.abs(point[self.scale.is_bent] - start[self.scale.is_bent]).max(initial=0) > _RUNAWAY:
                return _Fit(-np.inf, start, np.eye(len(start)))
            offset = self._offset(point, whitening)
        size = (
            self._tolerable(point, factor @ (self._signs * ~self.scale.discrete)[:, None] / 2) or 0.3
        )  # 0: on an edge
        factor = factor * np.where(self.scale.discrete, 1, size)
        return _Fit(float(self.heights(point[:, None])[0] + np.linalg.slogdet(factor)[1]), point, factor)


def _climb_cost(scale: Unconstrained) -> float:
    return (
        scale.program.work_per_point * (6 * scale.dimension + 50)
        + min(scale.dimension, _WIDEST_DENSE) ** 3 / 10
    )


def fit_peaks(scale: Unconstrained, candidates: Array, more_starts: Array) -> Peaks | None:
    """From the best of some candidates of several kinds, shaped (dimension, kinds, count)."""
    climber = _Climber(scale)
    dimension, kinds, count = candidates.shape
    wanted = int(np.clip(4e7 / _climb_cost(scale), 1, 9))
    groups = math.ceil(wanted / kinds)
    grouped = (
        candidates[:, :, : count // groups * groups].reshape(dimension, kinds, groups, -1).swapaxes(1, 2)
    )
    starts: list[Array] = []
    for group in grouped.reshape(dimension, groups * kinds, -1).swapaxes(0, 1):
        if len(starts) < wanted and (heights := climber.heights(group)).max() > -np.inf:
            starts.append(group[:, heights.argmax()])
    found: list[_Fit] = []
    for start in [*starts, *more_starts.T]:
        found += filter(None, [climber.climb(start, [fit for fit in found if fit.log_mass > -np.inf])])
    distinct: list[_Fit] = []
    for fit in sorted(found, key=lambda fit: -fit.log_mass):
        if all(climber.valley_between(fit.centre, other.centre) for other in distinct):
            distinct.append(fit)
    return _as_peaks(distinct) if distinct else None


def _as_peaks(fits: list[_Fit]) -> Peaks:
    fits = sorted(fits, key=lambda fit: -fit.log_mass)
    masses, centres, factors = (
        np.array([getattr(fit, part) for fit in fits]) for part in ("log_mass", "centre", "factor")
    )
    shares = normalised(np.nan_to_num(masses))
    return Peaks(centres[shares > 1e-7].T, factors[shares > 1e-7], shares[shares > 1e-7])


def with_more_peaks(scale: Unconstrained, known: Peaks, starts: Array) -> Peaks:
    """Climbs from those starts, the likeliest first, that a valley parts from the peaks found so far."""
    climber = _Climber(scale)
    masses = climber.heights(known.centres) + np.linalg.slogdet(known.factors)[1]
    found = list(map(_Fit, masses, known.centres.T, known.factors))

    def is_new(point: Array) -> bool:
        nearest = sorted(found, key=lambda fit: fit.distance(point))[:3]
        return not nearest[0].holds(point) and all(
            climber.valley_between(point, fit.centre) for fit in nearest
        )

    climbs = int(np.clip(2e7 / _climb_cost(scale), 2, _MOST_PEAKS))
    tried, vain = np.empty((len(starts), 0)), 0
    for start in starts.T:
        is_repeat = (np.abs(found[0].whitening @ (tried - start[:, None])).max(axis=0) < 0.3).any()
        if is_repeat or tried.shape[1] > 4 * climbs:
            continue
        tried = np.column_stack([tried, start])
        if len(found) < len(masses) + climbs and vain < min(climbs, _MOST_VAIN_CLIMBS) and is_new(start):
            fit = climber.climb(start, found)
            if fit is not None and fit.log_mass > -np.inf and is_new(fit.centre):
                found.append(fit)
            else:
                vain += 1
    return _as_peaks(found) if len(found) > len(masses) else known
