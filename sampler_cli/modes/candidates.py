"""Where the search for modes begins."""

from contextlib import suppress

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics import multistart
from sampler_cli.targets.density import DensityTarget


def candidates(target: DensityTarget, count: int) -> Array:
    """Unconstrained points of three kinds: near zero, from the priors, and at many scales."""
    unconstrained = target.unconstrained
    priors = [
        (each, each.prior.sampler(target.point, each.shape) if each.prior.is_proper else None)
        for each in (target.model.unknowns if target.model else ())
    ]
    rng = np.random.default_rng(0)
    endless = np.full(unconstrained.dimension, np.inf)
    near = rng.uniform(-2, 2, (unconstrained.dimension, count))
    drawn = unconstrained.constrain(near).copy()
    for unknown, sampler in priors:
        with suppress(ValueError):  # NumPy refuses parameters out of range
            values = (
                drawn[target.rows[unknown.name]]
                if sampler is None
                else sampler(rng, drawn).reshape(-1, count)
            )
            drawn[target.rows[unknown.name]] = np.sort(values, axis=0) if unknown.ordered else values
    from_priors = unconstrained.unconstrain(drawn)
    points = np.stack([near, from_priors, multistart.scattered(-endless, endless, count)], axis=1)
    points[unconstrained.discrete] = np.round(from_priors[unconstrained.discrete, None])
    # The likeliest draw of a mixture's labels puts them all in one component, which no search can undo.
    central = unconstrained.constrain(near / 20)
    for unknown, sampler in priors:
        if sampler and unknown.shape and unknown.prior.discrete and np.isfinite(unknown.prior.bounds).all():
            with suppress(ValueError):
                labels = sampler(rng, central).reshape(-1, count)[:, None]
                points[unconstrained.rows[unknown.name]] = labels
    return points


def flat_candidates(target: DensityTarget, count: int) -> Array:
    """So many of each kind, as the columns of one array."""
    return candidates(target, count).reshape(target.unconstrained.dimension, -1)
