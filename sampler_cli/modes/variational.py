"""Fits a Gaussian to the mass around a point, for a hierarchical model or a large one.

This is mean-field variational inference with a few fixed draws (Giordano, Ingram and Broderick, 2024). It
maximises the average log density plus the entropy, so it is not drawn into the neck of a funnel as the joint
mode is. A step takes a few gradients, whatever the dimension.
"""

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.budget import Budget
from sampler_cli.modes.fitting import (
    LONGEST_LOG_STEP,
    POINTS_ON_A_LINE,
    WIDEST_DENSE,
    Fitter,
    GaussianFit,
    diagonal_root,
)
from sampler_cli.modes.hierarchy import BoundaryPenalty
from sampler_cli.numerics.covariance_roots import times, transposed
from sampler_cli.numerics.lbfgs import Iterate, ascent
from sampler_cli.targets.unconstrained import Unconstrained

# Each variable has plus and minus these draws, in its own order: normal quantiles, with a variance of 1.
# Draws of one size could land on two modes at once, and fit them as one.
_DRAW_SIZES = np.array([0.17, 0.53, 0.96, 1.665])
_PAIRS = len(_DRAW_SIZES)
_DRAWS = 2 * _PAIRS
_FIRST_LOG_WIDTHS = np.arange(-1.0, -25, -4)  # they are tried until the objective falls again
_WIDTH_ON_AN_EDGE = 0.01  # if the objective is undefined at every one of those
_WIDENINGS = np.array([0, 1, 2, 4, 6, 9, 13, 18])  # of the logarithm of a scale
_MOST_STEPS = 400
# It has converged when so many steps together gain less than this. Progress along a ridge comes in bursts.
_PATIENCE = 10
_CONVERGED_GAIN = 0.05
_MOST_DISCRETE_ROUNDS = 6
_LEAST_CURVATURE = 0.1  # beside what a fitted width implies
_LEAST_DIP = 3.0  # in the objective between two modes. Chains cross a lesser one, and the draws may cause it.
_LEAST_SCALE_GAP = 1.0  # between the logarithms of two fits' scales, for a dip to be sought there
_SHARE_OF_ONE_ELEMENT = 0.9  # of the squared distance between two fits, for them to differ in it alone
_PLACES_OF_PLANES = POINTS_ON_A_LINE * np.arange(1, 4) // 4


class Variational(Fitter):
    most_first_fits = 3  # one for each kind of candidate
    most_further_fits = 4

    def __init__(
        self, unconstrained: Unconstrained, budget: Budget, penalty: BoundaryPenalty, may_have_spikes: bool
    ) -> None:
        super().__init__(unconstrained, budget)
        rng = np.random.default_rng(0)
        draws = rng.permuted(_DRAW_SIZES * rng.choice([-1, 1], (unconstrained.dimension, _PAIRS)), axis=1)
        self._draws = np.hstack([draws, -draws]) * ~self._discrete[:, None]
        longest = np.where(self._is_transformed, LONGEST_LOG_STEP, np.inf)
        self._longest = np.concatenate([longest, np.full_like(longest, LONGEST_LOG_STEP)])
        self._penalty = penalty
        self._may_have_spikes = may_have_spikes
        self._hessian_cost = _DRAWS * (int(np.count_nonzero(~self._discrete)) + 1)

    def weighed(self, centre: Array, factor: Array) -> GaussianFit:
        fit = GaussianFit(centre, factor)
        fit.log_mass = float(self._objective(centre[:, None], fit.widths[:, None])[0])
        return fit

    def are_separated(self, first: GaussianFit, second: GaussianFit) -> bool:
        values = self._objective(*self._between(first, second))
        return bool(values.min() < min(values[0], values[-1]) - _LEAST_DIP)

    def are_distinct(self, first: GaussianFit, second: GaussianFit) -> bool:
        """Whether no path joins two fits without a dip in the objective.

        A funnel is curved, so a straight line between two fits in it dips too. This seeks a way round. Every
        path crosses each plane between the fits, so one plane with no good fit in it parts them. The first is
        through the line's lowest point. It may cut the bulk of the wider fit, so others fix a scale.
        """
        centres, widths = self._between(first, second)
        values = self._objective(centres, widths)
        passable = min(values[0], values[-1]) - _LEAST_DIP
        lowest = values.argmin()
        # A spike may stand in the bulk of a wide mode, and so beside a high point of any plane.
        if values[lowest] >= passable or self._may_have_spikes:
            return bool(values[lowest] < passable)
        gap = first.centre - second.centre
        # A funnel moves many elements at once. A fit wide enough to span both modes of one would pass below.
        squares = np.square(gap / np.maximum(first.widths, second.widths))
        if np.delete(squares, self._penalty.rows).max(initial=0) > _SHARE_OF_ONE_ELEMENT * squares.sum():
            return True
        line = np.vstack([centres, np.log(widths)])
        normal = times(transposed(second.whitening), second.whitened(first.centre[:, None]))[:, 0]
        if not self._can_pass(line[:, lowest], normal, gap, passable):
            return True
        if not len(scales := self._penalty.rows):
            return False
        axis = (np.arange(len(gap)) == scales[np.abs(gap[scales]).argmax()]).astype(float)
        return abs(axis @ gap) > _LEAST_SCALE_GAP and any(
            not self._can_pass(line[:, place], axis, axis, passable) and not self.budget.has_run_out
            for place in _PLACES_OF_PLANES
        )

    def _can_pass(self, origin: Array, normal: Array, along: Array, passable: float) -> bool:
        """Whether a fit whose centre is in a plane reaches this objective. Steps return to it `along`."""
        normal, along = (np.append(each, np.zeros_like(each)) for each in (normal, along))
        along *= np.tile(~self._discrete, 2) / (normal @ along)

        def in_plane(point: Array) -> Iterate:
            there = self._iterate(point - along * (normal @ (point - origin)))
            return there._replace(point=point, gradient=there.gradient - normal * (along @ there.gradient))

        return any(here.value >= passable for here in self._steps(in_plane, in_plane(origin)))

    def smoothing(self, fit: GaussianFit) -> Array:
        return np.asarray(fit.widths[:, None] * np.sign(self._draws[:, ::_PAIRS]))

    def fit(self, start: Array, found: list[GaussianFit]) -> GaussianFit | None:
        start = self._with_wider_scales(start)
        if (here := self._with_first_widths(start)).value == -np.inf:
            return GaussianFit(start, diagonal_root(np.full_like(start, _WIDTH_ON_AN_EDGE)))
        for turn in range(_MOST_DISCRETE_ROUNDS):
            for step in self._steps(self._iterate, here):
                centre, log_widths = step.point.reshape(2, -1)
                if any(fit.holds(centre) for fit in found):
                    return None
                if self._has_run_away(start, centre):
                    return GaussianFit(start, diagonal_root(np.ones_like(start)))
            moved = self._with_better_discrete(centre, is_first=not turn) if self.budget.left > 0 else centre
            if np.array_equal(moved, centre):
                break
            centre = moved
            here = self._iterate(np.append(centre, log_widths))
        widths = np.where(self._discrete, 1, np.exp(log_widths))
        is_dense = len(centre) <= WIDEST_DENSE and self.budget.allows(self._hessian_cost)
        return self.weighed(centre, self._correlated(centre, widths) if is_dense else diagonal_root(widths))

    def _with_first_widths(self, centre: Array) -> Iterate:
        """The start of a fit, with the best single width for all its variables.

        With a covariate in large units, the widest can be possible and yet absurd.
        """
        trials = (self._iterate(np.append(centre, np.full_like(centre, each))) for each in _FIRST_LOG_WIDTHS)
        best = next(trials)
        for trial in trials:
            if best.value > -np.inf and trial.value <= best.value:
                break
            best = trial
        return best

    def _with_wider_scales(self, point: Array) -> Array:
        """Raises each scale that is too small for the rest of the point, since it makes a narrow valley."""
        for row in self._penalty.rows:
            trials = np.repeat(point[:, None], len(_WIDENINGS), axis=1)
            trials[row] += _WIDENINGS
            point = trials[:, self.log_density(trials).argmax()]
        return point

    def _steps(self, evaluate: Callable[[Array], Iterate], start: Iterate) -> Iterator[Iterate]:
        """The start, and the steps up from it until they converge or the budget is spent."""
        values = []
        for here in chain([start], ascent(evaluate, start, self._longest) if start.value > -np.inf else ()):
            yield here
            values.append(here.value)
            has_converged = len(values) > _PATIENCE and here.value < values[-_PATIENCE] + _CONVERGED_GAIN
            if has_converged or len(values) > _MOST_STEPS or not self.budget.allows(_DRAWS):
                return

    def _between(self, first: GaussianFit, second: GaussianFit) -> tuple[Array, Array]:
        return self._line(first, second), np.geomspace(first.widths, second.widths, POINTS_ON_A_LINE, axis=1)

    def _objective(self, centres: Array, widths: Array) -> Array:
        """The evidence lower bound, but for a constant, of the Gaussian that each column describes."""
        points = centres[:, :, None] + widths[:, :, None] * self._draws[:, None]
        values = self.log_density(points.reshape(len(points), -1)).reshape(-1, _DRAWS)
        entropies = np.log(widths[~self._discrete]).sum(axis=0)
        return np.asarray(values.mean(axis=1) + entropies + self._penalty.value(centres))

    def _iterate(self, point: Array) -> Iterate:
        """The objective and its gradient, at a point that holds the centre and then the log widths."""
        centre, log_widths = point.reshape(2, -1)
        widths = np.exp(log_widths)
        offsets = widths[:, None] * self._draws
        values, gradients = self.log_density_and_gradient(centre[:, None] + offsets)
        gradients[self._discrete] = 0
        # For a Gaussian this is a variance over its best value, so it also gives the curvature.
        variance_ratios = -(gradients * offsets).sum(axis=1) / _DRAWS + self._discrete
        gradient = np.concatenate([gradients.sum(axis=1) / _DRAWS, 1 - variance_ratios])
        value = float(values.sum() / _DRAWS + log_widths[~self._discrete].sum())
        value += self._penalty.value(centre[:, None])[0]
        gradient[self._penalty.rows] += self._penalty.gradient(centre)
        variance_ratios = np.maximum(variance_ratios, 1)
        preconditioner = np.concatenate(
            [widths**2 / variance_ratios, (1 + np.log(variance_ratios)) / variance_ratios / 2]
        )
        is_usable = value < np.inf and np.isfinite(gradient).all()
        return Iterate(point, value if is_usable else -np.inf, gradient, preconditioner)

    def _correlated(self, centre: Array, widths: Array) -> Array:
        """A root of the covariance from the average Hessian, as Opper and Archambeau (2009) have it."""
        moving = ~self._discrete
        offsets = [(widths * draw)[:, None] for draw in self._draws.T]
        _, precision = self._gradient_and_precision(centre, widths, offsets)
        # An edge or a kink, which the Hessian does not show, may be all that holds a variable.
        is_flat = np.diag(precision) * widths[moving] ** 2 < _LEAST_CURVATURE
        precision[is_flat, is_flat] = widths[moving][is_flat] ** -2.0
        return self._inverse_root(precision, widths[moving])
