"""A weighted sample that stands for a whole target. It is made apart from any run, so it can check one."""

import math
from contextlib import suppress

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.exact.answers import reference_of
from sampler_cli.exact.named import DistributionMarginal
from sampler_cli.exact.quadrature import NumericalMarginal
from sampler_cli.modes.budget import evaluations_for
from sampler_cli.modes.search import all_modes, require_search
from sampler_cli.numerics.logspace import logsumexp, normalised
from sampler_cli.targets.approximations import Modes, StudentT, WeightedSample
from sampler_cli.targets.base import cached_on_target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.named import DistributionTarget

_DIRECT_DRAWS = 20_000
_MOST_POINTS = 30_000
_MOST_ELEMENTS = 3_000_000
_FEWEST_PER_COMPONENT = 100
# For a user's function: a share of the calls that the sampler will make, and the fewest for each component.
_SHARE_OF_CALLS = 0.05
_FEWEST_RATIONED = 10
_FEWEST_WORTH_WEIGHING = 6


@cached_on_target
def weighted_sample(target: DensityTarget) -> WeightedSample:
    """The nodes of a quadrature or the values of a discrete distribution, or else an importance sample."""
    reference = reference_of(target)
    marginal = reference.marginals[0] if reference else None
    if isinstance(marginal, NumericalMarginal):
        nodes = marginal.cubature.boxes.nodes.reshape(target.dimension, -1)
        masses = marginal.cubature.masses.ravel()
        return WeightedSample(nodes[:, masses > 0], masses[masses > 0], marginal.cubature.log_total, True)
    if isinstance(target, DistributionTarget) and not target.is_continuous:
        if target.dimension == 1 and isinstance(marginal, DistributionMarginal):
            return marginal.support()._replace(log_z=target.log_z)
        draws = target.draw(_DIRECT_DRAWS, np.random.default_rng(0))
        return WeightedSample(draws, np.full(_DIRECT_DRAWS, 1 / _DIRECT_DRAWS), 0.0)
    require_search(target)
    return _importance_sample(target, all_modes(target))


def sample_around(target: DensityTarget, modes: Modes) -> WeightedSample:
    """The weighted sample, or a new one if these modes come from a longer search than the first."""
    if modes is all_modes(target):
        return weighted_sample(target)
    return _importance_sample(target, modes)


def _importance_sample(target: DensityTarget, modes: Modes) -> WeightedSample:
    """Draws from Student t distributions at each mode: one as wide as the mode, and two for the tails."""
    rng, unconstrained = np.random.default_rng(0), target.unconstrained
    dimension, count = modes.centres.shape
    stretches = (1.0, 1 + 3 / np.sqrt(dimension), 1 + 20 / dimension)
    components = [
        StudentT(modes.centres[:, [k]], stretch * modes.factors[k])
        for k in range(count)
        for stretch in stretches
    ]
    most = min(
        _MOST_POINTS, _MOST_ELEMENTS // dimension, evaluations_for(unconstrained.program.work_per_point)
    )
    each = max(most // len(components), _FEWEST_PER_COMPONENT)
    if target.rations_calls:
        each = min(
            each, max(int(_SHARE_OF_CALLS * target.calls.planned) // len(components), _FEWEST_RATIONED)
        )
    points = np.hstack([component.draw(each, rng) for component in components])
    log_densities = np.stack([component.log_density(points) for component in components])
    log_proposal = logsumexp(log_densities) - math.log(len(components))
    # A whole number stands for the unit around it.
    points[unconstrained.discrete] = np.round(points[unconstrained.discrete])
    if target.rations_calls:
        kept, log_target = _affordable(target, points)
        if not len(kept):  # the modes alone then stand for the mass
            return WeightedSample(unconstrained.constrain(modes.centres), modes.shares, 0.0)
        points, log_proposal = points[:, kept], log_proposal[kept]
    else:
        log_target = unconstrained.program(points)
    log_weights = log_target - log_proposal
    usable = np.isfinite(log_weights)
    log_z = float(logsumexp(log_weights[usable])) - math.log(len(log_weights))
    return WeightedSample(unconstrained.constrain(points[:, usable]), normalised(log_weights[usable]), log_z)


def _affordable(target: DensityTarget, points: Array) -> tuple[Array, Array]:
    """The positions of all the points, or of every second, fourth and so on, as the checks' calls allow.

    It also returns their log densities. They are stored, so a resumed run finds the same points.
    """
    kept = np.arange(points.shape[1])
    while len(kept) >= _FEWEST_WORTH_WEIGHING:
        with target.calls.checking(), suppress(BudgetSpent):
            return kept, target.unconstrained.program(points[:, kept])
        kept = kept[::2]
    target.calls.skip("the mass that the draws may miss")
    return kept[:0], np.empty(0)


def marginal_quantiles(target: DensityTarget, row: int, probabilities: Array) -> Array:
    """One element's quantiles: exact where there is a reference, and else from the weighted sample."""
    if (reference := reference_of(target)) is not None:
        return reference.marginals[row].quantile(probabilities)
    points, weights, *_ = weighted_sample(target)
    return np.asarray(np.quantile(points[row], probabilities, weights=weights, method="inverted_cdf"))


def mass_outside_box(target: DensityTarget, lower: Array, upper: Array) -> float:
    """The share of the mass that a box leaves out."""
    points, weights, *_ = weighted_sample(target)
    outside = float(weights[((points < lower[:, None]) | (points > upper[:, None])).any(axis=0)].sum())
    if (reference := reference_of(target)) is None:
        return outside
    # Marginals give the mass past each side exactly, which pins the estimate between two limits.
    past = [
        1 - float(np.diff(marginal.cdf(np.array([low - marginal.discrete, high])))[0])
        for marginal, low, high in zip(reference.marginals, lower, upper, strict=True)
    ]
    return float(np.clip(np.clip(outside, max(past), sum(past)) - reference.error, 0, 1))
