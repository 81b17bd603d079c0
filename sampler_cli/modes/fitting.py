"""What the two ways of fitting a Gaussian to a mode share: counted evaluations, and discrete moves."""

from abc import ABC, abstractmethod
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
_MOST_DISCRETE_WORK = 2e7
_FEWEST_LABELS = 6  # for discrete variables to be taken for a mixture's labels
POINTS_ON_A_LINE = 12


def diagonal_root(widths: Array) -> Array:
    """In the form that every fit of this size has."""
    return widths[:, None] if len(widths) > WIDEST_DENSE else np.diag(widths)


@dataclass(eq=False)
class Laplace:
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
        return self.distance(point) < len(point)

    def moved_to(self, centre: Array) -> "Laplace":
        moved = copy(self)
        moved.centre = centre
        return moved


class Fitter(ABC):
    most_first_fits: int  # that the quick search makes
    most_further_fits: int  # that the wider search adds

    def __init__(self, unconstrained: Unconstrained, budget: Budget) -> None:
        self.unconstrained = unconstrained
        self.budget = budget
        self._discrete = unconstrained.discrete
        self._is_transformed = unconstrained.is_transformed

    @abstractmethod
    def fit(self, start: Array, found: list[Laplace]) -> Laplace | None:
        """None if it leads to a mode that was found before. It has no mass if it leads to no mode."""

    @abstractmethod
    def weighed(self, centre: Array, factor: Array) -> Laplace:
        """The Gaussian, with a rough log mass for its mode."""

    @abstractmethod
    def are_separated(self, first: Laplace, second: Laplace) -> bool:
        """Whether the density dips between their centres. If it does not, they belong to one mode."""

    def are_distinct(self, first: Laplace, second: Laplace) -> bool:
        """Whether two finished fits are of different modes."""
        return self.are_separated(first, second)

    def smoothing(self, fit: Laplace) -> Array:
        """Offsets from a point, as columns. An ascent follows the average log density over them."""
        return np.zeros((len(fit.centre), 1))

    def log_density(self, points: Array) -> Array:
        self.budget.spent += points.shape[1]
        values = self.unconstrained.program(points)
        return np.where(values < np.inf, values, -np.inf)

    def log_density_and_gradient(self, points: Array) -> list[Array]:
        self.budget.spent += points.shape[1]
        return self.unconstrained.log_density_and_gradient.outputs(points)

    def _gradient(self, points: Array) -> Array:
        self.budget.spent += points.shape[1]
        return np.asarray(np.nan_to_num(self.unconstrained.gradient(points), posinf=0, neginf=0))

    def _line(self, first: Laplace, second: Laplace) -> Array:
        line = np.linspace(first.centre, second.centre, POINTS_ON_A_LINE, axis=1)
        line[self._discrete] = np.round(line[self._discrete])
        return line

    def _has_run_away(self, start: Array, point: Array) -> bool:
        return bool(np.abs((point - start)[self._is_transformed]).max(initial=0) > _RUNAWAY)

    def _probes(self, point: Array, widths: Array) -> tuple[Array, Array]:
        """For a Hessian by differences: a step along each continuous axis and then none, and their sizes."""
        moving = np.flatnonzero(~self._discrete)
        steps = np.maximum(1e-4 * widths, 1e-10 * np.abs(point))[moving]
        probes = np.repeat(point[:, None], len(moving) + 1, axis=1)
        probes[moving, np.arange(len(moving))] += steps
        return probes, steps

    def _inverse_root(self, precision: Array, units: Array) -> Array:
        """A root of the covariance, made positive definite, from the continuous variables' precision."""
        factor = np.eye(len(self._discrete))
        scaled = np.clip(precision * np.outer(units, units), -1e12, 1e12)
        eigenvalues, eigenvectors = np.linalg.eigh((scaled + scaled.T) / 2)
        factor[np.ix_(~self._discrete, ~self._discrete)] = (
            units[:, None] * eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), 1e-11))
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
