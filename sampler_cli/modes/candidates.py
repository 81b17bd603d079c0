"""Where the search for modes begins."""

from contextlib import suppress

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.calls import BudgetSpent
from sampler_cli.numerics import multistart
from sampler_cli.targets.density import DensityTarget

_NEAR = 2  # the half-width of the box around zero, as for Stan's initial values
_CENTRAL_SHRINKING = 20  # from that box to one in which a mixture's weights are nearly equal


def candidates(target: DensityTarget, count: int) -> Array:
    """Unconstrained points, shaped (dimension, 3, count): near zero, from the priors, and at many scales."""
    unconstrained = target.unconstrained
    priors = [
        (each, each.prior.sampler(target.point, each.shape) if each.prior.is_proper else None)
        for each in (target.model.unknowns if target.model else ())
    ]
    rng = np.random.default_rng(0)
    endless = np.full(unconstrained.dimension, np.inf)
    near = rng.uniform(-_NEAR, _NEAR, (unconstrained.dimension, count))
    drawn = unconstrained.constrain(near).copy()
    for unknown, sampler in priors:
        rows = target.rows[unknown.name]
        with suppress(ValueError, BudgetSpent):  # NumPy refuses parameters out of range
            values = drawn[rows] if sampler is None else sampler(rng, drawn).reshape(-1, count)
            drawn[rows] = np.sort(values, axis=0) if unknown.ordered else values
    from_priors = unconstrained.unconstrain(drawn)
    points = np.stack([near, from_priors, multistart.scattered(-endless, endless, count)], axis=1)
    points[unconstrained.discrete] = np.round(from_priors[unconstrained.discrete, None])
    # The likeliest draw of a mixture's labels puts them all in one component, which no search can undo.
    central = unconstrained.constrain(near / _CENTRAL_SHRINKING)
    for unknown, sampler in priors:
        if sampler and unknown.shape and unknown.prior.discrete and np.isfinite(unknown.prior.bounds).all():
            with suppress(ValueError, BudgetSpent):
                labels = sampler(rng, central).reshape(-1, count)[:, None]
                points[unconstrained.rows[unknown.name]] = labels
    return points


def prior_candidates(target: DensityTarget, count: int) -> Array:
    """Only the candidates that are drawn from the priors."""
    return candidates(target, count)[:, 1]


def flat_candidates(target: DensityTarget, count: int) -> Array:
    """So many of each kind, as the columns of one array."""
    return candidates(target, count).reshape(target.unconstrained.dimension, -1)
