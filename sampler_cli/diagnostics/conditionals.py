"""Looks far beyond the draws, along one variable at a time, with the others held at a few of the draws.

Where a likelihood levels off, the prior's own tail survives into the posterior. A vague prior such as
gamma(0.001, 0.001) can then hold much of the mass, spread too thinly to be a mode, and a Cauchy prior can
leave the posterior with no variance.
"""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.subsample import WORK
from sampler_cli.display.selection import interleaved, typical_draws
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.result import Draws
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.reference import finite_moments

_HELD_AT = 5  # draws
_MOST_VARIABLES = 40
_STEPS = np.geomspace(1e-4, 1e4, 80)  # from a draw, in units of the range of the draws
_OFFSETS = np.concatenate([-_STEPS[::-1], [0], _STEPS])
_FAR = np.array([1e8, 1e12])  # where a tail's power is measured, in units of the draws' own size
_LEAST_LOG_DENSITY = -1e9  # below it, a difference of log densities has no digits


def _along(points: Array, row: int, values: Array) -> Array:
    """For values shaped (trials, points): the points with that row replaced, as one batch."""
    moved = np.repeat(points[:, None, :], len(values), axis=1)
    moved[row] = values
    return moved.reshape(len(points), -1)


def _affordable(names: Sequence[str], is_wanted: Array, work: int) -> list[int]:
    rows = [row for row in interleaved(names) if is_wanted[row]]
    return rows[: min(_MOST_VARIABLES, int(WORK // work))]


def mass_beyond_draws(draws: Array, target: DensityTarget) -> dict[str, list[WeightedSample]]:
    """For each element and each held draw: the part of its conditional distribution beyond its draws."""
    unconstrained = target.unconstrained
    work = unconstrained.program.work_per_point * len(_OFFSETS) * _HELD_AT
    rows = _affordable(unconstrained.names, ~unconstrained.discrete, work)
    seen = unconstrained.unconstrain(draws)
    held = seen[:, typical_draws(seen.shape[1], None, _HELD_AT + 2)[1:-1]]
    found = {}
    for row in rows:
        low, high = seen[row].min(), seen[row].max()
        values = held[row] + (high - low) * _OFFSETS[:, None]
        points = _along(held, row, values)
        logs = unconstrained.program.with_undefined_as_impossible(points).reshape(values.shape)
        # Each cell's mass is understated beyond the draws, and overstated among them.
        is_beyond = (values[1:] < low) | (values[:-1] > high)
        ends = np.where(is_beyond, np.minimum(logs[1:], logs[:-1]), np.maximum(logs[1:], logs[:-1]))
        log_masses = ends + np.log(np.diff(values, axis=0))
        shares = np.nan_to_num(np.exp(log_masses - logsumexp(log_masses)) * is_beyond)
        places = unconstrained.constrain(points.reshape(len(points), *values.shape)[:, :-1])
        found[unconstrained.names[row]] = [
            WeightedSample(places[:, own > 0, draw], own[own > 0], 0.0, is_exact=True)
            for draw, own in enumerate(shares.T)
        ]
    return found


def warn_of_power_tails(draws: Draws, estimates: Sequence[Estimate], target: DensityTarget) -> None:
    """A marginal density falls no faster than these conditional ones, so it lacks any moment that they do."""
    with_sd = {
        found.output.row: found for found in estimates if math.isfinite(found.values.get("sd", math.nan))
    }
    is_wanted = np.isinf(target.upper - target.lower) & [row in with_sd for row in range(target.dimension)]
    held = draws.flat[:, typical_draws(draws.count, draws.weights, _HELD_AT)].astype(float)
    for row in _affordable(target.names, is_wanted, target.work_per_point * 2 * len(_FAR) * _HELD_AT):
        far = np.outer([-1, 1], _FAR).reshape(-1, 1) * np.abs(held[row]).max()
        values = np.broadcast_to(np.round(far) if target.discrete[row] else far, (len(far), held.shape[1]))
        nearer, further = target.program(_along(held, row, values)).reshape(2, 2, -1).swapaxes(0, 1)
        powers = np.where(
            further > _LEAST_LOG_DENSITY, (nearer - further) / math.log(_FAR[1] / _FAR[0]), np.inf
        )
        power = float(np.median(np.nan_to_num(powers, nan=np.inf, posinf=np.inf), axis=1).min())
        if (moments := finite_moments(power - 1, numerical=True)) < 2:
            found = with_sd[row]
            lacks = (
                "The variance of {} does not exist"
                if moments >= 1
                else "The mean and variance of {} do not exist"
            )
            found.warning = (
                f"{lacks.format(found.name)}: far beyond the draws, its density falls only as the power"
                f" {-power:.2g}. Use its quantiles, or a prior with lighter tails."
            )
