"""Adaptive rejection Metropolis sampling (Gilks, Best and Tan, 1995).

Each update builds a hull of secants afresh, and rejects under it until a point is accepted. The hull may dip
below a density that is not log-concave, and a Metropolis step makes up for that.
"""

from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.state import Shared
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import Counts, Transition
from sampler_cli.methods.conditional.coordinates import Coordinates
from sampler_cli.numerics.hull import SecantHull

# The first hull's abscissae: even over the bulk, and reaching into the tails.
_QUANTILES = np.array([0.01, 0.05, 0.15, 0.27, 0.39, 0.5, 0.61, 0.73, 0.85, 0.95, 0.99])
_OUTER_DIVISOR = 3  # one more lies a third of their span beyond each end
_SEPARATION = 1e-3  # of their span, so that no two are equal
_MOST_ROUNDS = 40  # of rejection; a chain that is still rejecting then stays where it is
# Each window moves the abscissae only part of the way, to average out the noise.
_OLD_WEIGHT = 0.8
_NEW_WEIGHT = 0.2


class ArmsState(Counts):
    abscissae: Shared


def _abscissae(values: Array) -> Array:
    """Return quantiles of each element's unconstrained values, and a point further out on each side."""
    inner = np.quantile(values, _QUANTILES, axis=1).T
    span = inner[:, -1:] - inner[:, :1]
    span = np.where(span > 0, span, 1)
    inner += _SEPARATION * span * (_QUANTILES - 0.5)
    return np.hstack([inner[:, :1] - span / _OUTER_DIVISOR, inner, inner[:, -1:] + span / _OUTER_DIVISOR])


class ArmsUpdate(Transition[ArmsState]):
    """The first points of a hull must not depend on the current value. They are learnt in burn-in."""

    state_type = ArmsState
    adapts = True
    effort = 30

    def __init__(self, coordinates: Coordinates, probes: Array) -> None:
        self.coordinates = coordinates
        self._first = _abscissae(coordinates.unconstrained(probes))

    def start(self, position: Array) -> ArmsState:
        return ArmsState.starting(abscissae=self._first)

    def step(self, state: ArmsState, position: Array, streams: Streams) -> tuple[ArmsState, Array]:
        density = self.coordinates.given(position)
        x = self.coordinates.unconstrained(position)
        shape = x.shape
        first = state.abscissae
        points = np.concatenate([np.repeat(first[:, :, None], shape[1], axis=2), x[:, None]], axis=1)
        # From here on, each element of each chain is a column.
        points, log_densities = (
            each.swapaxes(0, 1).reshape(-1, x.size) for each in (points, density(points))
        )
        x, current = points[-1], log_densities[-1]
        points, log_densities = points[:-1], log_densities[:-1]
        result = x
        pending = np.ones(len(x), bool)
        evaluations = log_densities.size + len(x)
        accepted = 0
        for _ in range(_MOST_ROUNDS):
            hull = SecantHull(points, log_densities)
            trial, log_envelope = hull.draw(*streams.moves.random((2, len(x))))
            log_density = density(trial.reshape(shape)).ravel()
            evaluations += int(np.count_nonzero(pending))
            log_u = -streams.acceptance.standard_exponential((2, len(x)))
            passed = pending & (log_u[0] < log_density - log_envelope)
            moves = passed & (
                log_u[1] < np.maximum(log_density - log_envelope, 0) - np.maximum(current - hull.at(x), 0)
            )
            result = np.where(moves, trial, result)
            pending ^= passed
            accepted += int(np.count_nonzero(moves))
            if not pending.any():
                break
            points, log_densities = np.vstack([points, trial]), np.vstack([log_densities, log_density])
            order = points.argsort(axis=0), np.arange(len(x))
            points, log_densities = points[order], log_densities[order]
        state = state.counted(shape[1], accepted / shape[0], evaluations // shape[0])
        moved = self.coordinates.moved(position, result.reshape(shape))
        # A transform and its inverse may change the last digit of an element that stayed.
        if self.coordinates.variable.constraint.has_volume:
            rows = self.coordinates.rows
            moved[rows] = np.where((result == x).reshape(shape), position[rows], moved[rows])
        return state, moved

    def adapt(self, state: ArmsState, points: Array, streams: Streams, progress: float) -> ArmsState:
        seen = _abscissae(self.coordinates.unconstrained(points.reshape(len(points), -1)))
        return replace(state, abscissae=_OLD_WEIGHT * state.abscissae + _NEW_WEIGHT * seen)
