"""Estimates for very many series at once, such as a prediction for each row, with errors by batch means."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sampler_cli.arrays import Array, by_row
from sampler_cli.diagnostics.batches import batch_edges
from sampler_cli.diagnostics.estimates import quantile_name
from sampler_cli.result import Draws


class Averaging:
    """Averages over the draws, which lie on the last axis, with their weights."""

    def __init__(self, draws: Draws) -> None:
        self.weights = np.full(draws.count, 1 / draws.count) if draws.weights is None else draws.weights
        self._is_weighted = draws.weights is not None
        self._starts = batch_edges(draws)[:-1]
        self._shares = np.add.reduceat(self.weights, self._starts)

    def mean(self, terms: Array) -> tuple[Array, Array]:
        """With its Monte Carlo error."""
        if self._is_weighted:
            sums = np.add.reduceat(np.where(self.weights > 0, terms * self.weights, 0), self._starts, axis=-1)
        else:
            sums = np.add.reduceat(terms, self._starts, axis=-1, dtype=float) * self.weights[0]
        mean = sums.sum(axis=-1)
        influence = sums - mean[..., None] * self._shares
        batches = len(self._starts)
        return mean, np.linalg.norm(influence, axis=-1) * math.sqrt(batches / max(batches - 1, 1))

    def quantile_function(self, values: Array) -> Callable[[Array], Array]:
        """A function from a probability for each series to its quantile."""
        rows = np.arange(len(values))
        if not self._is_weighted:
            ordered = np.sort(values, axis=-1)
            return lambda p: ordered[
                rows, np.clip(np.asarray(p * ordered.shape[1], int), 0, ordered.shape[1] - 1)
            ]
        order = np.argsort(values, axis=-1)
        reached = np.cumsum(self.weights[order], axis=-1)
        return lambda p: values[
            rows, order[rows, np.minimum((reached < np.reshape(p, (-1, 1))).sum(1), len(self.weights) - 1)]
        ]

    def estimates(self, values: Array, probabilities: list[float]) -> list[dict[str, Any]]:
        """One for each row of the values, with the keys that a run's estimates have."""
        mean, mcse = self.mean(values)
        variance, variance_error = self.mean((values - mean[:, None]) ** 2)
        columns = {"mean": mean, "mcse": mcse, "sd": (sd := np.sqrt(variance))}
        errors = {"sd": np.where(sd > 0, variance_error / sd / 2, 0)}
        quantile = self.quantile_function(values)
        for p in probabilities:
            columns[quantile_name(p)] = middle = quantile(np.full(len(values), p))
            step = self.mean(values <= middle[:, None])[1]
            errors[quantile_name(p)] = (quantile(p + step) - quantile(p - step)) / 2
        columns["ess"] = variance / mcse**2
        return [
            {**own, "r_hat": None, "errors": own_errors}
            for own, own_errors in zip(_as_json(columns), _as_json(errors), strict=True)
        ]


def _as_json(columns: dict[str, Array]) -> list[dict[str, float | None]]:
    return by_row(
        {name: np.where(np.isfinite(column), column, np.array(None)) for name, column in columns.items()}
    )
