"""What the two ways of fitting a Gaussian to a mode share: counted evaluations, and discrete moves."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, field

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.budget import Budget
from sampler_cli.numerics import covariance_roots as roots
from sampler_cli.targets.unconstrained import Unconstrained

WIDEST_DENSE = 300  # with more variables a fit is diagonal, so that its cost is linear in their number
LONGEST_LOG_STEP = 2.0  # in a transformed variable, where a quadratic model is soon wrong
_RUNAWAY = 45  # a move this far on that scale means there is no mode, as for an empty component of a mixture
_MOST_DISCRETE_WORK = 2e7  # numbers computed to try a move of every discrete element
_FEWEST_LABELS = 6  # for discrete variables to be taken for a mixture's labels
POINTS_ON_A_LINE = 12  # between two fits, at which a dip in the density is sought
_DIFFERENCE_IN_WIDTHS = 1e-4  # the step of a finite difference
_LEAST_RELATIVE_DIFFERENCE = 1e-10  # so that the step is not lost in rounding
# Limits on a precision that has been scaled to a unit diagonal, which keep its inverse finite.
_LARGEST_ENTRY = 1e12
_LEAST_EIGENVALUE = 1e-11
_ROUNDING = 1e-9  # in log density


def diagonal_root(widths: Array) -> Array:
    """A root of a diagonal covariance, in the form that every fit of this size has."""
    return widths[:, None] if len(widths) > WIDEST_DENSE else np.diag(widths)


@dataclass(eq=False)
class GaussianFit:
    """A Gaussian fitted at one mode."""

    centre: Array
    factor: Array  # a square root of the covariance
    log_mass: float = -np.inf
    whitening: Array = field(init=False)

    def __post_init__(self) -> None:
        self.whitening = roots.inverse(self.factor)

    @property
    def widths(self) -> Array:
        """Each variable's standard deviation given the others."""
        if roots.is_diagonal(self.factor):
            return np.abs(self.factor[:, 0])
        return np.asarray(1 / np.linalg.norm(self.whitening, axis=0))

    def whitened(self, points: Array) -> Array:
        return roots.times(self.whitening, points - self.centre[:, None])

    def distance(self, point: Array) -> float:
        """The squared Mahalanobis distance."""
        return float(np.square(self.whitened(point[:, None])).sum())

    def holds(self, point: Array) -> bool:
        """Whether the point is nearer the centre than a typical draw is."""
        return self.distance(point) < len(point)

    def moved_to(self, centre: Array) -> "GaussianFit":
        moved = copy(self)
        moved.centre = centre
        return moved


class Fitter(ABC):
    """Fits Gaussians to modes, and charges every evaluation to a budget."""

    most_first_fits: int  # that the quick search makes
    most_further_fits: int  # that the wider search adds

    def __init__(self, unconstrained: Unconstrained, budget: Budget) -> None:
        self.unconstrained = unconstrained
        self.budget = budget
        self._discrete = unconstrained.discrete
        self._is_transformed = unconstrained.is_transformed

    @abstractmethod
    def fit(self, start: Array, found: list[GaussianFit]) -> GaussianFit | None:
        """Fits the mode that a start leads to, or returns None if that was `found` before.

        The fit has no mass if the start leads to no mode.
        """

    @abstractmethod
    def weighed(self, centre: Array, factor: Array) -> GaussianFit:
        """The Gaussian, with a rough log mass for its mode."""

    @abstractmethod
    def are_separated(self, first: GaussianFit, second: GaussianFit) -> bool:
        """Whether the density dips between their centres. If it does not, they belong to one mode."""

    def are_distinct(self, first: GaussianFit, second: GaussianFit) -> bool:
        """Whether two finished fits are of different modes."""
        return self.are_separated(first, second)

    def smoothing(self, fit: GaussianFit) -> Array:
        """Offsets from a point, as columns. An ascent follows the average log density over them."""
        return np.zeros((len(fit.centre), 1))

    def log_density(self, points: Array) -> Array:
        self.budget.spent += points.shape[1]
        values = self.unconstrained.program(points)
        return np.where(values < np.inf, values, -np.inf)

    def log_density_and_gradient(self, points: Array) -> list[Array]:
        self.budget.spent += points.shape[1]
        return self.unconstrained.log_density_and_gradient.outputs(points)

    def _line(self, first: GaussianFit, second: GaussianFit) -> Array:
        line = np.linspace(first.centre, second.centre, POINTS_ON_A_LINE, axis=1)
        line[self._discrete] = np.round(line[self._discrete])
        return line

    def _has_run_away(self, start: Array, point: Array) -> bool:
        return bool(np.abs((point - start)[self._is_transformed]).max(initial=0) > _RUNAWAY)

    def _gradient_and_precision(
        self, point: Array, widths: Array, offsets: Iterable[Array]
    ) -> tuple[Array, Array]:
        """The gradient and the negative Hessian in the continuous variables, by differences of gradients.

        Both are averaged over the point plus each of the offsets, which are columns.
        """
        moving = np.flatnonzero(~self._discrete)
        steps = np.maximum(_DIFFERENCE_IN_WIDTHS * widths, _LEAST_RELATIVE_DIFFERENCE * np.abs(point))[moving]
        probes = np.repeat(point[:, None], len(moving) + 1, axis=1)  # the last stays at the point
        probes[moving, np.arange(len(moving))] += steps
        gradients = np.mean([self._finite_gradient(probes + offset)[moving] for offset in offsets], axis=0)
        return gradients[:, -1], np.nan_to_num((gradients[:, -1:] - gradients[:, :-1]) / steps)

    def _finite_gradient(self, points: Array) -> Array:
        self.budget.spent += points.shape[1]
        return np.asarray(np.nan_to_num(self.unconstrained.gradient(points), posinf=0, neginf=0))

    def _inverse_root(self, precision: Array, units: Array) -> Array:
        """A root of the covariance, made positive definite, from the continuous variables' precision."""
        factor = np.eye(len(self._discrete))
        scaled = np.clip(precision * np.outer(units, units), -_LARGEST_ENTRY, _LARGEST_ENTRY)
        eigenvalues, eigenvectors = np.linalg.eigh((scaled + scaled.T) / 2)
        factor[np.ix_(~self._discrete, ~self._discrete)] = (
            units[:, None] * eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_EIGENVALUE))
        )
        return factor

    def _with_better_discrete(self, point: Array, is_first: bool) -> Array:
        """Each whole number moves by one where that helps: all at once, or failing that the best alone."""
        rows = np.flatnonzero(self._discrete)
        if not 0 < len(rows) * self.unconstrained.program.work_per_point < _MOST_DISCRETE_WORK:
            return point
        trials = np.repeat(point[:, None], 2 * len(rows) + 1, axis=1)
        trials[np.tile(rows, 2), np.arange(2 * len(rows))] += np.repeat([-1, 1], len(rows))
        values = self.log_density(trials)
        down, up = values[:-1].reshape(2, -1)
        gains = np.maximum(up, down) - values[-1]
        moving = gains > _ROUNDING
        # With random labels a mixture's components are alike, and the heavier would take every row. So the
        # first move splits the rows evenly.
        is_split = is_first and len(rows) >= _FEWEST_LABELS and (gains > -np.inf).all()
        for value in np.unique(point[rows]) if is_split else ():
            alike = point[rows] == value
            moving[alike] = gains[alike] > np.median(gains[alike])
        together = point.copy()
        together[rows] += np.where(up > down, 1, -1) * moving
        if self.log_density(together[:, None])[0] > (-np.inf if is_split else values.max() - _ROUNDING):
            return together
        return np.asarray(trials[:, values.argmax()])
