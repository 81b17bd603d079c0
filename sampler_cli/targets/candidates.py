"""Where the search for a model's modes begins."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Sampler
from sampler_cli.models.parts import Unknown
from sampler_cli.numerics import survey
from sampler_cli.targets.unconstrained import Unconstrained


def candidates(
    scale: Unconstrained,
    priors: Sequence[tuple[Unknown, Sampler | None]],
    rows: Mapping[str, slice],
    count: int,
) -> Array:
    """Unconstrained points to search from: near zero, from the priors, and at many scales."""
    rng = np.random.default_rng(0)
    endless = np.full(scale.dimension, np.inf)
    near = rng.uniform(-2, 2, (scale.dimension, count))
    drawn = scale.to_written(near).copy()
    for unknown, sampler in priors:
        with suppress(ValueError):  # NumPy refuses parameters out of range
            values = drawn[rows[unknown.name]] if sampler is None else sampler(rng, drawn).reshape(-1, count)
            drawn[rows[unknown.name]] = np.sort(values, axis=0) if unknown.ordered else values
    from_priors = scale.to_free(drawn)
    free = np.stack([near, from_priors, survey.scattered(-endless, endless, count)], axis=1)
    free[scale.discrete] = np.round(from_priors[scale.discrete, None])
    # The likeliest draw of a mixture's labels puts them all in one part, from which no climb returns.
    tame = scale.to_written(near / 20)
    for unknown, sampler in priors:
        if sampler and unknown.shape and unknown.prior.discrete and np.isfinite(unknown.prior.bounds).all():
            with suppress(ValueError):
                labels = sampler(rng, tame).reshape(-1, count)[:, None]
                free[scale.rows[unknown.name]] = labels
    return free
