"""Finds the modes of a user's slow function in few calls: Newton's method by differences, a start at a time.

The differences are taken over half a standard deviation of the fit so far, so a little noise does no harm.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.errors import InvalidInput
from sampler_cli.modes.candidates import candidates
from sampler_cli.numerics.logspace import normalised
from sampler_cli.targets.approximations import SMALLEST_SHARE, Modes
from sampler_cli.targets.density import DensityTarget

# Of the calls that the sampler will make: for the first climb, and for the others.
_FIRST_SHARE, _WIDER_SHARE = 0.1, 0.07
_FEWEST_CALLS = 8
_FEWEST_CANDIDATES, _MOST_CANDIDATES = 4, 200
_MOST_STARTS = 24
_MOST_STEPS = 40
_MOST_CORRELATED = 20  # dimensions; with more, the Hessian is taken to be diagonal
_STEP = 0.5
_LEAST_CURVATURE = 1 / 16  # so that a width grows at most fourfold in a step
_LINE = np.array([3, 1, 0.3, 0.03])
_SETTLED_GAIN, _SETTLED_SLOPE = 0.05, 0.3


class _Peak(NamedTuple):
    centre: Array
    factor: Array
    height: float


class _Climber:
    """It counts the points that it asks for, stored or not, so that a resumed run finds the same modes."""

    def __init__(self, target: DensityTarget, share: float) -> None:
        self._target = target
        self._log_density = target.unconstrained.program.with_undefined_as_impossible
        self.allowed = max(int(share * target.calls.planned), _FEWEST_CALLS)
        self.spent = 0
        self._axes = np.flatnonzero(~target.unconstrained.discrete)
        self.latest: _Peak | None = None  # of the climb under way

    def heights(self, points: Array) -> Array:
        if self.spent + points.shape[1] > self.allowed:
            raise BudgetSpent
        with self._target.calls.checking():
            heights = self._log_density(points)
        self.spent += points.shape[1]
        return heights

    def climb(self, start: Array, height: float, widths: Array, known: list[_Peak]) -> _Peak | None:
        """None if it leads to a known peak, or stalls below one, as it may on a curved ridge."""
        peak = self.latest = _Peak(start, np.diag(widths), height)
        is_settled = not len(self._axes)
        for _ in range(_MOST_STEPS if len(self._axes) else 0):
            if any(_is_on(peak, each) for each in known):
                return None
            peak, is_settled = self._step(peak)
            self.latest = peak
            if is_settled:
                break
        is_peak = is_settled or all(peak.height > each.height for each in known)
        return peak if is_peak and not any(_is_on(peak, each) for each in known) else None

    def _step(self, peak: _Peak) -> tuple[_Peak, bool]:
        size, basis = len(self._axes), peak.factor[:, self._axes]
        first, second = np.triu_indices(size, 1) if size <= _MOST_CORRELATED else np.empty((2, 0), int)
        steps = _STEP * np.hstack([basis, basis[:, first] + basis[:, second]])
        up, down = (self.heights(peak.centre[:, None] + np.hstack([steps, -steps])) - peak.height).reshape(
            2, -1
        )
        factor = peak.factor.copy()
        if not np.isfinite(bends := -(up + down) / _STEP**2).all():
            factor[:, self._axes] /= np.where(np.isfinite(bends[:size]), 1.5, 4)
            return peak._replace(factor=factor), False
        precision = np.diag(bends[:size])
        precision[first, second] = precision[second, first] = (
            bends[size:] - bends[first] - bends[second]
        ) / 2
        curvatures, directions = np.linalg.eigh(precision)
        whitening = directions / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
        factor[:, self._axes] = basis @ whitening
        slopes = whitening.T @ (up - down)[:size] / (2 * _STEP)
        move = factor[:, self._axes] @ slopes
        trials = peak.centre[:, None] + move[:, None] * _LINE
        heights = self.heights(trials)
        gain = heights.max() - peak.height
        is_level = gain < _SETTLED_GAIN and slopes @ slopes < _SETTLED_SLOPE**2
        is_settled = is_level and (np.abs(np.log(curvatures)) < 1).all()
        if gain > 0:
            return _Peak(trials[:, heights.argmax()], factor, heights.max()), is_settled
        return peak._replace(factor=factor), is_settled


def _is_on(peak: _Peak, known: _Peak) -> bool:
    """Whether it is about as high as the known peak's Gaussian says, and near it."""
    distance = np.square(np.linalg.solve(known.factor, peak.centre - known.centre)).sum()
    return bool(distance < 4 + len(peak.centre) and peak.height < known.height + 1)


def _starts(target: DensityTarget, count: int) -> tuple[Array, Array]:
    """Points from a model's priors, or else at many scales, and a first guess at the widths."""
    near, drawn, scattered = np.moveaxis(candidates(target, count), 1, 0)
    has_priors = target.model is not None and not target.flat_priors
    points = drawn if has_priors else np.stack([near, drawn, scattered], axis=2).reshape(len(near), -1)
    points = np.where(np.isfinite(points), points, 0)
    spread = np.subtract(*np.quantile(np.where(np.isfinite(drawn), drawn, 0), [0.75, 0.25], axis=1))
    widths = np.where(target.unconstrained.discrete | ~(spread > 0), 1, spread / 4)
    return points, widths


def _as_modes(peaks: list[_Peak], evaluations: int, is_cut_short: bool) -> Modes:
    shares = normalised(np.array([each.height + np.linalg.slogdet(each.factor)[1] for each in peaks]))
    order = np.argsort(-shares)[: np.count_nonzero(shares > SMALLEST_SHARE)]
    centres, factors = (np.array([each[part] for each in peaks])[order] for part in (0, 1))
    roots = np.swapaxes(np.linalg.qr(np.swapaxes(factors, 1, 2), mode="r"), 1, 2)
    roots *= np.sign(np.diagonal(roots, axis1=1, axis2=2))[:, None]
    return Modes(centres.T, roots, shares[order], evaluations, is_cut_short)


def untried_mode(target: DensityTarget) -> Modes:
    """It stands in for the modes while a config is validated."""
    points, widths = _starts(target, _MOST_CANDIDATES)
    return _as_modes([_Peak(points[:, 0], np.diag(widths), 0)], 0, True)


def first_modes(target: DensityTarget) -> Modes:
    climber = _Climber(target, _FIRST_SHARE)
    points, widths = _starts(target, _MOST_CANDIDATES)
    if target.given_start is not None and not np.isnan(given := target.given_start[:, :1]).any():
        points = np.hstack([target.unconstrained.unconstrain(given), points])
    size = int(np.clip(climber.allowed // 8, _FEWEST_CANDIDATES, 10 * target.dimension))
    with suppress(BudgetSpent):
        for first in range(0, points.shape[1], size):
            if np.isfinite((heights := climber.heights(own := points[:, first : first + size])).max()):
                climber.climb(own[:, heights.argmax()], heights.max(), widths, [])
                break
    if climber.latest is None and climber.spent:
        target.log_density(target.unconstrained.constrain(points[:, :1]))  # which reports a failed call
        raise InvalidInput(
            f"The density is zero at all {climber.spent:,} points that were tried. Give a `start`, narrower"
            " priors or bounds, or a larger `budget`."
        )
    return _as_modes([climber.latest], climber.spent, False) if climber.latest else untried_mode(target)


def with_more_modes(target: DensityTarget, known: Modes) -> Modes:
    climber = _Climber(target, _WIDER_SHARE)
    points, widths = _starts(target, _MOST_CANDIDATES)
    peaks: list[_Peak] = []
    is_cut_short = True
    with suppress(BudgetSpent):
        peaks.append(_Peak(known.centres[:, 0], known.factors[0], climber.heights(known.centres)[0]))
        for start in points[:, ::-1][:, :_MOST_STARTS].T:
            if np.isfinite(height := climber.heights(start[:, None])[0]):
                peaks += filter(None, [climber.climb(start, height, widths, peaks)])
        is_cut_short = False
    spent = known.evaluations + climber.spent
    return _as_modes(peaks, spent, is_cut_short) if peaks else known._replace(is_cut_short=True)
