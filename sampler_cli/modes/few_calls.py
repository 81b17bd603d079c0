"""Finds the modes of a user's slow function in few calls: Newton's method by differences, a start at a time.

The differences are taken over half a standard deviation of the fit so far, so a little noise does no harm.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.modes.candidates import candidates
from sampler_cli.targets.approximations import Modes
from sampler_cli.targets.density import DensityTarget

# Shares of the calls that the sampler will make.
_FIRST_SHARE = 0.1  # for the first mode
_WIDER_SHARE = 0.07  # for any others
_PRIOR_SHARE = 0.02  # for draws from priors that call the function themselves
_FEWEST_CALLS = 8
_MOST_CANDIDATES = 200  # of each kind
# The first start is the best of a batch of candidates, which is held to these sizes.
_FEWEST_IN_A_BATCH = 4
_MOST_IN_A_BATCH_PER_DIMENSION = 10
_BATCHES = 8  # that would take all the calls
_MOST_STARTS = 24
_MOST_STEPS = 40
_MOST_CORRELATED = 20  # dimensions; with more, the Hessian is taken to be diagonal
_DIFFERENCE = 0.5  # the step of a finite difference, in standard deviations
_LEAST_EIGENVALUE = 1 / 16  # so that a width grows at most fourfold in a step
# If a difference is undefined, the width along it is divided by the first, and each other by the second.
_NARROWING_AT_AN_EDGE = 4
_NARROWING_ELSEWHERE = 1.5
_STEP_LENGTHS = np.array([3, 1, 0.3, 0.03])  # of the line search, in Newton steps
_CONVERGED_GAIN = 0.05  # in log density
_CONVERGED_GRADIENT = 0.3  # its length, in log density per standard deviation


class _Fit(NamedTuple):
    centre: Array
    factor: Array  # a square root of the covariance
    log_density: float  # at the centre

    def holds(self, other: "_Fit") -> bool:
        """Whether the other's centre is near this one, and its density not much higher."""
        distance = np.square(np.linalg.solve(self.factor, other.centre - self.centre)).sum()
        return bool(distance < 4 + len(self.centre) and other.log_density < self.log_density + 1)


class _Optimiser:
    """Newton's method, within a share of the calls.

    It counts the points that it asks for, stored or not, so that a resumed run finds the same modes.
    """

    def __init__(self, target: DensityTarget, share: float) -> None:
        self._target = target
        self._log_density = target.unconstrained.program.with_undefined_as_impossible
        self.allowed = max(int(share * target.calls.planned), _FEWEST_CALLS)
        self.spent = 0
        self._axes = np.flatnonzero(~target.unconstrained.discrete)
        self.latest: _Fit | None = None  # which is all that there is if the calls run out

    def log_density(self, points: Array) -> Array:
        if self.spent + points.shape[1] > self.allowed:
            raise BudgetSpent
        with self._target.calls.checking():
            values = self._log_density(points)
        self.spent += points.shape[1]
        return values

    def maximise(self, start: _Fit, known: list[_Fit]) -> _Fit | None:
        """Fits the mode that a start leads to.

        None if that is a known one, or if it stalls below one, as it may on a curved ridge.
        """
        fit = self.latest = start
        has_converged = not len(self._axes)
        for _ in range(_MOST_STEPS):
            if has_converged or any(each.holds(fit) for each in known):
                break
            fit, has_converged = self._step(fit)
            self.latest = fit
        is_mode = has_converged or all(fit.log_density > each.log_density for each in known)
        return fit if is_mode and not any(each.holds(fit) for each in known) else None

    def _step(self, fit: _Fit) -> tuple[_Fit, bool]:
        """One Newton step, in the fit's whitened coordinates. Also returns whether it has converged."""
        size = len(self._axes)
        basis = fit.factor[:, self._axes]
        first, second = np.triu_indices(size, 1) if size <= _MOST_CORRELATED else np.empty((2, 0), int)
        steps = _DIFFERENCE * np.hstack([basis, basis[:, first] + basis[:, second]])
        changes = self.log_density(fit.centre[:, None] + np.hstack([steps, -steps])) - fit.log_density
        up, down = changes.reshape(2, -1)
        curvatures = -(up + down) / _DIFFERENCE**2  # along each axis, and then along each sum of two
        factor = fit.factor.copy()
        if not np.isfinite(curvatures).all():
            is_defined = np.isfinite(curvatures[:size])
            factor[:, self._axes] /= np.where(is_defined, _NARROWING_ELSEWHERE, _NARROWING_AT_AN_EDGE)
            return fit._replace(factor=factor), False
        precision = np.diag(curvatures[:size])
        mixed = (curvatures[size:] - curvatures[first] - curvatures[second]) / 2
        precision[first, second] = precision[second, first] = mixed
        eigenvalues, eigenvectors = np.linalg.eigh(precision)
        whitening = eigenvectors / np.sqrt(np.maximum(np.abs(eigenvalues), _LEAST_EIGENVALUE))
        factor[:, self._axes] = basis @ whitening
        gradient = whitening.T @ (up - down)[:size] / (2 * _DIFFERENCE)
        newton_step = factor[:, self._axes] @ gradient
        trials = fit.centre[:, None] + newton_step[:, None] * _STEP_LENGTHS
        values = self.log_density(trials)
        gain = values.max() - fit.log_density
        is_stationary = gain < _CONVERGED_GAIN and gradient @ gradient < _CONVERGED_GRADIENT**2
        has_converged = is_stationary and (np.abs(np.log(eigenvalues)) < 1).all()  # so the widths were right
        if gain > 0:
            return _Fit(trials[:, values.argmax()], factor, values.max()), has_converged
        return fit._replace(factor=factor), has_converged


def _starts(target: DensityTarget) -> tuple[Array, Array]:
    """Points from a model's priors, or else at many scales, and a first guess at a root of the covariance."""
    count = _MOST_CANDIDATES
    unknowns = target.model.unknowns if target.model else ()
    if calls_user_code(node for each in unknowns for node in each.prior.parameters):
        count = int(np.clip(_PRIOR_SHARE * target.calls.planned, _FEWEST_IN_A_BATCH, count))
    with target.calls.checking():
        near, drawn, scattered = np.moveaxis(candidates(target, count), 1, 0)
    has_priors = target.model is not None and not target.flat_priors
    points = drawn if has_priors else np.stack([near, drawn, scattered], axis=2).reshape(len(near), -1)
    points = np.where(np.isfinite(points), points, 0)
    spread = np.subtract(*np.quantile(np.where(np.isfinite(drawn), drawn, 0), [0.75, 0.25], axis=1))
    return points, np.diag(np.where(target.unconstrained.discrete | ~(spread > 0), 1, spread / 4))


def _as_modes(fits: list[_Fit], evaluations: int, is_cut_short: bool) -> Modes:
    centres, factors, log_densities = map(np.array, zip(*fits, strict=True))
    modes = Modes.heaviest_first(centres.T, factors, log_densities)
    cholesky = np.swapaxes(np.linalg.qr(np.swapaxes(modes.factors, 1, 2), mode="r"), 1, 2)
    cholesky *= np.sign(np.diagonal(cholesky, axis1=1, axis2=2))[:, None]
    return modes._replace(factors=cholesky, evaluations=evaluations, is_cut_short=is_cut_short)


def untried_mode(target: DensityTarget) -> Modes:
    """A guess that takes no call. It stands in for the modes while a config is validated."""
    points, factor = _starts(target)
    return _as_modes([_Fit(points[:, 0], factor, 0)], evaluations=0, is_cut_short=True)


def first_modes(target: DensityTarget) -> Modes:
    """One mode, from the best point in the first batch of candidates that has any density."""
    optimiser = _Optimiser(target, _FIRST_SHARE)
    points, factor = _starts(target)
    if target.given_start is not None and not np.isnan(given := target.given_start[:, :1]).any():
        points = np.hstack([target.unconstrained.unconstrain(given), points])
    most = _MOST_IN_A_BATCH_PER_DIMENSION * target.dimension
    size = int(np.clip(optimiser.allowed // _BATCHES, _FEWEST_IN_A_BATCH, most))
    with suppress(BudgetSpent):
        for first in range(0, points.shape[1], size):
            batch = points[:, first : first + size]
            values = optimiser.log_density(batch)
            if np.isfinite(values.max()):
                optimiser.maximise(_Fit(batch[:, values.argmax()], factor, values.max()), [])
                break
    if optimiser.latest is not None:
        return _as_modes([optimiser.latest], optimiser.spent, is_cut_short=False)
    if not optimiser.spent:
        return untried_mode(target)
    target.log_density(target.unconstrained.constrain(points[:, :1]))  # which reports a failed call
    raise InvalidInput(
        f"The density is zero at all {optimiser.spent:,} points that were tried. Give a `start`, narrower"
        " priors or bounds, or a larger `budget`."
    )


def with_more_modes(target: DensityTarget, known: Modes) -> Modes:
    """The first mode, and any others that further starts lead to before their share of calls is spent."""
    optimiser = _Optimiser(target, _WIDER_SHARE)
    points, factor = _starts(target)
    fits: list[_Fit] = []
    is_cut_short = True
    with suppress(BudgetSpent):
        fits.append(_Fit(known.centres[:, 0], known.factors[0], optimiser.log_density(known.centres)[0]))
        for start in points[:, ::-1][:, :_MOST_STARTS].T:
            value = optimiser.log_density(start[:, None])[0]
            if np.isfinite(value) and (fit := optimiser.maximise(_Fit(start, factor, value), fits)):
                fits.append(fit)
        is_cut_short = False
    spent = known.evaluations + optimiser.spent
    return _as_modes(fits, spent, is_cut_short) if fits else known._replace(is_cut_short=True)
