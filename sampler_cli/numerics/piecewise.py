"""A one-dimensional density held as a polynomial on each of many intervals."""

from __future__ import annotations

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics import panel
from sampler_cli.numerics.cubature import Cubature

# A quantile's bracket is cut into so many parts so many times, which leaves 1e-12 of its interval.
_PARTS = 16
_ROUNDS = 10


class PiecewiseDensity:
    def __init__(self, edges: Array, values: Array) -> None:
        """`values` holds the density at each interval's nodes, times half the interval's width."""
        self.edges = edges
        self.values = values
        self.masses = np.maximum(values @ panel.WEIGHTS, 0)
        self.cumulative = np.concatenate([[0], np.cumsum(self.masses)])

    @classmethod
    def marginal(cls, cubature: Cubature, axis: int) -> PiecewiseDensity:
        low, high = cubature.boxes.low[:, axis], cubature.boxes.high[:, axis]
        edges = np.unique(np.concatenate([low, high]))
        if cubature.values.ndim == 2:
            return cls(edges, cubature.values[np.argsort(low)])
        # Add up the boxes that share an interval, then spread each interval over those inside it.
        spans, span_of_box = np.unique(
            edges.searchsorted(low) * len(edges) + edges.searchsorted(high), return_inverse=True
        )
        profiles = np.zeros((len(spans), panel.ORDER))
        np.add.at(profiles, span_of_box, np.moveaxis(cubature.values, axis + 1, 1) @ panel.WEIGHTS)
        first, last = np.divmod(spans, len(edges))
        span = np.repeat(np.arange(len(spans)), last - first)
        cell = np.arange(len(span)) - (np.cumsum(last - first) - last)[span]
        start, end = edges[first][span, None], edges[last][span, None]
        weights = panel.value_weights(
            panel.position(panel.nodes_between(edges[cell], edges[cell + 1]), start, end)
        )
        share = np.diff(edges)[cell, None] / (end - start)
        values = np.zeros((len(edges) - 1, panel.ORDER))
        np.add.at(values, cell, np.einsum("pij,pj->pi", weights, profiles[span]) * share)
        return cls(edges, values)

    def _locate(self, x: Array) -> tuple[Array, Array]:
        cell = np.clip(self.edges.searchsorted(x, side="right") - 1, 0, len(self.values) - 1)
        return cell, panel.position(x, self.edges[cell], self.edges[cell + 1])

    def cdf(self, x: Array) -> Array:
        cell, t = self._locate(x)
        inside = (panel.integral_weights(t) * self.values[cell]).sum(axis=-1)
        return np.asarray(self.cumulative[cell] + np.clip(inside, 0, self.masses[cell]))

    def density(self, x: Array) -> Array:
        cell, t = self._locate(x)
        density = (panel.value_weights(t) * self.values[cell]).sum(axis=-1) * 2 / np.diff(self.edges)[cell]
        return np.where((x < self.edges[0]) | (x > self.edges[-1]), 0, np.maximum(density, 0))

    def quantile(self, p: Array) -> Array:
        cell = np.clip(self.cumulative.searchsorted(p) - 1, 0, len(self.values) - 1)
        low, high = self.edges[cell], self.edges[cell + 1]
        columns = np.arange(len(p))
        for _ in range(_ROUNDS):
            trials = np.linspace(low, high, _PARTS + 1)
            below = np.clip((self.cdf(trials) < p).sum(axis=0) - 1, 0, _PARTS - 1)
            low, high = trials[below, columns], trials[below + 1, columns]
        return np.asarray((low + high) / 2)
