"""Replicates of a model's observations, for the figure that sets them beside the data."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_by_weight, shown_draws
from sampler_cli.distributions.base import Univariate
from sampler_cli.formula.graph import Node
from sampler_cli.models.parts import Factor, Model
from sampler_cli.models.replicating import drawn

_REPLICATES = 200
_ROWS_SHOWN = 2000
_OBSERVATIONS_SHOWN = 4  # statements
_MOST_NUMBERS = 2_000_000  # drawn for one statement; a large one gets fewer replicates
_FEWEST_REPLICATES = 10


def replicated(model: Model, point: Node, points: Array) -> dict[str, Array]:
    """Some observed values, and replicates of them from the predictive distribution."""
    factors = [each for each in model.responses if each.distribution and each.distribution.is_proper]
    return {
        f"predictive/{position}/{key}": values
        for position, factor in enumerate(factors[:_OBSERVATIONS_SHOWN] if points.size else ())
        for key, values in _of_factor(factor, point, points).items()
    }


def _of_factor(factor: Factor, point: Node, points: Array) -> dict[str, Array]:
    found, censoring = factor.distribution, factor.censoring
    assert found is not None and censoring is not None
    recorded = censoring.recorded
    if not len(rows := _rows(factor)):
        return {}
    if isinstance(found, Univariate):
        found, shape, picked = found.rows(rows, recorded.shape), rows.shape, np.arange(len(rows))
    else:
        shape, picked = recorded.shape, rows
    count = np.clip(_MOST_NUMBERS // np.prod(shape), _FEWEST_REPLICATES, _REPLICATES)
    chosen = points[:, shown_draws(points.shape[1], int(count))]
    replicates = drawn(found.sampler(point, shape), np.random.default_rng(0), chosen, shape)
    replicates = replicates.reshape(-1, chosen.shape[1])[picked]
    if not (is_defined := ~np.isnan(replicates).any(axis=0)).any():
        return {}
    data = {
        "replicates": replicates[:, is_defined],
        "observed": recorded.ravel()[rows],
        "name": np.array(factor.statement.left_text),
    }
    if factor.categories or found.categories:
        data["categories"] = np.array(
            factor.categories.names if factor.categories else range(found.categories or 0), str
        )
    if factor.is_censored:
        ends = (np.where(censoring.cells, end, recorded).ravel()[rows] for end in censoring.bounds)
        data["bounds"] = np.stack(list(ends))
    return data


def _rows(factor: Factor) -> Array:
    """The rows that are shown. A weighted row is shown as often as it counts."""
    assert factor.censoring is not None
    is_present = ~np.isnan(factor.censoring.recorded).ravel()
    if factor.weights is None or factor.weights.size != is_present.size or not is_present.any():
        return np.asarray(np.flatnonzero(is_present)[shown_draws(int(is_present.sum()), _ROWS_SHOWN)])
    weights = np.where(is_present, factor.weights.ravel(), 0)
    count = int(min(max(round(weights.sum()), np.count_nonzero(weights)), _ROWS_SHOWN))
    return shown_by_weight(weights / weights.sum(), count) if count else np.zeros(0, int)
