"""The `missed_mass` check for chains and particles: do the draws give each mode that was found its share?

Space is divided among the modes, and each part is weighed by importance sampling, apart from the run.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.batches import batch_edges
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.missed import largest_shift
from sampler_cli.display.selection import shown_by_weight, shown_draws
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.scouting import Cloud

_MOST_DRAWS = 50_000
_SURE = 4.0  # standard errors
_ERRORS_ALLOWED = 2.0
_POINTS_PER_MODE = 200


def _shares(draws: Draws, target: DensityTarget) -> tuple[Array, Array]:
    """Of the draws, in each mode's part, with their errors by batch means."""
    chosen, count = (
        shown_draws(draws.count, min(_MOST_DRAWS, 5_000_000 // target.dimension)),
        len(target.modes.shares),
    )
    owner = target.modes.owners(target.unconstrained.to_free(draws.flat[:, chosen]))
    batch = batch_edges(draws).searchsorted(chosen, side="right") - 1
    weights = None if draws.weights is None else draws.weights[chosen]
    table = np.bincount(batch * count + owner, weights, (batch[-1] + 1) * count).reshape(-1, count)
    shares = table.sum(axis=0) / table.sum()
    return shares, np.linalg.norm(table - np.outer(table.sum(axis=1), shares), axis=0) / table.sum()


def _log_odds(share: Array) -> Array:
    return np.asarray(np.log(share) - np.log1p(-share))


def modes_check(
    draws: Draws, estimates: Sequence[Estimate], log_z_error: float | None, target: DensityTarget
) -> Check:
    count = len(target.modes.shares)
    if count == 1:
        return Check(
            "missed_mass", True, 0, _ERRORS_ALLOWED, "A search apart from the run finds only one mode."
        )
    cloud = target.cloud
    owner = target.modes.owners(target.unconstrained.to_free(cloud.points))
    masses, (shares, errors) = np.bincount(owner, cloud.weights, count), _shares(draws, target)
    sizes = np.array(
        [
            min(kish_size(cloud.weights[owner == k]), kish_size(cloud.weights[owner != k]))
            for k in range(count)
        ]
    )
    # A mass that rests on a few heavy points may be far off, and the share of a rare mode on a few visits.
    doubt = np.where(sizes < 30, 1, np.sqrt(2 / np.maximum(sizes, 1)) + 0.01)
    noise = np.hypot(doubt, errors / (shares * (1 - shares)))
    is_off = (masses > 0) & ((shares == 0) | (np.abs(_log_odds(shares) - _log_odds(masses)) > _SURE * noise))
    off = np.flatnonzero(is_off & (masses > shares))
    size, subject = 0.0, ""
    if len(off):
        places = [np.flatnonzero(owner == k) for k in off]
        picks = np.concatenate(
            [
                own[shown_by_weight(cloud.weights[own] / masses[k], _POINTS_PER_MODE)]
                for k, own in zip(off, places, strict=True)
            ]
        )
        lacking = Cloud(
            cloud.points[:, picks],
            np.repeat((masses - shares)[off] / _POINTS_PER_MODE, _POINTS_PER_MODE),
            0.0,
            is_exact=True,
        )
        size, subject = largest_shift(lacking, estimates, log_z_error, target, is_plain=False)
        # Stuck chains have no errors to measure by.
        size = max(size, math.inf if lacking.weights.sum() > 0.05 and not subject else 0)
    if size <= _ERRORS_ALLOWED:
        return Check(
            "missed_mass",
            True,
            size,
            _ERRORS_ALLOWED,
            f"A search apart from the run finds {count} modes, and none lacks draws that matter.",
        )
    worst = off[(masses - shares)[off].argmax()]
    place = target.describe(target.unconstrained.to_written(target.modes.centres[:, [worst]])[:, 0])
    seen = f"{100 * shares[worst]:.3g}%" if shares[worst] else "none"
    effect = f" That moves {subject} by {size:,.0f} Monte Carlo errors." * bool(subject)
    message = (
        f"A mode at {place} holds about {100 * masses[worst]:.2g}% of the mass, but {seen} of the"
        f" draws.{effect} Use `method: auto`, or parallel_tempering or smc with `base: fitted`."
    )
    return Check("missed_mass", False, size, _ERRORS_ALLOWED, message, Remedy.BETTER_MIXING)


def log_z_check(log_z: dict[str, float], target: DensityTarget) -> list[Check]:
    """Tempering that lags behind its stages gives too low an integral, and its replicates may agree."""
    cloud = target.cloud
    if not cloud.is_exact and kish_size(cloud.weights) < 100:
        return []
    error = math.hypot(log_z["mcse"], 1e-4 if cloud.is_exact else float(np.linalg.norm(cloud.weights)))
    if not (shortfall := (cloud.log_z - log_z["value"]) / error) > _SURE + 0.5:
        return []
    message = (
        f"A survey apart from the run puts log_z at {cloud.log_z:.5g} or more, against {log_z['value']:.5g}:"
        " some mass was lost on the way. Use `base: fitted`."
    )
    return [Check("missed_mass", False, shortfall, _SURE + 0.5, message, Remedy.BETTER_MIXING)]
