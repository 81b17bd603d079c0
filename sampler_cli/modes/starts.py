"""Points to start chains from. They are overdispersed, so that R-hat can tell whether the chains have met."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.modes.search import initial_modes
from sampler_cli.numerics.covariance_roots import times
from sampler_cli.targets.base import Target
from sampler_cli.targets.density import DensityTarget
from sampler_cli.targets.named import DistributionTarget

_SMALLEST_SHARE = 1e-3  # of the mass, for a mode to get chains
_SHRINKINGS = 0.8 ** np.arange(30)  # a point at which the density is zero is drawn again, nearer its mode
# Where a tail is far steeper than the fit's, no step that suits the other chains is ever accepted. So in the
# first rounds a point is also drawn again if the log density falls by twice the fit's fall, and a margin.
_STRICT_ROUNDS = 8
_FALL_MARGIN = 8


def starting_points(target: Target, count: int, rng: np.random.Generator) -> Array:
    if not isinstance(target, DensityTarget):
        return target.possible_states(count, rng)
    if isinstance(target, DistributionTarget) and not target.is_continuous:
        return target.draw(count, rng)
    modes = initial_modes(target)
    unconstrained = target.unconstrained
    chosen = np.arange(count) % np.count_nonzero(modes.shares > min(_SMALLEST_SHARE, modes.shares[0] / 2))
    points = unconstrained.constrain(modes.centres[:, chosen])
    placed = np.zeros(count, bool)
    log_density = unconstrained.program.with_undefined_as_impossible
    at_modes = None if target.has_unknown_cost else log_density(modes.centres)[chosen]
    for turn, stretch in enumerate((1 + target.dimension**-0.5) * _SHRINKINGS):
        steps = rng.standard_normal((count, unconstrained.dimension)).T
        most_fall = stretch**2 * np.square(steps).sum(axis=0) + len(steps) + _FALL_MARGIN
        for mode in range(chosen.max() + 1):
            steps[:, chosen == mode] = times(modes.factors[mode], steps[:, chosen == mode])
        trials = unconstrained.constrain(modes.centres[:, chosen] + stretch * steps)
        trials[target.discrete] = np.round(trials[target.discrete])
        usable = ~placed & target.is_possible(trials)
        if at_modes is not None and turn < _STRICT_ROUNDS:
            usable &= log_density(unconstrained.unconstrain(trials)) > at_modes - most_fall
        points = np.where(usable, trials, points)
        placed |= usable
        if placed.all():
            break
    return points
