"""The `missed_mass` check by jumps: would valid Metropolis-Hastings moves carry the draws somewhere else?

If the draws follow the target, detailed balance makes the accepted jumps in one direction as many as those in
the other. A flow that goes one way only shows mass that the draws lack. No normalising constant is needed.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.batches import batch_edges
from sampler_cli.diagnostics.estimates import Estimate
from sampler_cli.diagnostics.outputs import values_of
from sampler_cli.diagnostics.subsample import subsample
from sampler_cli.errors import listed
from sampler_cli.formula.passes.inspection import calls_user_code, has_mixture
from sampler_cli.modes.jumps import Attempt, Jump, Rescaling, attempt, prior_jumps
from sampler_cli.modes.reflections import reflections_to_modes
from sampler_cli.modes.search import has_searchable_modes
from sampler_cli.result import Check, Draws, Maximum, Remedy
from sampler_cli.targets.density import DensityTarget

_SIGNIFICANT = 5.0  # standard errors, which allows for the many flows that are tested
_MOST_DRAWS = 4096
_FEWEST_DRAWS = 256
_MOST_JUMPS = 12
_RETRIED = 2  # elements of a vector, which get a test of their own
_ROUNDING = 1e-9


class _Flow(NamedTuple):
    score: float
    share: float  # of the draws, net
    start: Array  # of a typical jump
    end: Array


class _Sample(NamedTuple):
    points: Array
    batches: Array
    centre: Array


def balance_check(
    draws: Draws, estimates: Sequence[Estimate], target: DensityTarget, maximum: Maximum | None
) -> list[Check]:
    """It is listed only if it fails. With a `maximum`, it concerns the latent values given that maximum."""
    if target.has_unknown_cost or any(calls_user_code([node]) for node in {e.output.node for e in estimates}):
        return []
    points, chosen = subsample(draws, target.work_per_point, _FEWEST_DRAWS, _MOST_DRAWS)
    if not (jumps := _jumps(target, points, maximum)[:_MOST_JUMPS]):
        return []
    sample = _Sample(points, batch_edges(draws).searchsorted(chosen, side="right"), np.median(points, axis=1))
    rng = np.random.default_rng(0)
    flows = [flow for jump in jumps for flow in _flows(jump, sample, estimates, target, rng)]
    worst = max(flows, key=lambda flow: flow.score, default=None)
    if worst is None or worst.score <= _SIGNIFICANT:
        return []
    moved = np.flatnonzero(worst.start != worst.end)
    start, end = (
        listed((f"{target.names[row]} = {at[row]:.3g}" for row in moved), 3)
        for at in (worst.start, worst.end)
    )
    advice = (
        "The latent values have several modes, and the E step must cover them all. Use `method: auto` for the"
        " posterior, or bound them so that one mode is left."
        if maximum
        else "Use `method: auto`, or parallel_tempering."
    )
    message = (
        f"The draws miss a mode, or give it too little weight: jumps such as from {start} to {end} would take"
        f" {100 * worst.share:.2g}% more of the draws than they bring back. {advice}"
    )
    return [Check("missed_mass", False, worst.score, _SIGNIFICANT, message, Remedy.BETTER_MIXING)]


def _jumps(target: DensityTarget, points: Array, maximum: Maximum | None) -> list[Jump]:
    fixed = [] if maximum is None else maximum.rows.tolist()
    frozen = tuple(name for name, rows in target.rows.items() if rows.start in fixed)
    jumps: list[Jump] = list(prior_jumps(target, frozen))
    free = [each.name for each in target.variables if each.name not in frozen and each.constraint.has_volume]
    if not free:
        return jumps
    rows = target.rows_of(free)
    if target.model is not None and (maximum or not has_searchable_modes(target)):
        jumps += reflections_to_modes(target, points, rows)
    # A mixture that is written out as a formula may hide a spike too.
    written = (
        [target.log_density_node]
        if target.model is None
        else [f.log_density for f in target.model.other_terms]
    )
    if has_mixture(written) and len(continuous := rows[~target.discrete[rows]]):
        jumps += [
            Rescaling(continuous, centre) for centre in (np.median(points, axis=1), np.zeros(len(points)))
        ]
    return jumps


def _flows(
    jump: Jump,
    sample: _Sample,
    estimates: Sequence[Estimate],
    target: DensityTarget,
    rng: np.random.Generator,
) -> Iterator[_Flow]:
    """First with the elements taking turns, and then for each of those whose flow was the most one-sided."""
    aims = rng.choice(jump.rows, sample.points.shape[1])
    tried = attempt(jump, target, sample.points, aims, rng)
    if _is_symmetry(tried, sample, estimates, target):
        return
    yield _largest_flow(tried, aims, sample)
    if len(jump.rows) > 1:
        imbalances = [
            np.abs(np.bincount(aims, flow)) / np.sqrt(np.bincount(aims, np.abs(flow)) + 1)
            for flow in _signed(tried, aims, sample)
        ]
        for row in np.intersect1d(np.argsort(-np.max(imbalances, axis=0))[:_RETRIED], jump.rows):
            own = np.full_like(aims, row)
            yield _largest_flow(attempt(jump, target, sample.points, own, rng), own, sample)


def _is_symmetry(
    tried: Attempt, sample: _Sample, estimates: Sequence[Estimate], target: DensityTarget
) -> bool:
    """Whether the jumps change neither the density nor anything reported, so that they cannot matter."""
    if not (np.abs(tried.gain) < 1e3 * _ROUNDING).all():
        return False
    outputs = [found.output for found in estimates]
    before, after = (values_of(outputs, target, Draws.at(points)) for points in (sample.points, tried.points))
    return all(np.allclose(old, new, rtol=_ROUNDING, atol=0) for old, new in zip(before, after, strict=True))


def _signed(tried: Attempt, aims: Array, sample: _Sample) -> list[Array]:
    """Each jump's acceptance, signed by its change in value, in distance from the centre, and in density."""
    places = aims, np.arange(len(aims))
    old, new = sample.points[places] - sample.centre[aims], tried.points[places] - sample.centre[aims]
    changes = (new - old, np.abs(new) - np.abs(old), np.nan_to_num(tried.gain))
    return [tried.acceptance * np.sign(np.nan_to_num(change)) for change in changes]


def _largest_flow(tried: Attempt, aims: Array, sample: _Sample) -> _Flow:
    flows = []
    for signed in _signed(tried, aims, sample):
        net = float(signed.sum())
        # The variance of a count, unless batches show more, as they do where the draws are correlated.
        by_batch = np.bincount(sample.batches, signed - signed.mean())
        variance = max(float(np.abs(signed).sum()), float(by_batch @ by_batch), 1.0)
        typical = (signed * net).argmax()
        start, end = sample.points[:, typical], tried.points[:, typical]
        flows.append(_Flow(abs(net) / variance**0.5, abs(net) / len(aims), start, end))
    return max(flows, key=lambda flow: flow.score)
