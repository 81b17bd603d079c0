"""Exact properties of a finite Markov chain. Entry (i, j) is the probability of moving from i to j."""

import math
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array

_CONVERGED = 1e-6  # the total variation at which the curve of distances ends
_FEWEST_POINTS = 12  # on that curve, so that a fast chain still has one to plot
_MOST_POINTS = 1500  # on that curve; the stride grows, so they reach far
_MOST_PERIODIC_POINTS = 60  # a periodic chain only repeats itself
# A slow chain is followed in ever longer strides.
_POINTS_PER_STRIDE = 100
_STRIDE_GROWTH = 4


class ChainStructure:
    def __init__(self, matrix: Array) -> None:
        from scipy.sparse.csgraph import connected_components

        self.matrix = matrix
        membership = connected_components(matrix > 0, connection="strong")[1]
        # Communicating classes, in the order of their first states.
        self.classes = [np.flatnonzero(membership == label) for label in dict.fromkeys(membership.tolist())]
        self.closed = [
            states for states in self.classes if not np.delete(matrix[states], states, axis=1).any()
        ]
        self.recurrent = np.sort(np.concatenate(self.closed))
        self.transient = np.setdiff1d(np.arange(len(matrix)), self.recurrent)

    def _within(self, states: Array) -> Array:
        return self.matrix[states][:, states]

    @cached_property
    def periods(self) -> list[int]:
        """The period of each closed class: the greatest common divisor of the lengths of its cycles."""
        from scipy.sparse.csgraph import shortest_path

        periods = []
        for states in self.closed:
            edges = self._within(states) > 0
            depth = shortest_path(edges, unweighted=True, indices=0).astype(int)
            start, end = np.nonzero(edges)
            periods.append(int(np.gcd.reduce(depth[start] + 1 - depth[end])))
        return periods

    @property
    def period(self) -> int:
        return math.lcm(*self.periods)

    @cached_property
    def stationary(self) -> Array:
        """One row for each closed class. Every stationary distribution is a mixture of these."""
        rows = np.zeros((len(self.closed), len(self.matrix)))
        for row, states in zip(rows, self.closed, strict=True):
            row[states] = _stationary_of_class(self._within(states))
        return rows

    @property
    def is_reversible(self) -> bool:
        """Whether detailed balance holds under the stationary distributions."""
        flows = self.stationary.sum(axis=0)[:, None] * self.matrix
        return bool(np.allclose(flows, flows.T, rtol=1e-8, atol=1e-300))

    @cached_property
    def spectral_gap(self) -> float:
        """One minus the second largest modulus of an eigenvalue."""
        if len(self.closed) > 1 or self.period > 1:
            return 0.0
        sizes = np.sort(np.abs(np.linalg.eigvals(self.matrix)))
        return max(1 - float(sizes[-2]), 0.0) if len(sizes) > 1 else 1.0

    @cached_property
    def absorption(self) -> tuple[Array, Array]:
        """For each transient state, the mean time to absorption and the probability of each closed class."""
        moves = self.matrix - np.diag(np.diag(self.matrix))
        # The probability of leaving a state is summed, since 1 - P[i, i] would lose a small one.
        system = (np.diag(moves.sum(axis=1)) - moves)[np.ix_(self.transient, self.transient)]
        exits = [self.matrix[np.ix_(self.transient, states)].sum(axis=1) for states in self.closed]
        solution = np.linalg.solve(system, np.column_stack([np.ones(len(system)), *exits]))
        return solution[:, 0], np.clip(solution[:, 1:], 0, 1)

    def distances(self, starts: Array) -> tuple[Array, Array]:
        """Returns step counts and, for each start, the total variation distance from its limit at each."""
        ends = np.zeros((len(self.matrix), len(self.closed)))
        for column, states in enumerate(self.closed):
            ends[states, column] = 1
        ends[self.transient] = self.absorption[1]
        limits = ends[starts] @ self.stationary
        distributions = np.eye(len(self.matrix))[starts]
        steps = [0]
        distances = [np.abs(distributions - limits).sum(axis=1) / 2]
        stride, stride_matrix = 1, self.matrix
        floor = 1 - 1 / min(self.periods) if self.period > 1 else 0
        most = _MOST_PERIODIC_POINTS if self.period > 1 else _MOST_POINTS
        while len(steps) < _FEWEST_POINTS or (distances[-1].max() > floor + _CONVERGED and len(steps) < most):
            if len(steps) % _POINTS_PER_STRIDE == 0:
                stride *= _STRIDE_GROWTH
                stride_matrix = np.linalg.matrix_power(stride_matrix, _STRIDE_GROWTH)
            distributions = distributions @ stride_matrix
            steps.append(steps[-1] + stride)
            distances.append(np.abs(distributions - limits).sum(axis=1) / 2)
        return np.array(steps), np.transpose(distances)


def _stationary_of_class(matrix: Array) -> Array:
    """Solves by the state reduction of Grassmann, Taksar and Heyman (1985), which never subtracts."""
    reduced = matrix.copy()
    for last in range(len(matrix) - 1, 0, -1):
        reduced[:last, last] /= reduced[last, :last].sum()
        reduced[:last, :last] += np.outer(reduced[:last, last], reduced[last, :last])
    weights = np.ones(len(matrix))
    for state in range(1, len(matrix)):
        weights[state] = weights[:state] @ reduced[:state, state]
        weights[: state + 1] /= weights[: state + 1].sum()
    return weights
