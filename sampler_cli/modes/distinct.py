"""Fits Gaussians from several starts, and keeps one for each distinct mode."""

import math
from collections.abc import Callable

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.fitting import POINTS_ON_A_LINE, Fitter, GaussianFit
from sampler_cli.numerics.logspace import normalised
from sampler_cli.targets.approximations import SMALLEST_SHARE, Modes

_FIRST_SHARE = 0.4  # of the budget, after which the quick search begins no more fits
_MOST_FAILED_FITS = 4
_STARTS_PER_FIT = 4  # that are examined, for each further fit that may be made
_SAME_START = 0.3  # in standard deviations of the heaviest mode
_NEIGHBOURS = 3  # the nearest modes, from which a new one must be separated


def fit_modes(fitter: Fitter, candidates: Array, more_starts: Array) -> Modes | None:
    """Fits from the best in each group of candidates, and from all of `more_starts`.

    The candidates are shaped (dimension, kinds, count). None if the density is zero at them all.
    """
    dimension, kinds, count = candidates.shape
    groups = math.ceil(fitter.most_first_fits / kinds)
    grouped = (
        candidates[:, :, : count // groups * groups].reshape(dimension, kinds, groups, -1).swapaxes(1, 2)
    )
    found: list[GaussianFit] = []
    fits = 0

    def add(start: Array) -> None:
        with_mass = [fit for fit in found if fit.log_mass > -np.inf]
        fit = fitter.fit(start, with_mass)
        # One that was cut short may be anywhere, so it serves only for want of a better.
        if fit is not None and not (with_mass and fitter.budget.has_run_out):
            found.append(fit)

    for group in grouped.reshape(dimension, groups * kinds, -1).swapaxes(0, 1):
        has_had_share = fitter.budget.spent > _FIRST_SHARE * fitter.budget.evaluations
        if fits == fitter.most_first_fits or (found and has_had_share):
            break
        if (values := fitter.log_density(group)).max() > -np.inf:
            add(group[:, values.argmax()])
            fits += 1
    for start in more_starts.T:
        if not found or fitter.budget.allows(1):
            add(start)
    distinct: list[GaussianFit] = []
    for fit in _heaviest_first(found):
        if all(fitter.are_distinct(fit, other) for other in distinct):
            distinct.append(fit)
    return _as_modes(distinct) if distinct else None


def with_modes_from(fitter: Fitter, known: list[GaussianFit], starts: Array) -> Modes | None:
    """Fits from those starts, the likeliest first, that are separated from the modes found so far.

    None if that adds no mode.
    """
    found = list(known)

    def is_new(candidate: GaussianFit, are_apart: Callable[[GaussianFit, GaussianFit], bool]) -> bool:
        nearest = sorted(found, key=lambda fit: fit.distance(candidate.centre))[:_NEIGHBOURS]
        is_held = nearest[0].holds(candidate.centre)
        return not is_held and all(are_apart(candidate, fit) for fit in nearest)

    most = fitter.most_further_fits
    tried = np.empty((len(starts), 0))
    failures = 0
    for start, whitened in zip(starts.T, found[0].whitened(starts).T, strict=True):
        if (np.abs(tried - whitened[:, None]).max(axis=0) < _SAME_START).any():
            continue
        has_enough = len(found) >= len(known) + most or failures >= min(most, _MOST_FAILED_FITS)
        if (
            has_enough
            or tried.shape[1] > _STARTS_PER_FIT * most
            or not fitter.budget.allows(POINTS_ON_A_LINE)
        ):
            break
        tried = np.column_stack([tried, whitened])
        if is_new(found[0].moved_to(start), fitter.are_separated):
            fit = fitter.fit(start, found)
            if fit is not None and fit.log_mass > -np.inf and is_new(fit, fitter.are_distinct):
                found.append(fit)
            else:
                failures += 1
    return _as_modes(found) if len(found) > len(known) else None


def _heaviest_first(fits: list[GaussianFit]) -> list[GaussianFit]:
    return sorted(fits, key=lambda fit: -fit.log_mass)


def _as_modes(fits: list[GaussianFit]) -> Modes:
    fits = _heaviest_first(fits)
    shares = normalised(np.nan_to_num([fit.log_mass for fit in fits]))
    kept = shares > SMALLEST_SHARE
    centres = np.array([fit.centre for fit in fits])
    factors = np.array([fit.factor for fit in fits])
    return Modes(centres[kept].T, factors[kept], shares[kept])
