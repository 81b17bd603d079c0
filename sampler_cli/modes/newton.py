"""Newton's method from one starting point, which ends in a Laplace approximation.

A hierarchical posterior may have no mode: its density grows without end as a scale shrinks. So what is
maximised is the log density averaged over the other variables' own spread, as in the EM algorithm. That keeps
the scales where the mass is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.passes.inspection import exponentiated_rows
from sampler_cli.targets.unconstrained import Unconstrained

_STEP_LENGTHS = np.array([3, 1, 0.4, 0.1, 0.005, 1e-4])  # the line search tries them all in one call
_SHRINKINGS = np.array([1, 0.3, 0.03, 1e-3, 0])
_MOST_STEPS = 80
_LONGEST_LOG_STEP = 2.0  # in a transformed variable, where the quadratic model is soon wrong
_RUNAWAY = 45  # a move this far on that scale means there is no mode, as for an empty component of a mixture
_LEAST_LOG_PRECISION = 0.1  # on that scale too, so that a flat direction gets a finite width
_SLOW_GAIN = 0.5  # in log density: below it, the discrete variables get a turn
_CONVERGED_GAIN = 0.01
_SHRINKING_ON_AN_EDGE = 0.3
_MOST_DISCRETE_WORK = 2e7
_FEWEST_LABELS = 6  # for discrete variables to be taken for a mixture's labels
_POINTS_ON_A_LINE = 12
_WIDEST_DENSE = 600  # a larger Hessian is taken as diagonal


@dataclass(eq=False)
class Laplace:
    """A Gaussian fitted at one mode."""

    log_mass: float
    centre: Array
    factor: Array  # a square root of the covariance

    @cached_property
    def whitening(self) -> Array:
        return np.linalg.inv(self.factor)

    def distance(self, point: Array) -> float:
        """The squared Mahalanobis distance."""
        return float(np.square(self.whitening @ (point - self.centre)).sum())

    def holds(self, point: Array) -> bool:
        return self.distance(point) < len(point)


class Newton:
    def __init__(self, unconstrained: Unconstrained) -> None:
        self._program = unconstrained.program
        self._gradient = unconstrained.gradient
        self._discrete = unconstrained.discrete
        self._is_transformed = unconstrained.is_transformed
        dimension = unconstrained.dimension
        is_scale = np.zeros(dimension, bool)
        for rows in unconstrained.rows.values():
            is_scale[rows] = self._is_transformed[rows] & (rows.stop - rows.start == 1)
        is_scale[exponentiated_rows(unconstrained.log_density)] = True
        self._averaged = np.flatnonzero(~is_scale & ~self._discrete & is_scale.any())
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], dimension)
        # Roughly, the numbers computed in a step.
        self.cost = (
            self._program.work_per_point * (6 * dimension + 50) + min(dimension, _WIDEST_DENSE) ** 3 / 10
        )

    def log_density(self, points: Array, offsets: Array | None = None) -> Array:
        """At each point, or averaged over that point plus and minus the offsets."""
        if offsets is not None and offsets.any():
            both = self.log_density(np.hstack([points + offsets, points - offsets]))
            return np.asarray(both.reshape(2, -1).mean(axis=0))
        values = self._program(points)
        return np.where(values < np.inf, values, -np.inf)

    def are_separated(self, first: Array, second: Array) -> bool:
        """Whether the density dips between two points. If it does not, they belong to one mode."""
        line = np.linspace(first, second, _POINTS_ON_A_LINE, axis=1)
        line[self._discrete] = np.round(line[self._discrete])
        values = self.log_density(line)
        return bool(values.min() < min(values[0], values[-1]) - 1)

    def fit(self, start: Array, found: list[Laplace]) -> Laplace | None:
        """None if it leads to a mode that was found before."""
        point = start
        offset = np.zeros((len(point), 1))
        widths = np.ones(len(point))
        has_moved_discrete = False
        for _ in range(_MOST_STEPS):
            if any(fit.holds(point) for fit in found):
                return None
            gradient, factor = self._quadratic_model(point, offset, widths)
            whitening = np.linalg.inv(factor)
            widths = 1 / np.linalg.norm(whitening, axis=0)
            trials = point[:, None] + self._trial_steps(factor @ (factor.T @ gradient), gradient * widths**2)
            values = self.log_density(trials, offset)
            point = best = trials[:, values.argmax()]
            if not values.max() > values[0] + _SLOW_GAIN:
                point = self._with_better_discrete(best, is_first=not has_moved_discrete)
                has_moved_discrete = True
            has_converged = not values.max() > values[0] + _CONVERGED_GAIN and np.array_equal(point, best)
            if has_converged and (offset.any() or not self._offset(point, whitening).any()):
                break
            if np.abs((point - start)[self._is_transformed]).max(initial=0) > _RUNAWAY:
                return Laplace(-np.inf, start, np.eye(len(start)))
            offset = self._offset(point, whitening)
        half_deviation = factor @ (self._signs * ~self._discrete)[:, None] / 2
        shrinking = self._shrinking(point, half_deviation) or _SHRINKING_ON_AN_EDGE
        factor = factor * np.where(self._discrete, 1, shrinking)
        return Laplace(
            float(self.log_density(point[:, None])[0] + np.linalg.slogdet(factor)[1]), point, factor
        )

    def _trial_steps(self, newton_step: Array, gradient_step: Array) -> Array:
        """No step at all, and then several lengths along each of three directions."""
        longest = np.abs(newton_step[self._is_transformed]).max(initial=_LONGEST_LOG_STEP)
        directions = (newton_step * _LONGEST_LOG_STEP / longest, newton_step, gradient_step)
        steps = np.hstack([direction[:, None] * _STEP_LENGTHS for direction in directions])
        steps[self._is_transformed] = steps[self._is_transformed].clip(-_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        return np.insert(steps, 0, 0, axis=1)

    def _quadratic_model(self, point: Array, offset: Array, widths: Array) -> tuple[Array, Array]:
        """The gradient, and a square root of the inverse of the negative Hessian, made positive definite."""
        moving = np.flatnonzero(~self._discrete)
        size = len(moving)
        steps = np.maximum(1e-4 * widths, 1e-10 * np.abs(point))[moving]
        probes = np.repeat(point[:, None], size + 1, axis=1)
        probes[moving, np.arange(size)] += steps
        sides = (offset, -offset) if offset.any() else (offset,)
        gradients = np.mean(
            [np.nan_to_num(self._gradient(probes + side), posinf=0, neginf=0)[moving] for side in sides],
            axis=0,
        )
        precision = np.nan_to_num((gradients[:, -1:] - gradients[:, :-1]) / steps)
        # Where the log density is linear, a unit or the point's own size stands in for a width.
        least = np.where(self._is_transformed[moving], _LEAST_LOG_PRECISION, 1e-30)
        linear = np.flatnonzero(np.abs(np.diag(precision)) < least)
        default = np.where(self._is_transformed, _LEAST_LOG_PRECISION, np.maximum(np.abs(point), 1) ** -2.0)
        precision[linear, linear] = default[moving][linear]
        units = np.abs(np.diag(precision)) ** -0.5
        factor = np.eye(len(point))
        factor[moving, moving] = units
        if 0 < size <= _WIDEST_DENSE:
            scaled = np.clip(precision * np.outer(units, units), -1e12, 1e12)
            eigenvalues, eigenvectors = np.linalg.eigh((scaled + scaled.T) / 2)
            factor[np.ix_(moving, moving)] = (
                units[:, None] * eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-11))
            )
        gradient = np.zeros(len(point))
        gradient[moving] = gradients[:, -1]
        return gradient, factor

    def _offset(self, point: Array, whitening: Array) -> Array:
        """A typical deviation of the other variables, given the scales."""
        offset = np.zeros((len(point), 1))
        if len(self._averaged):
            root = np.linalg.qr(whitening[:, self._averaged], mode="r")
            offset[self._averaged, 0] = np.linalg.solve(
                root, self._signs[self._averaged] * np.sign(np.diag(root))
            )
            offset *= self._shrinking(point, offset)
        return offset

    def _shrinking(self, point: Array, offset: Array) -> float:
        """How much of the offset to keep, if the density falls faster than the Gaussian. 0 on an edge."""
        values = self.log_density(np.repeat(point[:, None], len(_SHRINKINGS), axis=1), offset * _SHRINKINGS)
        return float(_SHRINKINGS[np.argmax(values >= values[-1] - 3 * len(point) - 5)])

    def _with_better_discrete(self, point: Array, is_first: bool) -> Array:
        """Each whole number moves by one where that helps: all at once, or failing that the best alone."""
        rows = np.flatnonzero(self._discrete)
        if not 0 < len(rows) * self._program.work_per_point < _MOST_DISCRETE_WORK:
            return point
        trials = np.repeat(point[:, None], 2 * len(rows) + 1, axis=1)
        trials[np.tile(rows, 2), np.arange(2 * len(rows))] += np.repeat([-1, 1], len(rows))
        values = self.log_density(trials)
        down, up = values[:-1].reshape(2, -1)
        gains = np.maximum(up, down) - values[-1]
        moving = gains > 1e-9
        # With random labels a mixture's components are alike, and the heavier would take every row. So the
        # first move splits the rows evenly.
        is_split = is_first and len(rows) >= _FEWEST_LABELS and (gains > -np.inf).all()
        for value in np.unique(point[rows]) if is_split else ():
            alike = point[rows] == value
            moving[alike] = gains[alike] > np.median(gains[alike])
        together = point.copy()
        together[rows] += np.where(up > down, 1, -1) * moving
        if self.log_density(together[:, None])[0] > (-np.inf if is_split else values.max() - 1e-9):
            return together
        return np.asarray(trials[:, values.argmax()])
