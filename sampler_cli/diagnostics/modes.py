"""The `missed_mass` check for chains and particles: do the draws give each mode that was found its share?

Space is divided among the modes, and importance sampling, separate from the run, gives each region's mass.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.batches import batch_edges
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.missed import largest_shift
from sampler_cli.display.selection import shown_by_weight, shown_draws
from sampler_cli.modes.approximation import sample_around, weighted_sample
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.approximations import Modes, WeightedSample
from sampler_cli.targets.density import DensityTarget

# The draws that are assigned to modes, and the numbers in them, are capped for speed.
_MOST_DRAWS = 50_000
_MOST_NUMBERS = 5_000_000
# A gap is significant at this many standard errors. Log Z gets more, since its error is rougher.
_SIGNIFICANT = 4.0
_SIGNIFICANT_FOR_LOG_Z = 4.5
_ERRORS_ALLOWED = 2.0  # Monte Carlo errors by which a misweighted mode may move an estimate
_POINTS_PER_MODE = 200  # which stand for the mass that a mode lacks
# The effective sample sizes below which importance sampling says little of a mode's mass, or of log Z.
_LEAST_ESS_OF_MODE = 30
_LEAST_ESS_OF_LOG_Z = 100
_MOST_LACKING = 0.05  # of the mass, where no estimate has an error to measure it by


def _shares(draws: Draws, modes: Modes, target: DensityTarget) -> tuple[Array, Array]:
    """The share of the draws in each mode's region, with its standard error by batch means."""
    chosen = shown_draws(draws.count, min(_MOST_DRAWS, _MOST_NUMBERS // target.dimension))
    count = len(modes.shares)
    owner = modes.nearest(target.unconstrained.unconstrain(draws.flat[:, chosen]))
    batch = batch_edges(draws).searchsorted(chosen, side="right") - 1
    weights = None if draws.weights is None else draws.weights[chosen]
    table = np.bincount(batch * count + owner, weights, (batch[-1] + 1) * count).reshape(-1, count)
    shares = table.sum(axis=0) / table.sum()
    return shares, np.linalg.norm(table - np.outer(table.sum(axis=1), shares), axis=0) / table.sum()


def _log_odds(share: Array) -> Array:
    return np.asarray(np.log(share) - np.log1p(-share))


def modes_check(
    draws: Draws,
    estimates: Sequence[Estimate],
    log_z_error: float | None,
    modes: Modes,
    target: DensityTarget,
) -> Check:
    count = len(modes.shares)
    if count == 1:
        return Check(
            "missed_mass", True, 0, _ERRORS_ALLOWED, "A separate search for modes finds only one mode."
        )
    sample = sample_around(target, modes)
    owner = modes.nearest(target.unconstrained.unconstrain(sample.points))
    masses = np.bincount(owner, sample.weights, count)
    shares, errors = _shares(draws, modes, target)
    sizes = np.array(
        [
            min(kish_size(sample.weights[owner == k]), kish_size(sample.weights[owner != k]))
            for k in range(count)
        ]
    )
    # A mass that rests on a few heavy points may be far off, and the share of a rare mode on a few visits.
    mass_error = np.where(sizes < _LEAST_ESS_OF_MODE, 1, np.sqrt(2 / np.maximum(sizes, 1)) + 0.01)
    noise = np.hypot(mass_error, errors / (shares * (1 - shares)))
    is_off = (masses > 0) & (
        (shares == 0) | (np.abs(_log_odds(shares) - _log_odds(masses)) > _SIGNIFICANT * noise)
    )
    off = np.flatnonzero(is_off & (masses > shares))
    size = 0.0
    subject = ""
    if len(off):
        places = [np.flatnonzero(owner == k) for k in off]
        picks = np.concatenate(
            [
                own[shown_by_weight(sample.weights[own] / masses[k], _POINTS_PER_MODE)]
                for k, own in zip(off, places, strict=True)
            ]
        )
        lacking = WeightedSample(
            sample.points[:, picks],
            np.repeat((masses - shares)[off] / _POINTS_PER_MODE, _POINTS_PER_MODE),
            0.0,
            is_exact=True,
        )
        size, subject = largest_shift(lacking, estimates, log_z_error, target, is_plain=False)
        # Stuck chains have no errors to measure by.
        size = max(size, math.inf if lacking.weights.sum() > _MOST_LACKING and not subject else 0)
    if size <= _ERRORS_ALLOWED:
        return Check(
            "missed_mass",
            True,
            size,
            _ERRORS_ALLOWED,
            f"A separate search finds {count} modes, and none is short of draws by enough to matter.",
        )
    worst = off[(masses - shares)[off].argmax()]
    place = target.describe(target.unconstrained.constrain(modes.centres[:, [worst]])[:, 0])
    seen = f"{100 * shares[worst]:.3g}%" if shares[worst] else "none"
    effect = f" That moves {subject} by {size:,.0f} Monte Carlo errors." if subject else ""
    message = (
        f"A mode at {place} holds about {100 * masses[worst]:.2g}% of the mass, but {seen} of the"
        f" draws.{effect} Use `method: auto`, or parallel_tempering or smc with `base: fitted`."
    )
    return Check("missed_mass", False, size, _ERRORS_ALLOWED, message, Remedy.BETTER_MIXING)


def budget_notes(modes: Modes) -> list[str]:
    note = (
        f"The search for other modes was cut short by its budget, after {modes.evaluations:,} evaluations, so"
        " it may have missed some. A longer run pays for a longer search."
    )
    return [note] if modes.is_cut_short else []


def log_z_check(log_z: dict[str, float], target: DensityTarget) -> list[Check]:
    """Compare log Z with a separate estimate. Tempering that lags puts it too low in every replicate."""
    sample = weighted_sample(target)
    if not sample.is_exact and kish_size(sample.weights) < _LEAST_ESS_OF_LOG_Z:
        return []
    error = math.hypot(log_z["mcse"], 1e-4 if sample.is_exact else float(np.linalg.norm(sample.weights)))
    if not (shortfall := (sample.log_z - log_z["value"]) / error) > _SIGNIFICANT_FOR_LOG_Z:
        return []
    message = (
        f"A separate estimate puts log_z at {sample.log_z:.5g} or more, against {log_z['value']:.5g}:"
        " some mass was lost on the way. Use `base: fitted`."
    )
    return [Check("missed_mass", False, shortfall, _SIGNIFICANT_FOR_LOG_Z, message, Remedy.BETTER_MIXING)]
