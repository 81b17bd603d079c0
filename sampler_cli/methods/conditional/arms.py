"""Adaptive rejection Metropolis sampling (Gilks, Best and Tan, 1995).

Each update builds a hull of secants afresh, and rejects under it until a point is accepted. The hull may dip
below a density that is not log-concave, and a Metropolis step makes up for that.
"""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.methods.base import State, Streams
from sampler_cli.methods.chains.base import Stepping, counted
from sampler_cli.methods.conditional.coordinates import Coordinates
from sampler_cli.numerics.hull import SecantHull

_QUANTILES = np.array([0.01, 0.05, 0.15, 0.27, 0.39, 0.5, 0.61, 0.73, 0.85, 0.95, 0.99])
_MOST_ROUNDS = 40


def _abscissae(free: Array) -> Array:
    """For each element: quantiles of its values, and a point further out on each side."""
    inner = np.quantile(free, _QUANTILES, axis=1).T
    span = inner[:, -1:] - inner[:, :1]
    span = np.where(span > 0, span, 1)
    inner += 1e-3 * span * (_QUANTILES - 0.5)  # so that no two are equal
    return np.hstack([inner[:, :1] - span / 3, inner, inner[:, -1:] + span / 3])


class ArmsUpdate(Stepping):
    """The first points of a hull must not depend on the current value. They are learnt in burn-in."""

    adapts = True
    effort = 30

    def __init__(self, coordinates: Coordinates, probes: Array) -> None:
        self.coordinates = coordinates
        self._first = _abscissae(coordinates.unconstrained(probes))

    def start(self, position: Array) -> State:
        return super().start(position) | {"abscissae": self._first}

    def step(self, state: State, position: Array, streams: Streams) -> tuple[State, Array]:
        density, x = self.coordinates.given(position), self.coordinates.unconstrained(position)
        shape, first = x.shape, state["abscissae"]
        points = np.concatenate([np.repeat(first[:, :, None], shape[1], axis=2), x[:, None]], axis=1)
        # From here on, each element of each chain is a column.
        points, heights = (each.swapaxes(0, 1).reshape(-1, x.size) for each in (points, density(points)))
        x, current, points, heights = points[-1], heights[-1], points[:-1], heights[:-1]
        result, pending = x, np.ones(len(x), bool)
        evaluations, accepted = heights.size + len(x), 0
        for _ in range(_MOST_ROUNDS):
            hull = SecantHull(points, heights)
            trial, ceiling = hull.draw(*streams.moves.random((2, len(x))))
            height = density(trial.reshape(shape)).ravel()
            evaluations += int(np.count_nonzero(pending))
            log_u = -streams.verdicts.standard_exponential((2, len(x)))
            passed = pending & (log_u[0] < height - ceiling)
            moves = passed & (
                log_u[1] < np.maximum(height - ceiling, 0) - np.maximum(current - hull.at(x), 0)
            )
            result, pending = np.where(moves, trial, result), pending ^ passed
            accepted += int(np.count_nonzero(moves))
            if not pending.any():
                break
            points, heights = np.vstack([points, trial]), np.vstack([heights, height])
            order = points.argsort(axis=0), np.arange(len(x))
            points, heights = points[order], heights[order]
        state = counted(state, shape[1], accepted / shape[0], evaluations // shape[0])
        moved = self.coordinates.moved(position, result.reshape(shape))
        if self.coordinates.variable.constraint.has_volume:  # there and back may change the last digit
            rows = self.coordinates.rows
            moved[rows] = np.where((result == x).reshape(shape), position[rows], moved[rows])
        return state, moved

    def adapt(self, state: State, points: Array, streams: Streams, progress: float) -> State:
        seen = _abscissae(self.coordinates.unconstrained(points.reshape(len(points), -1)))
        return state | {"abscissae": 0.8 * state["abscissae"] + 0.2 * seen}
