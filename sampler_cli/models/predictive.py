"""Replicates of a model's observations, for the figure that sets them beside the data."""

from contextlib import suppress

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.distributions.base import Univariate
from sampler_cli.formula.graph import Node
from sampler_cli.models.parts import Model

_REPLICATES, _ROWS_SHOWN, _OBSERVATIONS_SHOWN = 200, 2000, 4


def replicated(model: Model, point: Node, points: Array) -> dict[str, Array]:
    """Some observed values, and replicates of them from the posterior predictive distribution."""
    data = {}
    factors = [
        factor
        for factor in model.observations
        if factor.distribution and factor.distribution.is_proper and not factor.is_censored
    ]
    for position, factor in enumerate(factors[:_OBSERVATIONS_SHOWN] if points.size else ()):
        found = factor.distribution
        assert factor.censoring is not None and found is not None
        value = factor.censoring.recorded
        present = np.flatnonzero(~np.isnan(value))
        if not len(present) or (len(value.shape) > 1 and not isinstance(found, Univariate)):
            continue
        chosen = points[:, shown_draws(points.shape[1], max(min(_REPLICATES, 2_000_000 // value.size), 10))]
        rows = present[shown_draws(len(present), _ROWS_SHOWN)]
        with suppress(ValueError):
            replicates = found.sampler(point, value.shape)(np.random.default_rng(0), chosen)
            data[f"predictive/{position}/replicates"] = replicates.reshape(value.size, -1)[rows]
            data[f"predictive/{position}/observed"] = value.ravel()[rows]
            data[f"predictive/{position}/name"] = np.array(factor.statement.text.partition("~")[0].strip())
    return data
