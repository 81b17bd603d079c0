"""Laplace approximations at the distinct modes that Newton's method reaches from several starts."""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.newton import Laplace, Newton
from sampler_cli.numerics.logspace import normalised
from sampler_cli.targets.approximations import SMALLEST_SHARE, Modes
from sampler_cli.targets.unconstrained import Unconstrained

# Numbers computed in one step of every fit together. A costly model gets fewer fits.
_FIRST_WORK = 4e7
_FURTHER_WORK = 2e7
_MOST_FIRST_FITS = 9
_MOST_FURTHER_FITS = 64
_MOST_FAILED_FITS = 4
_SAME_START = 0.3  # in standard deviations of the heaviest mode
_NEIGHBOURS = 3  # the nearest modes, from which a new one must be separated


def fit_modes(unconstrained: Unconstrained, candidates: Array, more_starts: Array) -> Modes | None:
    """From the best of some candidates of several kinds, shaped (dimension, kinds, count)."""
    newton = Newton(unconstrained)
    dimension, kinds, count = candidates.shape
    wanted = int(np.clip(_FIRST_WORK / newton.cost, 1, _MOST_FIRST_FITS))
    groups = math.ceil(wanted / kinds)
    grouped = (
        candidates[:, :, : count // groups * groups].reshape(dimension, kinds, groups, -1).swapaxes(1, 2)
    )
    starts: list[Array] = []
    for group in grouped.reshape(dimension, groups * kinds, -1).swapaxes(0, 1):
        if len(starts) < wanted and (values := newton.log_density(group)).max() > -np.inf:
            starts.append(group[:, values.argmax()])
    found: list[Laplace] = []
    for start in [*starts, *more_starts.T]:
        found += filter(None, [newton.fit(start, [fit for fit in found if fit.log_mass > -np.inf])])
    distinct: list[Laplace] = []
    for fit in _heaviest_first(found):
        if all(newton.are_separated(fit.centre, other.centre) for other in distinct):
            distinct.append(fit)
    return _as_modes(distinct) if distinct else None


def with_modes_from(unconstrained: Unconstrained, known: Modes, starts: Array) -> Modes:
    """Fits from those starts, the likeliest first, that are separated from the modes found so far."""
    newton = Newton(unconstrained)
    log_masses = newton.log_density(known.centres) + np.linalg.slogdet(known.factors)[1]
    found = list(map(Laplace, log_masses, known.centres.T, known.factors))

    def is_new(point: Array) -> bool:
        nearest = sorted(found, key=lambda fit: fit.distance(point))[:_NEIGHBOURS]
        return not nearest[0].holds(point) and all(newton.are_separated(point, fit.centre) for fit in nearest)

    most = int(np.clip(_FURTHER_WORK / newton.cost, 2, _MOST_FURTHER_FITS))
    tried = np.empty((len(starts), 0))
    failures = 0
    for start in starts.T:
        is_repeat = (np.abs(found[0].whitening @ (tried - start[:, None])).max(axis=0) < _SAME_START).any()
        if is_repeat or tried.shape[1] > 4 * most:
            continue
        tried = np.column_stack([tried, start])
        if len(found) < len(log_masses) + most and failures < min(most, _MOST_FAILED_FITS) and is_new(start):
            fit = newton.fit(start, found)
            if fit is not None and fit.log_mass > -np.inf and is_new(fit.centre):
                found.append(fit)
            else:
                failures += 1
    return _as_modes(found) if len(found) > len(log_masses) else known


def _heaviest_first(fits: list[Laplace]) -> list[Laplace]:
    return sorted(fits, key=lambda fit: -fit.log_mass)


def _as_modes(fits: list[Laplace]) -> Modes:
    fits = _heaviest_first(fits)
    shares = normalised(np.nan_to_num([fit.log_mass for fit in fits]))
    kept = shares > SMALLEST_SHARE
    centres = np.array([fit.centre for fit in fits])
    factors = np.array([fit.factor for fit in fits])
    return Modes(centres[kept].T, factors[kept], shares[kept])
