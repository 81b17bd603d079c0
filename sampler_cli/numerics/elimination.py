"""Variable elimination on a product of tables: its total, its marginals, and exact draws."""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate, combinations
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

Scope = tuple[int, ...]
_MOST_NEIGHBOURS = 30  # a clique of more has over 2^30 cells, so its cost is not worth computing


class Factor(NamedTuple):
    over: Scope
    logs: Array  # an axis for each variable

    def given(self, fixed: Mapping[int, int]) -> Factor:
        key = tuple(fixed.get(variable, slice(None)) for variable in self.over)
        return Factor(tuple(variable for variable in self.over if variable not in fixed), self.logs[key])


def neighbours_in(variables: Iterable[int], scopes: Iterable[Scope]) -> dict[int, set[int]]:
    neighbours: dict[int, set[int]] = {variable: set() for variable in variables}
    for scope in scopes:
        for variable in scope:
            neighbours[variable].update(other for other in scope if other != variable)
    return neighbours


def plan(
    variables: Iterable[int], scopes: Sequence[Scope], sizes: Sequence[int], most_cells: float
) -> Elimination | None:
    """Orders the elimination by the weighted min-fill heuristic.

    Returns None if the tables grow too large.
    """
    neighbours = neighbours_in(variables, scopes)

    def cost(variable: int) -> tuple[float, float]:
        near = neighbours[variable]
        if len(near) > _MOST_NEIGHBOURS:
            return math.inf, math.inf
        fill_in = sum(sizes[a] * sizes[b] for a, b in combinations(near, 2) if b not in neighbours[a])
        return fill_in, sizes[variable] * math.prod(sizes[other] for other in near)

    queue = sorted((cost(variable), variable) for variable in neighbours)
    cliques: dict[int, set[int]] = {}
    while queue:
        queued, variable = heapq.heappop(queue)
        if variable in cliques:
            continue
        if (current := cost(variable)) > queued:
            heapq.heappush(queue, (current, variable))
            continue
        if (most_cells := most_cells - current[1]) < 0:
            return None
        near = cliques[variable] = neighbours.pop(variable)
        for other in near:
            neighbours[other] |= near
            neighbours[other] -= {variable, other}
        for other in near:
            heapq.heappush(queue, (cost(other), other))
    return Elimination(cliques, scopes, sizes)


class Elimination:
    """An elimination order. Every table keeps its axes in that order, with a batch axis last."""

    def __init__(
        self, cliques: Mapping[int, set[int]], scopes: Sequence[Scope], sizes: Sequence[int]
    ) -> None:
        self._sizes = sizes
        self._step_of = {variable: step for step, variable in enumerate(cliques)}
        self.cliques = [
            (variable, *sorted(near, key=self._step_of.__getitem__)) for variable, near in cliques.items()
        ]
        self.cells = sum(math.prod(sizes[variable] for variable in clique) for clique in self.cliques)
        self._axes = [
            (*np.argsort([self._step_of[v] for v in scope]).tolist(), len(scope)) for scope in scopes
        ]
        self._factor_buckets = [self._bucket(scope) for scope in scopes]
        self._message_buckets = [self._bucket(clique[1:]) for clique in self.cliques]

    def _bucket(self, scope: Scope) -> tuple[int, tuple[int, ...]]:
        """Returns the step that consumes a table over these variables, and the shape it takes there."""
        step = min((self._step_of[variable] for variable in scope), default=-1)
        clique = self.cliques[step] if scope else ()
        return step, (*(self._sizes[variable] if variable in scope else 1 for variable in clique), -1)

    def forward(self, tables: Sequence[Array]) -> tuple[list[Array], Array]:
        """Returns each variable's weights given those eliminated later, and the log normalising constant."""
        buckets: list[list[Array]] = [[] for _ in range(len(self.cliques) + 1)]
        for table, axes, (step, shape) in zip(tables, self._axes, self._factor_buckets, strict=True):
            buckets[step].append(table.transpose(axes).reshape(shape))
        weights = []
        for clique, bucket, (step, shape) in zip(self.cliques, buckets, self._message_buckets, strict=False):
            logs = sum(bucket[1:], bucket[0]) if bucket else np.zeros((self._sizes[clique[0]], 1))
            bucket.clear()
            top = np.maximum(logs.max(axis=0), -1e300)
            weights.append(np.exp(logs - top))
            buckets[step].append((np.log(weights[-1].sum(axis=0)) + top).reshape(shape))
        return weights, sum(buckets[-1], np.zeros(1))

    def draw(self, weights: Sequence[Array], states: Array, rng: np.random.Generator) -> None:
        """Draws exactly by backward sampling, into `states`, which has a column for each draw."""
        columns = np.arange(states.shape[1])
        uniforms = rng.random((len(columns), len(weights))).T
        for (variable, *later), table, u in zip(self.cliques[::-1], weights[::-1], uniforms, strict=True):
            key = (*(states[other] for other in later), columns if table.shape[-1] > 1 else 0)
            cells = np.ravel_multi_index(key, table.shape[1:])
            cumulative = list(accumulate(row.take(cells) for row in table.reshape(len(table), -1)))
            threshold = u * cumulative.pop()
            states[variable] = sum(bound <= threshold for bound in cumulative)

    def marginals(self, weights: Sequence[Array]) -> Marginals:
        """Computes each clique's joint distribution from the weights of a batch of one."""
        joints: dict[int, Array] = {}
        found = Marginals(self, joints)
        for step in reversed(range(len(weights))):
            table = weights[step][..., 0]
            joints[step] = table / np.maximum(table.sum(axis=0), 1e-300) * found.of(self.cliques[step][1:])
        return found

    def step_of(self, scope: Scope) -> int:
        return self._bucket(scope)[0]


class Marginals(NamedTuple):
    elimination: Elimination
    joints: Mapping[int, Array]  # of each step's clique

    def of(self, scope: Scope) -> Array:
        """Returns the marginal distribution of one variable, or of several that share a factor."""
        if not scope:
            return np.ones(())
        step = self.elimination.step_of(scope)
        clique = self.elimination.cliques[step]
        return np.asarray(np.einsum(self.joints[step], range(len(clique)), [clique.index(v) for v in scope]))
