"""The `missed_mass` check for rare causes: a state or a branch that the draws lack, with a large effect.

The formulas show where such causes may lie. If one was seldom seen, a separate importance sample goes there,
and each estimate's tails in that sample are compared with its tails in the draws.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.estimates import FEWEST_HITS, Estimate
from sampler_cli.diagnostics.outputs import values_of
from sampler_cli.display.selection import shown_draws
from sampler_cli.distributions.mixtures import Mixture, VectorMixture
from sampler_cli.errors import listed
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.formula.passes.switches import switches
from sampler_cli.modes.approximation import weighted_sample
from sampler_cli.modes.search import has_searchable_modes
from sampler_cli.numerics.logspace import kish_size
from sampler_cli.result import Check, Draws, Remedy
from sampler_cli.targets.approximations import WeightedSample
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.forward import ForwardModel, runs_forwards

_ERRORS_ALLOWED = 3.0  # since chance alone moves a mean that rests on its tail by one or two
_MOST_DRAWS = 4096  # in which the causes are counted
_MOST_NUMBERS = 400_000
_MOST_CAUSES = 4  # that are taken to act together
_MOST_STATES = 32  # of a variable, for each to be counted
_FEW_VALUES = 3  # where there are more to be had, so few suggest that the next is rare
_LEAST_ESS = 30  # of a self-normalised sample, for its weights to mean anything
# A message names the discrete values that are rarer than this, and the others that are this many sds out.
_UNUSUAL_SHARE = 0.05
_UNUSUAL_DISTANCE = 2.5
# By Markov's inequality, an unbiased estimate is this many times too large at most once in as many tries.
_OVERSTATEMENT = 30


class _Cause(NamedTuple):
    frequency: float  # of its rarest value in the draws
    source: Node  # the variable, or the value that decides the branch
    is_branch: bool = False
    state: tuple[int, float] | None = None  # a discrete element's row, and that value


class _Shortfall(NamedTuple):
    size: float  # in Monte Carlo errors
    found: Estimate
    shift: float
    point: Array
    value: float


def rare_cause_check(draws: Draws, estimates: Sequence[Estimate], target: DensityTarget) -> list[Check]:
    """It is listed only if it fails. An event needs no such check, since a rare cause hardly moves it."""
    is_forward = runs_forwards(target)
    judged = [
        found
        for found in estimates
        if found.output.labels is None
        and not found.output.node.boolean
        and found.errors["mean"] > 0
        and (found.output.row is None or (is_forward and not target.discrete[found.output.row]))
        and not abs(found.values["mean"] - found.exact.get("mean", math.inf))
        < _ERRORS_ALLOWED * found.errors["mean"]
        and not calls_user_code([found.output.node])
    ]
    if not judged or target.has_unknown_cost:
        return []
    causes = sorted(_causes(draws, judged, target), key=lambda cause: cause.frequency)[:_MOST_CAUSES]
    if not causes or math.prod(cause.frequency for cause in causes) * draws.count >= FEWEST_HITS:
        return []
    causes = [cause for cause in causes if cause.frequency < 1]
    shortfalls = _shortfalls(draws, judged, list(_samples(causes, target)), target)
    worst = max(shortfalls, key=lambda each: each.size, default=None)
    if worst is None or worst.size <= _ERRORS_ALLOWED:
        return []
    message = (
        f"The draws miss rare cases that would move the mean of {worst.found.name} by about"
        f" {worst.shift:.2g}, or {worst.size:,.0f} Monte Carlo errors: it is {worst.value:.3g} at"
        f" {_unusual_part(worst.point, draws, target)}. Use importance sampling with a proposal that favours"
        " such cases, or raise `iterations`."
    )
    return [Check("missed_mass", False, worst.size, _ERRORS_ALLOWED, message, Remedy.OTHER_TARGET)]


def _causes(draws: Draws, estimates: Sequence[Estimate], target: DensityTarget) -> Iterator[_Cause]:
    roots = list(dict.fromkeys(found.output.node for found in estimates if found.output.row is None))
    if runs_forwards(target):
        for unknown in target.model.unknowns:
            roots += unknown.prior.parameters
            if isinstance(unknown.prior, Mixture | VectorMixture):
                yield _Cause(
                    min(weight.scalar or 0 for weight in unknown.prior.weights), target.scope[unknown.name]
                )
    own = switches(roots)
    width = max([target.dimension, *(switch.branch.size for switch in own)])
    points = draws.flat[:, shown_draws(draws.count, min(_MOST_DRAWS, _MOST_NUMBERS // width + 1))].astype(
        float
    )
    used = set(in_order(roots))
    for name, rows in target.rows.items():
        if target.scope[name] in used and target.discrete[rows].all():
            yield from (
                _state(target.scope[name], row, points[row], target) for row in range(rows.start, rows.stop)
            )
    all_branches = Program([target.point], [switch.branch for switch in own]).outputs(points)
    for switch, branches in zip(own, all_branches, strict=True):
        frequencies = _rarest(branches.reshape(switch.branch.size, -1), switch.branches)
        drivers = vectors.reshape(ops.broadcast(switch.driver, switch.branch.shape), (switch.branch.size,))
        for position in np.argsort(frequencies)[:_MOST_CAUSES].tolist():
            yield _Cause(float(frequencies[position]), vectors.take(drivers, position), is_branch=True)


def _rarest(values: Array, possible: float) -> Array:
    """For each row of whole numbers, the frequency of the rarest one that matters."""
    if possible == 2:
        return np.asarray(np.minimum(values.mean(axis=1), 1 - values.mean(axis=1)))
    return np.where(np.ptp(values, axis=1) < _FEW_VALUES, 0.0, 1.0)


def _state(variable: Node, row: int, values: Array, target: DensityTarget) -> _Cause:
    lower, upper = target.lower[row], target.upper[row]
    if upper - lower >= _MOST_STATES:
        return _Cause(float(_rarest(values[None], math.inf)[0]), variable)
    counts = np.bincount((values - lower).clip(0).astype(int), minlength=int(upper - lower) + 1)
    return _Cause(counts.min() / len(values), variable, state=(row, lower + counts.argmin()))


def _samples(causes: Sequence[_Cause], target: DensityTarget) -> Iterator[WeightedSample]:
    """Each gives an estimate of its own, which may fall short but is seldom too large."""
    if not runs_forwards(target):
        if has_searchable_modes(target) or target.dimension <= _MOST_CAUSES:
            sample = weighted_sample(target)
            if sample.is_exact or kish_size(sample.weights) >= _LEAST_ESS:
                yield sample
        return
    rng = np.random.default_rng(0)
    forward = ForwardModel(target, [cause.source for cause in causes])
    yield forward.widened(rng)
    for cause in causes:
        if cause.is_branch:
            yield forward.shifted_along(cause.source, rng)
        elif cause.state is not None:
            yield forward.held_at(*cause.state, rng)


def _shortfalls(
    draws: Draws, estimates: Sequence[Estimate], samples: Sequence[WeightedSample], target: DensityTarget
) -> Iterator[_Shortfall]:
    """By how much each sample exceeds the draws in an estimate's mean excess over its last few draws."""
    outputs = [found.output for found in estimates]
    elsewhere = [values_of(outputs, target, Draws.at(each.points)) for each in samples]
    weights = np.full(draws.count, 1 / draws.count) if draws.weights is None else draws.weights
    if (plain := draws.plain_weights) is not None:
        weights = plain / draws.count
    has_weight = weights > 0
    weights = weights[has_weight]
    last = min(FEWEST_HITS, len(weights)) - 1
    for found, drawn, *others in zip(estimates, values_of(outputs, target, draws), *elsewhere, strict=True):
        for side in (1, -1):
            own = side * drawn.ravel()[has_weight]
            threshold = -np.partition(-own, last)[last]
            seen = float(weights @ np.maximum(own - threshold, 0))
            for sample, values in zip(samples, others, strict=True):
                excess = np.maximum(side * values[0] - threshold, 0)
                parts = np.nan_to_num(sample.weights * excess, posinf=0)
                size = (_lower_bound(parts, sample) - seen) / found.errors["mean"]
                worst = parts.argmax()
                shift = side * (float(parts.sum()) - seen)
                yield _Shortfall(size, found, shift, sample.points[:, worst], float(values[0, worst]))
                if _lower_bound(np.nan_to_num(parts * excess, posinf=0), sample) > found.values["variance"]:
                    found.warning = found.warning or (
                        f"The sd of {found.name} is probably far too small, since the draws miss rare and"
                        " extreme values."
                    )


def _lower_bound(parts: Array, sample: WeightedSample) -> float:
    """For the sum that these terms estimate."""
    total = float(parts.sum())
    return max(total - 2 * float(np.linalg.norm(parts)), total / _OVERSTATEMENT)


def _unusual_part(point: Array, draws: Draws, target: DensityTarget) -> str:
    """The elements of a point that are furthest from the draws, in their standard deviations."""
    usual = draws.flat[:, shown_draws(draws.count, _MOST_NUMBERS // target.dimension)]
    distances = np.abs(point - usual.mean(axis=1)) / (usual.std(axis=1) + 1e-300)
    distances[target.discrete & ((usual == point[:, None]).mean(axis=1) < _UNUSUAL_SHARE)] = np.inf
    rows = np.argsort(-distances)[: max(np.count_nonzero(distances > _UNUSUAL_DISTANCE), 1)]
    return listed((f"{target.names[row]} = {point[row]:.4g}" for row in rows), _MOST_CAUSES)
