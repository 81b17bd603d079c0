"""Updates that draw straight from a conditional distribution, and the check that it is the right one."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.distributions.base import Distribution
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import placeholder
from sampler_cli.formula.vectors import reshape
from sampler_cli.methods.base import Streams
from sampler_cli.methods.chains.transition import CountingTransition, Counts
from sampler_cli.methods.conditional.coordinates import Coordinates
from sampler_cli.targets.density import DensityTarget

_MARGIN = 1e-300  # keeps a draw off a bound at zero by more than a subnormal number
_LARGEST_DRAW = 1e150  # the square of a larger one could overflow
_ROUNDING_ALLOWANCE = 1e-5  # of the joint log density, whose differences lose digits when it is large


class Mismatch(NamedTuple):
    size: float  # the worst relative difference in log density; inf if the supports differ
    place: Array


class DistributionUpdate(CountingTransition):
    def __init__(self, target: DensityTarget, rows: Array, distribution: Distribution) -> None:
        self.target = target
        self._shape = rows.shape or (1,)
        self.rows = rows = rows.ravel()
        self.distribution = distribution
        self._draw = distribution.sampler(target.point, self._shape, in_loop=True)
        # A draw that rounds onto a bound, as a gamma's of small shape does, moves just inside.
        lower, upper = target.lower[rows, None], target.upper[rows, None]
        self._lower, self._upper = inside = lower, upper
        if not distribution.discrete:
            inside = np.nextafter(lower, np.inf) + _MARGIN, np.nextafter(upper, -np.inf)
        self._inside = np.clip(inside, -_LARGEST_DRAW, _LARGEST_DRAW)
        self._plainly_inside = float(self._inside[0].max()), float(self._inside[1].min())

    def _drawn(self, position: Array, rng: np.random.Generator) -> Array:
        """Draw from the conditional. The values are NaN where the parameters are invalid."""
        try:
            return self._draw(rng, position).reshape(len(self.rows), -1)
        except ValueError:
            return np.full((len(self.rows), position.shape[1]), np.nan)

    def _clipped(self, values: Array) -> Array:
        return np.asarray(np.minimum(np.maximum(values, self._inside[0]), self._inside[1]))

    def step(self, state: Counts, position: Array, streams: Streams) -> tuple[Counts, Array]:
        values = self._drawn(position, streams.moves)
        moved = position.copy()
        chains = position.shape[1]
        if self._plainly_inside[0] <= values.min() and values.max() <= self._plainly_inside[1]:
            moved[self.rows] = values
            return state.counted(chains, chains, chains), moved
        usable = (values >= self._lower) & (values <= self._upper) & (np.abs(values) < _LARGEST_DRAW)
        moved[self.rows] = np.where(usable, self._clipped(values), position[self.rows])
        return state.counted(chains, int(usable.all(axis=0).sum()), chains), moved

    def mismatch(self, points: Array) -> Mismatch:
        """Compare the conditional with the joint. Between two values their logarithms must change alike."""
        value = placeholder((len(self.rows),))
        rng = np.random.default_rng(0)
        claimed = Program(
            [self.target.point, value], [self.distribution.joint_log_density(reshape(value, self._shape))]
        )
        drawn = [self._drawn(points, rng) for _ in range(2)]
        drawn = [
            np.where((values == self._lower) | (values == self._upper), self._clipped(values), values)
            for values in drawn
        ]
        joint, own = np.empty((2, 3, points.shape[1]))
        for trial, values in enumerate([*drawn, np.roll(points[self.rows], 1, axis=1)]):
            moved = points.copy()
            moved[self.rows] = values
            joint[trial], own[trial] = self.target.program(moved), claimed(points, values)
        changes = joint[1:] - joint[0]
        sizes = np.abs(changes - (own[1:] - own[0])) / (
            1 + np.abs(changes) + _ROUNDING_ALLOWANCE * np.abs(joint[0])
        )
        sizes = np.where((joint[1:] == -np.inf) & (own[1:] == -np.inf), 0, sizes)
        worst = np.where(
            np.isfinite(joint[0]), np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).max(axis=0), np.inf
        )
        return Mismatch(float(worst.max()), points[:, worst.argmax()])


class Enumeration(CountingTransition):
    """Draws a finite variable by computing the probability of each of its values."""

    def __init__(self, coordinates: Coordinates) -> None:
        self.coordinates = coordinates
        lower, upper = coordinates.constraint.lower, coordinates.constraint.upper
        self.values = lower[:, None] + np.arange(int((upper - lower).max()) + 1)

    def step(self, state: Counts, position: Array, streams: Streams) -> tuple[Counts, Array]:
        chains = position.shape[1]
        log_densities = self.coordinates.given(position)(np.repeat(self.values[:, :, None], chains, axis=2))
        cumulative = np.exp(log_densities - log_densities.max(axis=1, keepdims=True))
        if cumulative.shape[1] == 2:  # NumPy's cumsum is slow along a short axis
            cumulative[:, 1] += cumulative[:, 0]
        else:
            cumulative = cumulative.cumsum(axis=1)
        chosen = (cumulative <= streams.moves.random((len(self.values), 1, chains)) * cumulative[:, -1:]).sum(
            axis=1
        )
        moved = position.copy()
        rows = self.coordinates.rows
        moved[rows] = np.where(cumulative[:, -1] > 0, self.values[:, :1] + chosen, position[rows])
        return state.counted(chains, chains, chains * self.values.shape[1]), moved
