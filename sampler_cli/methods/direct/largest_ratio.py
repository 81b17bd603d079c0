"""The search for the supremum of p/q, which is the smallest valid M of rejection sampling."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.calls import BudgetSpent
from sampler_cli.exact.knots import line_knots
from sampler_cli.formula import ops
from sampler_cli.formula.ops import where
from sampler_cli.methods.proposal import Proposal
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.numerics import multistart, search
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.density import DensityTarget

# If log(p/q) still grows by this much, in a tail or next to a pole, it is taken to be unbounded.
_UNBOUNDED_GROWTH = 0.01
_SEARCH_RADIUS = 1e4  # in widths of the bulk; beyond it the ratio is only probed along rays
_TINY_SHARE = 1e-7  # of a mode's width or of the gap between knots: a bounded ratio barely changes over it
_PROBES = 2000  # draws from each of the target and the proposal that locate the bulk
_PROPOSAL_VALUES = 200_000  # bounds the work of finding the largest ratio among ordinary proposals
_SHARE_OF_CALLS = 0.05  # for a user's function, beside the calls that the sampler will make
_FIRST_SIMPLEX = 0.3  # its sides, in standard deviations of the target
_CONVERGED = 1e-4  # the spread of log(p/q) over the simplex


class Supremum(NamedTuple):
    log_ratio: float  # inf if p/q is unbounded
    point: Array
    log_typical: float  # the largest ratio where proposals usually fall
    at_pole: bool = False


def largest_ratio(target: DensityTarget, proposal: Proposal) -> Supremum:
    """Searches for the supremum of log(p/q) over the proposal's support."""
    sample = weighted_sample(target)  # first, since `validate` may stop here
    log_p, log_q = target.log_density_node, proposal.log_density_at(target.point)
    # Far out both logarithms are huge, and rounding alone must not pass for a large ratio.
    rounding = 1e-13 * (ops.absolute(log_p) + ops.absolute(log_q))
    ratio = target.tolerant(where(log_q > -math.inf, log_p - log_q - rounding, -math.inf))
    if target.rations_calls:
        return _largest_in_few_calls(ratio, sample, target)

    rng = np.random.default_rng(0)
    typical = proposal.draw(rng, max(_PROPOSAL_VALUES // target.dimension, _PROBES))
    log_typical = float(ratio(typical).max())
    if not target.is_continuous:
        return _largest_when_discrete(
            ratio, np.concatenate([typical, sample.points], axis=1), log_typical, target
        )
    from_target = sample.points[:, rng.choice(len(sample.weights), _PROBES, p=sample.weights)]
    if not target.has_volume:
        return _largest_when_constrained(
            ratio, np.concatenate([typical, from_target], axis=1), log_typical, target
        )
    low, centre, high = np.quantile(
        np.concatenate([typical[:, :_PROBES], from_target], axis=1), [0.02, 0.5, 0.98], axis=1
    )
    spread = np.maximum(high - low, 1e-300)
    lower, upper = np.maximum(target.lower, proposal.bounds[0]), np.minimum(target.upper, proposal.bounds[1])
    if (lower >= upper).any():
        return Supremum(-math.inf, centre, log_typical)
    near, far = (
        np.maximum(lower, centre - _SEARCH_RADIUS * spread),
        np.minimum(upper, centre + _SEARCH_RADIUS * spread),
    )

    wide = centre[:, None] + spread[:, None] * multistart.scattered(-np.inf * spread, np.inf * spread, 2400)
    starts = []
    for candidates in (typical, from_target, rng.permutation(sample.points, axis=1), wide):
        candidates = np.clip(candidates, near[:, None], far[:, None])
        starts.append(
            candidates[:, multistart.best_of_groups(ratio(candidates), 8 if target.dimension <= 20 else 2)]
        )
    knots = line_knots(target, log_p - log_q) if target.dimension == 1 else np.empty(0)
    gaps = np.diff(knots)
    if len(gaps):  # a table's largest ratio is often at a knot, on a peak too narrow for the draws to find
        beside = np.concatenate([knots[:-1] + _TINY_SHARE * gaps, knots[1:] - _TINY_SHARE * gaps])[None]
        starts.append(beside[:, np.argsort(-ratio(beside))[:8]])
    points, values = search.maximise(ratio, np.concatenate(starts, axis=1), near, far)
    best = points[:, np.argsort(-values)[:4]]
    best, values = search.polish(
        ratio, best, np.minimum(search.widths(ratio, best), spread[:, None]), near, far
    )
    point = best[:, values.argmax()]
    highest = float(values.max())

    # Where a search ended far out, follow its direction much further, to see if the ratio keeps growing.
    ends = np.concatenate([best, points], axis=1) - centre[:, None]
    rays = np.where(np.abs(ends) > 0.1 * _SEARCH_RADIUS * spread[:, None], ends, 0)
    beyond = (centre[:, None] + ends)[:, :, None] + rays[:, :, None] * 4.0 ** np.arange(1, 20)
    beyond = np.clip(beyond, lower[:, None, None], upper[:, None, None])
    if search.values_at(ratio, beyond).max() > highest + _UNBOUNDED_GROWTH:
        return Supremum(math.inf, point, log_typical)
    # Next to a pole, even a tiny step lowers the ratio.
    beside = np.maximum(
        *search.along_axes(ratio, point[:, None], _tiny_step(point, from_target, gaps)[:, None])
    )
    if highest == math.inf or (np.isfinite(beside) & (beside < highest - _UNBOUNDED_GROWTH)).any():
        return Supremum(math.inf, point, log_typical, at_pole=True)
    return Supremum(max(highest, log_typical), point, log_typical)


def _largest_in_few_calls(ratio: BatchFunction, sample: WeightedSample, target: DensityTarget) -> Supremum:
    """Climbs by Nelder-Mead from the sample's best point, since a user's function is too slow to search.

    It stops when its share of the calls is spent, so it may fall short. The proposals then show that.
    """
    from scipy.optimize import minimize

    target.calls.skip("M, away from the points that were proposed")
    known = np.full(len(sample.weights), -math.inf)
    with target.calls.checking(), suppress(BudgetSpent):
        known = ratio(sample.points)
    start, log_typical = sample.points[:, known.argmax()], float(known.max())
    best = Supremum(log_typical, start, log_typical)
    if not (target.is_continuous and target.has_volume and math.isfinite(log_typical)):
        return best

    def negated(point: Array) -> float:
        nonlocal best
        value = float(ratio(point[:, None])[0])
        if value > best.log_ratio:
            best = Supremum(value, point.copy(), log_typical)
        return -value

    offsets = sample.points - (sample.points @ sample.weights)[:, None]
    spread = np.sqrt(np.square(offsets) @ sample.weights)
    options = {
        "initial_simplex": np.vstack([start, start + np.diag(_FIRST_SIMPLEX * spread)]),
        "maxfev": int(_SHARE_OF_CALLS * target.calls.planned),
        "fatol": _CONVERGED,
        "xatol": math.inf,
    }
    with target.calls.checking(), suppress(BudgetSpent):
        minimize(negated, start, method="Nelder-Mead", options=options)
    has_run_away = (np.abs(best.point - start) > _SEARCH_RADIUS * spread).any()
    return best._replace(log_ratio=math.inf) if has_run_away else best


def _tiny_step(point: Array, from_target: Array, gaps: Array) -> Array:
    """Returns a step so short that a bounded ratio barely changes over it, even in the narrowest mode."""
    ordered = np.sort(from_target, axis=1)
    tenth = from_target.shape[1] // 10
    narrowest = (ordered[:, tenth:] - ordered[:, :-tenth]).min(axis=1, initial=gaps.min(initial=np.inf))
    return np.asarray(np.maximum(_TINY_SHARE * narrowest, 1e-13 * np.abs(point) + 1e-40))


def _largest_when_constrained(
    ratio: BatchFunction, points: Array, log_typical: float, target: DensityTarget
) -> Supremum:
    """Searches in unconstrained coordinates, for a target whose support has no volume.

    A ratio that keeps rising as the search widens has a pole on the boundary of the support.
    """
    transformed = target.unconstrained
    starts = transformed.unconstrain(points[:, multistart.best_of_groups(ratio(points), 8)])

    def best_within(radius: float) -> tuple[float, Array]:
        edge = np.maximum(np.abs(starts).max(axis=1), 1) + radius
        ends, values = search.maximise(
            lambda unconstrained: ratio(transformed.constrain(unconstrained)), starts, -edge, edge
        )
        return float(values.max()), transformed.constrain(ends)[:, values.argmax()]

    (near, _), (far, point) = best_within(20), best_within(40)
    unbounded = far > near + _UNBOUNDED_GROWTH
    return Supremum(math.inf if unbounded else max(near, far, log_typical), point, log_typical, unbounded)


def _largest_when_discrete(
    ratio: BatchFunction, points: Array, log_typical: float, target: DensityTarget
) -> Supremum:
    """Takes the largest ratio at these points, and tests whether it keeps growing further out."""
    values = ratio(points)
    point = points[:, values.argmax()]
    beyond = ratio(
        np.clip(point[:, None] * 4.0 ** np.arange(1, 15), target.lower[:, None], target.upper[:, None])
    )
    unbounded = beyond[-1] > max(values.max(), beyond[7]) + _UNBOUNDED_GROWTH
    return Supremum(math.inf if unbounded else float(max(values.max(), beyond.max())), point, log_typical)
