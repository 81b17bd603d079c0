"""How well a fixed proposal covers a target: the largest ratio p/q, and the mass that it cannot reach."""

import math
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.formula import ops
from sampler_cli.formula.ops import where
from sampler_cli.methods.proposal import Proposal
from sampler_cli.modes.approximation import mass_outside_box, weighted_sample
from sampler_cli.numerics import multistart, search
from sampler_cli.targets.density import DensityTarget

# Growth in log(p/q), far out or close in, that shows there is no maximum.
_STILL_RISING = 0.01
_REACH = 1e4


class Supremum(NamedTuple):
    log_ratio: float  # inf if there is none
    place: Array
    log_typical: float  # the largest ratio where proposals usually fall
    at_pole: bool = False


def largest_ratio(target: DensityTarget, proposal: Proposal) -> Supremum:
    """Over the places where the proposal has mass."""
    log_p, log_q = target.log_density_node, proposal.log_density_at(target.point)
    # Far out both logarithms are huge, and rounding alone must not pass for a large ratio.
    rounding = 1e-13 * (ops.absolute(log_p) + ops.absolute(log_q))
    ratio = target.tolerant(where(log_q > -math.inf, log_p - log_q - rounding, -math.inf))

    rng = np.random.default_rng(0)
    typical = proposal.draw(rng, max(200_000 // target.dimension, 2000))
    log_typical = float(ratio(typical).max())
    cloud = weighted_sample(target)
    if not target.is_continuous:
        return _among_whole_numbers(
            ratio, np.concatenate([typical, cloud.points], axis=1), log_typical, target
        )
    mass = cloud.points[:, rng.choice(len(cloud.weights), 2000, p=cloud.weights)]
    if not target.has_volume:
        return _on_surface(ratio, np.concatenate([typical, mass], axis=1), log_typical, target)
    low, centre, high = np.quantile(
        np.concatenate([typical[:, :2000], mass], axis=1), [0.02, 0.5, 0.98], axis=1
    )
    spread = np.maximum(high - low, 1e-300)
    lower, upper = np.maximum(target.lower, proposal.bounds[0]), np.minimum(target.upper, proposal.bounds[1])
    if (lower >= upper).any():
        return Supremum(-math.inf, centre, log_typical)
    near, far = np.maximum(lower, centre - _REACH * spread), np.minimum(upper, centre + _REACH * spread)

    wide = centre[:, None] + spread[:, None] * multistart.scattered(-np.inf * spread, np.inf * spread, 2400)
    starts = []
    for candidates in (typical, mass, rng.permutation(cloud.points, axis=1), wide):
        candidates = np.clip(candidates, near[:, None], far[:, None])
        starts.append(
            candidates[:, multistart.best_of_groups(ratio(candidates), 8 if target.dimension <= 20 else 2)]
        )
    points, values = search.maximise(ratio, np.concatenate(starts, axis=1), near, far)
    best = points[:, np.argsort(-values)[:4]]
    best, values = search.polish(
        ratio, best, np.minimum(search.widths(ratio, best), spread[:, None]), near, far
    )
    place, highest = best[:, values.argmax()], float(values.max())

    ends = np.concatenate([best, points], axis=1) - centre[:, None]
    rays = np.where(np.abs(ends) > 0.1 * _REACH * spread[:, None], ends, 0)
    beyond = (centre[:, None] + ends)[:, :, None] + rays[:, :, None] * 4.0 ** np.arange(1, 20)
    beyond = np.clip(beyond, lower[:, None, None], upper[:, None, None])
    if search.values_at(ratio, beyond).max() > highest + _STILL_RISING:
        return Supremum(math.inf, place, log_typical)
    beside = np.maximum(*search.along_axes(ratio, place[:, None], _tiny_step(place, mass)[:, None]))
    if highest == math.inf or (np.isfinite(beside) & (beside < highest - _STILL_RISING)).any():
        return Supremum(math.inf, place, log_typical, at_pole=True)
    return Supremum(max(highest, log_typical), place, log_typical)


def _tiny_step(place: Array, mass: Array) -> Array:
    """Too short for a bounded ratio to change over, even on the target's narrowest feature."""
    ordered = np.sort(mass, axis=1)
    tenth = mass.shape[1] // 10
    narrowest = (ordered[:, tenth:] - ordered[:, :-tenth]).min(axis=1)
    return np.asarray(np.maximum(1e-7 * narrowest, 1e-13 * np.abs(place) + 1e-40))


def _on_surface(ratio: BatchFunction, points: Array, log_typical: float, target: DensityTarget) -> Supremum:
    """Searches the unconstrained scale. A ratio that still rises at its far edge has a pole on a face."""
    scale = target.unconstrained
    starts = scale.unconstrain(points[:, multistart.best_of_groups(ratio(points), 8)])

    def best_within(reach: float) -> tuple[float, Array]:
        edge = np.maximum(np.abs(starts).max(axis=1), 1) + reach
        ends, values = search.maximise(lambda free: ratio(scale.constrain(free)), starts, -edge, edge)
        return float(values.max()), scale.constrain(ends)[:, values.argmax()]

    (near, _), (far, place) = best_within(20), best_within(40)
    unbounded = far > near + _STILL_RISING
    return Supremum(math.inf if unbounded else max(near, far, log_typical), place, log_typical, unbounded)


def _among_whole_numbers(
    ratio: BatchFunction, points: Array, log_typical: float, target: DensityTarget
) -> Supremum:
    values = ratio(points)
    place = points[:, values.argmax()]
    beyond = ratio(
        np.clip(place[:, None] * 4.0 ** np.arange(1, 15), target.lower[:, None], target.upper[:, None])
    )
    unbounded = beyond[-1] > max(values.max(), beyond[7]) + _STILL_RISING
    return Supremum(math.inf if unbounded else float(max(values.max(), beyond.max())), place, log_typical)


def mass_outside(target: DensityTarget, proposal: Proposal) -> float:
    """The share of the target's mass where the proposal has none."""
    cloud = weighted_sample(target)
    lower, upper = proposal.bounds
    in_box = ((cloud.points >= lower[:, None]) & (cloud.points <= upper[:, None])).all(axis=0)
    in_holes = cloud.weights[in_box & (proposal.log_density(cloud.points) == -np.inf)].sum()
    return min(mass_outside_box(target, lower, upper) + float(in_holes), 1.0)


def tolerable_miss(draws: int) -> float:
    """Missed mass matters once a right sampler would have put a draw there."""
    return min(1e-3, 1 / max(draws, 1))
