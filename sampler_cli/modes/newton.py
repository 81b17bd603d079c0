"""Newton's method from one starting point, which ends in a Laplace approximation.

A posterior with a scale may have no mode: its density grows without end as the scale shrinks. So what is
maximised is the log density averaged over the other variables' own spread, as in the EM algorithm. That keeps
the scales where the mass is.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.passes.inspection import exponentiated_rows
from sampler_cli.modes.budget import Budget
from sampler_cli.modes.fitting import LONGEST_LOG_STEP, Fitter, GaussianFit
from sampler_cli.numerics.covariance_roots import log_determinant
from sampler_cli.targets.unconstrained import Unconstrained

_STEP_LENGTHS = np.array([3, 1, 0.4, 0.1, 0.005, 1e-4])  # the line search tries them all in one call
_SHRINKINGS = np.array([1, 0.3, 0.03, 1e-3, 0])  # of an offset, until the density there is not too low
_MOST_STEPS = 80
_LEAST_LOG_PRECISION = 0.1  # in a transformed variable, so that a flat direction gets a finite width
_SLOW_GAIN = 0.5  # in log density: below it, the discrete variables get a turn
_CONVERGED_GAIN = 0.01
_LEAST_DIP = 1  # in log density, between two modes
_SHRINKING_ON_AN_EDGE = 0.3
# Numbers computed in one step of every fit together. A costly model gets fewer fits.
_FIRST_WORK = 4e7
_FURTHER_WORK = 2e7
# The fewest and the most.
_FIRST_FITS = (1, 9)
_FURTHER_FITS = (2, 64)


class Newton(Fitter):
    def __init__(self, unconstrained: Unconstrained, budget: Budget) -> None:
        super().__init__(unconstrained, budget)
        dimension = unconstrained.dimension
        is_scale = np.zeros(dimension, bool)
        for rows in unconstrained.rows.values():
            is_scale[rows] = self._is_transformed[rows] & (rows.stop - rows.start == 1)
        is_scale[exponentiated_rows(unconstrained.log_density)] = True
        self._averaged = np.flatnonzero(~is_scale & ~self._discrete & is_scale.any())
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], dimension)
        work_per_step = unconstrained.program.work_per_point * (6 * dimension + 50) + dimension**3 / 10
        self.most_first_fits = int(np.clip(_FIRST_WORK / work_per_step, *_FIRST_FITS))
        self.most_further_fits = int(np.clip(_FURTHER_WORK / work_per_step, *_FURTHER_FITS))

    def weighed(self, centre: Array, factor: Array) -> GaussianFit:
        return GaussianFit(
            centre, factor, float(self.log_density(centre[:, None])[0]) + log_determinant(factor)
        )

    def are_separated(self, first: GaussianFit, second: GaussianFit) -> bool:
        values = self.log_density(self._line(first, second))
        return bool(values.min() < min(values[0], values[-1]) - _LEAST_DIP)

    def fit(self, start: Array, found: list[GaussianFit]) -> GaussianFit | None:
        point = start
        offset = np.zeros((len(point), 1))
        widths = np.ones(len(point))
        has_moved_discrete = False
        for _ in range(_MOST_STEPS):
            if any(fit.holds(point) for fit in found):
                return None
            spent = self.budget.spent
            gradient, factor = self._quadratic_model(point, offset, widths)
            whitening = np.linalg.inv(factor)
            widths = 1 / np.linalg.norm(whitening, axis=0)
            trials = point[:, None] + self._trial_steps(factor @ (factor.T @ gradient), gradient * widths**2)
            values = self._averaged_log_density(trials, offset)
            point = best = trials[:, values.argmax()]
            if not values.max() > values[0] + _SLOW_GAIN:
                point = self._with_better_discrete(best, is_first=not has_moved_discrete)
                has_moved_discrete = True
            has_converged = not values.max() > values[0] + _CONVERGED_GAIN and np.array_equal(point, best)
            if has_converged and (offset.any() or not self._offset(point, whitening).any()):
                break
            if self._has_run_away(start, point):
                return GaussianFit(start, np.eye(len(start)))
            if not self.budget.allows(self.budget.spent - spent):
                break
            offset = self._offset(point, whitening)
        half_deviation = factor @ (self._signs * ~self._discrete)[:, None] / 2
        shrinking = self._shrinking(point, half_deviation) or _SHRINKING_ON_AN_EDGE
        return self.weighed(point, factor * np.where(self._discrete, 1, shrinking))

    def _averaged_log_density(self, points: Array, offsets: Array) -> Array:
        """The mean of the log density at each point plus and minus the offsets."""
        if not offsets.any():
            return self.log_density(points)
        both = self.log_density(np.hstack([points + offsets, points - offsets]))
        return np.asarray(both.reshape(2, -1).mean(axis=0))

    def _trial_steps(self, newton_step: Array, gradient_step: Array) -> Array:
        """No step at all, and then several lengths along each of three directions."""
        longest = np.abs(newton_step[self._is_transformed]).max(initial=LONGEST_LOG_STEP)
        directions = (newton_step * LONGEST_LOG_STEP / longest, newton_step, gradient_step)
        steps = np.hstack([direction[:, None] * _STEP_LENGTHS for direction in directions])
        steps[self._is_transformed] = steps[self._is_transformed].clip(-LONGEST_LOG_STEP, LONGEST_LOG_STEP)
        return np.insert(steps, 0, 0, axis=1)

    def _quadratic_model(self, point: Array, offset: Array, widths: Array) -> tuple[Array, Array]:
        """The gradient, and a square root of the inverse of the negative Hessian, made positive definite."""
        moving = np.flatnonzero(~self._discrete)
        sides = (offset, -offset) if offset.any() else (offset,)
        gradient = np.zeros(len(point))
        gradient[moving], precision = self._gradient_and_precision(point, widths, sides)
        # Where the log density is linear, a unit or the point's own size stands in for a width.
        least = np.where(self._is_transformed[moving], _LEAST_LOG_PRECISION, 1e-30)
        linear = np.flatnonzero(np.abs(np.diag(precision)) < least)
        default = np.where(self._is_transformed, _LEAST_LOG_PRECISION, np.maximum(np.abs(point), 1) ** -2.0)
        precision[linear, linear] = default[moving][linear]
        return gradient, self._inverse_root(precision, np.abs(np.diag(precision)) ** -0.5)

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
        values = self._averaged_log_density(
            np.repeat(point[:, None], len(_SHRINKINGS), axis=1), offset * _SHRINKINGS
        )
        return float(_SHRINKINGS[np.argmax(values >= values[-1] - 3 * len(point) - 5)])
