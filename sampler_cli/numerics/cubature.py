"""Adaptive integration of exp(log density) over boxes, in one or two dimensions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.numerics import panel
from sampler_cli.numerics.logspace import logsumexp
from sampler_cli.numerics.search import values_at

_EPSILON = float(np.finfo(float).eps)


class Boxes(NamedTuple):
    """Corners shaped (boxes, dimension)."""

    low: Array
    high: Array

    @property
    def nodes(self) -> Array:
        """Shaped (dimension, boxes, ORDER[, ORDER])."""
        lines = panel.nodes_between(self.low.T, self.high.T)
        if len(lines) == 1:
            return lines
        return np.stack(np.broadcast_arrays(lines[0][:, :, None], lines[1][:, None, :]))

    @property
    def log_jacobian(self) -> Array:
        return np.asarray(np.log((self.high - self.low) / 2).sum(axis=1))

    @property
    def divisible(self) -> Array:
        finest = np.maximum(8 * _EPSILON * np.maximum(np.abs(self.low), np.abs(self.high)), 1e-300)
        return np.asarray(self.high - self.low > finest)

    def select(self, chosen: Array) -> Boxes:
        return Boxes(self.low[chosen], self.high[chosen])

    def halved(self, axis: Array) -> Boxes:
        cut = np.arange(self.low.shape[1]) == axis[:, None]
        middle = self.low + (self.high - self.low) / 2
        return joined(
            Boxes(self.low, np.where(cut, middle, self.high)),
            Boxes(np.where(cut, middle, self.low), self.high),
        )


def joined(first: Boxes, second: Boxes) -> Boxes:
    return Boxes(np.concatenate([first.low, second.low]), np.concatenate([first.high, second.high]))


def grid_of_boxes(edges: list[Array]) -> Boxes:
    def corners(part: slice) -> Array:
        grids = np.meshgrid(*(axis[part] for axis in edges), indexing="ij")
        return np.stack(grids, -1).reshape(-1, len(edges))

    return Boxes(corners(slice(None, -1)), corners(slice(1, None)))


@dataclass(frozen=True)
class Cubature:
    boxes: Boxes
    logs: Array  # the log density at each box's nodes
    errors: Array  # each box's estimated error, as a fraction of the integral
    log_total: float

    @property
    def error(self) -> float:
        return float(self.errors.sum())

    @cached_property
    def values(self) -> Array:
        """The normalised density at the nodes, with each box mapped onto [-1, 1] along every axis."""
        offset = self.boxes.log_jacobian - self.log_total
        return np.asarray(np.exp(self.logs + offset.reshape(-1, *[1] * (self.logs.ndim - 1))))

    @cached_property
    def masses(self) -> Array:
        return self.values * _rule(self.logs.ndim - 1)


def _rule(dimension: int) -> Array:
    return panel.WEIGHTS if dimension == 1 else np.outer(panel.WEIGHTS, panel.WEIGHTS)


class _Assessment(NamedTuple):
    low: Array
    high: Array
    logs: Array
    log_mass: Array
    log_error: Array
    axis: Array  # where a split helps most
    improvable: Array


def integrate(log_density: BatchFunction, boxes: Boxes, tolerance: float, most_boxes: int) -> Cubature:
    """Splits boxes until none has an error above `tolerance` times the integral, or there are too many."""
    state = _assess(log_density, boxes)
    while True:
        log_total = float(logsumexp(state.log_mass))
        wanted = np.flatnonzero(state.improvable & (state.log_error > log_total + np.log(tolerance)))
        room = most_boxes - len(state.low)
        if not len(wanted) or room < most_boxes // 50:
            break
        if len(wanted) > room // 2:
            wanted = wanted[np.argsort(-state.log_error[wanted])[: room // 2]]
        halves = _assess(log_density, Boxes(state.low, state.high).select(wanted).halved(state.axis[wanted]))
        kept = np.ones(len(state.low), bool)
        kept[wanted] = False
        state = _Assessment(
            *(np.concatenate([old[kept], new]) for old, new in zip(state, halves, strict=True))
        )
    errors = np.exp(np.minimum(state.log_error - log_total, 0))
    return Cubature(Boxes(state.low, state.high), state.logs, errors, log_total)


def _assess(log_density: BatchFunction, boxes: Boxes) -> _Assessment:
    """Estimates each box's mass and error, and the axis along which to split it."""
    count, dimension = boxes.low.shape
    logs = values_at(log_density, boxes.nodes)
    logs[logs == np.inf] = -np.inf  # a node on a pole; its neighbours show the pole
    top = np.maximum(logs.reshape(count, -1).max(axis=1), -1e300)
    relative = logs - top.reshape(-1, *[1] * dimension)
    values = np.exp(relative)
    mass = values.reshape(count, -1) @ _rule(dimension).ravel()
    log_errors, rounding_errors = np.empty((2, count, dimension))
    for axis in range(dimension):
        lines, log_lines = (
            np.moveaxis(a, axis + 1, -1).reshape(count, -1, panel.ORDER) for a in (values, relative)
        )
        unresolved = np.abs(lines @ panel.TO_LEGENDRE[-2:].T).sum(axis=2).max(axis=1)
        hidden = _hidden_peak(log_lines)
        log_errors[:, axis] = np.where(hidden > 1, hidden, np.log(unresolved))
        # Rounding, of the log density and of the nodes themselves, is a floor that splitting cannot lower.
        coarseness = np.abs(boxes.high[:, axis]) / (boxes.high - boxes.low)[:, axis]
        rounding_errors[:, axis] = (
            4 * _EPSILON * (np.abs(top) + coarseness * np.ptp(lines, axis=2).max(axis=1))
        )
    useful = boxes.divisible & (log_errors > np.log(rounding_errors))
    offset = top + boxes.log_jacobian
    return _Assessment(
        *boxes,
        logs,
        offset + np.log(mass),
        offset + log_errors.max(axis=1),
        np.where(useful, log_errors, -np.inf).argmax(axis=1),
        np.asarray(useful.any(axis=1)),
    )


def _hidden_peak(logs: Array) -> Array:
    """Returns the highest vertex of a parabola through three neighbouring nodes' log densities.

    It reveals a narrow ridge that passes between the nodes.
    """
    t = panel.NODES
    secants = np.diff(logs) / np.diff(t)
    quadratic = np.diff(secants) / (t[2:] - t[:-2])
    linear = secants[..., :-1] + quadratic * np.diff(t)[:-1]
    shift = -linear / (2 * quadratic)
    between = (quadratic < 0) & (shift > -np.diff(t)[:-1]) & (shift < np.diff(t)[1:])
    # Beside a cliff, as exp(-1/x) has at zero, a parabola overshoots although the nodes go on rising.
    between[..., :-1] &= (secants[..., 1:-1] <= 0) | (secants[..., 2:] <= 0)
    between[..., 1:] &= (secants[..., 1:-1] >= 0) | (secants[..., :-2] >= 0)
    vertex = logs[..., 1:-1] + linear * shift / 2
    return np.asarray(np.where(between & np.isfinite(vertex), vertex, -np.inf).max(axis=(1, 2)))
