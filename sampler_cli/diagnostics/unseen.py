"""What the tails that the draws seldom or never reach would do to each mean and sd.

A Monte Carlo error is estimated from the draws, so it knows nothing of such a tail. Two separate searches do:
one along each variable in turn, and in a small model one by importance sampling, which also finds tails in
which several variables move together. Mass that the draws should have reached fails `missed_mass`. Mass that
is too rare for that widens the errors of the estimates that it would move.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.conditionals import mass_beyond_draws
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.missed import missed_mass_check
from sampler_cli.diagnostics.outputs import values_of
from sampler_cli.display.selection import typical_draws
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.modes import adaptive
from sampler_cli.modes.search import all_modes, has_searchable_modes
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Draws
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.density import DensityTarget

_FEWEST_DRAWS = 100
_MOST_DRAWS = 20_000  # that place the searches
_MOST_NUMBERS = 200_000
# Beyond these, importance sampling would be too slow or too noisy.
_MOST_DIMENSIONS = 12
_MOST_ELEMENTS = 100  # of one quantity
_WORK = 2e7
_LEAST_ESS = 20
# Of n effective draws, about 2 / n of the mass lies beyond the most extreme. So much more is no chance.
_UNEXPECTED = 30
_TAIL_DRAWS = 30  # the effective draws that count as a tail. From fewer, an error cannot be estimated.
_LARGEST_TAIL = 0.1
_SHORTFALL = 3  # the factor by which a tail must lack draws, to fail
_TOLERATED = 1.5  # Monte Carlo errors by which a tail may move an estimate, before its error is widened
_WORTH_A_WARNING = 5.0
_BOUNDLESS = 100  # a tail that multiplies an sd by this may go on beyond the search too
_CONFIRMED = 4.0  # an sd that is within so many errors of its exact value needs no search
_ADVICE = "Use a prior that is less vague, or `method: auto`."


class Tail(NamedTuple):
    """The mass that the draws lack in the tails of one estimate, and how far it would move that estimate."""

    found: Estimate
    lacking: WeightedSample
    mean_shift: float
    variance_shift: float


def unseen_tails(
    draws: Draws, estimates: Sequence[Estimate], ess: float, target: DensityTarget
) -> list[Tail]:
    in_doubt = [found for found in estimates if _is_in_doubt(found)]
    if not in_doubt or draws.count < _FEWEST_DRAWS:
        return []
    chosen = typical_draws(draws.count, draws.weights, _size(target))
    typical = draws.flat[:, chosen].astype(float)
    beyond = mass_beyond_draws(typical, target)
    tails = [
        _beyond_the_draws(found, beyond[found.name])
        for found in in_doubt
        if found.name in beyond and found.output.row is not None
    ]
    if sample := _joint_sample(draws, typical, target):
        share = min(_TAIL_DRAWS / max(ess, 1), _LARGEST_TAIL)
        affordable = [found for found in in_doubt if found.output.node.size <= _MOST_ELEMENTS]
        tails += _compared(sample, draws, chosen, share, affordable, target)
    return tails


def far_mass_check(
    tails: Sequence[Tail],
    draws: Draws,
    estimates: Sequence[Estimate],
    log_z_error: float | None,
    ess: float,
    target: DensityTarget,
) -> list[Check]:
    """The `missed_mass` check, on tails that lack more draws than chance explains. Listed if it fails."""
    checks = (
        missed_mass_check(replace(draws, unreached=tail.lacking), estimates, log_z_error, target, _ADVICE)
        for tail in tails
        if tail.lacking.weights.sum() * min(ess, _size(target)) > _UNEXPECTED
    )
    return next(([check] for check in checks if not check.passed), [])


def widen_errors(tails: Sequence[Tail]) -> None:
    """Add to an error the shift that a tail would cause, where that error does not cover it."""
    by_name = defaultdict(list)
    for tail in tails:
        by_name[tail.found.name].append(tail)
    for own in by_name.values():
        found = own[0].found
        values, errors = found.values, found.errors
        mean_shift = max(tail.mean_shift for tail in own)
        variance_shift = max(tail.variance_shift for tail in own)
        # The searches are random, and so too rough to be held against the smaller errors of a design.
        usual = errors | {name: max(errors[name], error) for name, error in found.errors_if_random.items()}
        if mean_shift > _TOLERATED * usual["mean"]:
            errors["mean"] = math.hypot(errors["mean"], mean_shift)
        if variance_shift > _TOLERATED * usual["variance"]:
            sd_shift = math.sqrt(values["variance"] + variance_shift) - values["sd"]
            if sd_shift > _WORTH_A_WARNING * usual["sd"]:
                found.warning = found.warning or _warning(found, values["sd"] + sd_shift)
            errors["variance"] = math.hypot(errors["variance"], variance_shift)
            errors["sd"] = math.hypot(errors["sd"], sd_shift)


def _warning(found: Estimate, sd: float) -> str:
    verdict = (
        f"The variance of {found.name} may not exist"
        if sd > _BOUNDLESS * found.values["sd"]
        else f"The sd of {found.name} is too small"
    )
    return (
        f"{verdict}: a separate search finds a tail that the draws seldom reach, which would raise the sd to"
        f" about {sd:.3g}. Its Monte Carlo error allows for that. Use its quantiles, or a prior with lighter"
        " tails."
    )


def _size(target: DensityTarget) -> int:
    return min(_MOST_DRAWS, _MOST_NUMBERS // target.dimension)


def _is_in_doubt(found: Estimate) -> bool:
    """Whether it has errors to widen, which no exact answer has confirmed."""
    if found.output.labels is not None or found.output.node.boolean or not found.errors["mean"] > 0:
        return False
    is_confirmed = abs(found.exact.get("sd", math.nan) - found.values["sd"]) < _CONFIRMED * found.errors["sd"]
    return not is_confirmed and not calls_user_code([found.output.node])


def _beyond_the_draws(found: Estimate, samples: Sequence[WeightedSample]) -> Tail:
    """From several conditional distributions. The check goes by their median, since one may lie far out."""
    row, mean = found.output.row, found.values["mean"]
    shifts = np.mean(
        [_moments(each.points[row] - mean, each.weights).sum(axis=1) for each in samples], axis=0
    )
    median = sorted(samples, key=lambda sample: sample.weights.sum())[len(samples) // 2]
    return Tail(found, median, abs(shifts[0]), shifts[1])


def _moments(offsets: Array, weights: Array) -> Array:
    """What each point adds to the mean and to the variance."""
    return np.array([weights * offsets, weights * offsets**2])


def _joint_sample(draws: Draws, typical: Array, target: DensityTarget) -> WeightedSample | None:
    unconstrained = target.unconstrained
    work = unconstrained.program.work_per_point * adaptive.MOST_POINTS
    if unconstrained.dimension > _MOST_DIMENSIONS or work > _WORK:
        return None
    # Exact draws miss no mode, and the search for modes would slow them.
    has_modes = draws.kind != "independent" and has_searchable_modes(target)
    sample = adaptive.tail_sample(unconstrained, typical, all_modes(target) if has_modes else None)
    return sample if sample and kish_size(sample.weights) >= _LEAST_ESS else None


def _compared(
    sample: WeightedSample,
    draws: Draws,
    typical: Array,
    share: float,
    estimates: Sequence[Estimate],
    target: DensityTarget,
) -> Iterator[Tail]:
    """Compare the sample with the draws, where that `share` of the draws lies furthest from each mean."""
    outputs = [found.output for found in estimates]
    sampled = values_of(outputs, target, Draws.at(sample.points))
    for found, theirs, ours in zip(estimates, sampled, values_of(outputs, target, draws), strict=True):
        theirs, ours = (values.ravel() - found.values["mean"] for values in (theirs, ours))
        # A little further, since values that pile up at a bound differ only by rounding.
        edge = np.quantile(np.abs(ours[typical]), 1 - share) * (1 + 1e-9)
        is_seen, is_far = (np.isfinite(values**2) & (np.abs(values) > edge) for values in (ours, theirs))
        seen = np.full(is_seen.sum(), 1 / draws.count) if draws.weights is None else draws.weights[is_seen]
        weights = sample.weights[is_far]
        parts = _moments(theirs[is_far], weights)
        shifts = parts.sum(axis=1) - _moments(ours[is_seen], seen).sum(axis=1)
        # What the sample's own noise could explain does not count.
        noise = np.linalg.norm(parts, axis=1)
        mean_shift, variance_shift = abs(shifts[0]) - noise[0], shifts[1] - noise[1]
        is_short = weights.sum() > _SHORTFALL * seen.sum()
        lacking = weights * (1 - seen.sum() / weights.sum() if is_short else 0)
        yield Tail(found, WeightedSample(sample.points[:, is_far], lacking, 0.0), mean_shift, variance_shift)
