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
_MOST_NEIGHBOURS = 30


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
    """Takes the variable that adds the fewest new links, each time. None if the tables grow too large."""
    neighbours = neighbours_in(variables, scopes)

    def cost(variable: int) -> tuple[float, float]:
        near = neighbours[variable]
        if len(near) > _MOST_NEIGHBOURS:
            return math.inf, math.inf
        links = sum(sizes[a] * sizes[b] for a, b in combinations(near, 2) if b not in neighbours[a])
        return links, sizes[variable] * math.prod(sizes[other] for other in near)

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
    """Every table keeps its axes in the order of elimination, with a batch axis last."""

    def __init__(
        self, cliques: Mapping[int, set[int]], scopes: Sequence[Scope], sizes: Sequence[int]
    ) -> None:
        self._sizes = sizes
        self._turn = {variable: turn for turn, variable in enumerate(cliques)}
        self.cliques = [
            (variable, *sorted(near, key=self._turn.__getitem__)) for variable, near in cliques.items()
        ]
        self.cells = sum(math.prod(sizes[variable] for variable in clique) for clique in self.cliques)
        self._axes = [(*np.argsort([self._turn[v] for v in scope]).tolist(), len(scope)) for scope in scopes]
        self._homes = [self._home(scope) for scope in scopes]
        self._onward = [self._home(clique[1:]) for clique in self.cliques]

    def _home(self, scope: Scope) -> tuple[int, tuple[int, ...]]:
        """The step that takes a table over these variables, and the shape that fits it in there."""
        turn = min((self._turn[variable] for variable in scope), default=-1)
        clique = self.cliques[turn] if scope else ()
        return turn, (*(self._sizes[variable] if variable in scope else 1 for variable in clique), -1)

    def forward(self, tables: Sequence[Array]) -> tuple[list[Array], Array]:
        """Each variable's weights given those after it, and the log of the total."""
        pools: list[list[Array]] = [[] for _ in range(len(self.cliques) + 1)]
        for table, axes, (turn, shape) in zip(tables, self._axes, self._homes, strict=True):
            pools[turn].append(table.transpose(axes).reshape(shape))
        weights = []
        for clique, pool, (turn, shape) in zip(self.cliques, pools, self._onward, strict=False):
            logs = sum(pool[1:], pool[0]) if pool else np.zeros((self._sizes[clique[0]], 1))
            pool.clear()
            top = np.maximum(logs.max(axis=0), -1e300)
            weights.append(np.exp(logs - top))
            pools[turn].append((np.log(weights[-1].sum(axis=0)) + top).reshape(shape))
        return weights, sum(pools[-1], np.zeros(1))

    def draw(self, weights: Sequence[Array], states: Array, rng: np.random.Generator) -> None:
        """Writes into the rows of `states`, which has a column for each draw."""
        columns = np.arange(states.shape[1])
        uniforms = rng.random((len(columns), len(weights))).T
        for (variable, *later), table, u in zip(self.cliques[::-1], weights[::-1], uniforms, strict=True):
            key = (*(states[other] for other in later), columns if table.shape[-1] > 1 else 0)
            cells = np.ravel_multi_index(key, table.shape[1:])
            cumulative = list(accumulate(row.take(cells) for row in table.reshape(len(table), -1)))
            level = u * cumulative.pop()
            states[variable] = sum(bound <= level for bound in cumulative)

    def marginals(self, weights: Sequence[Array]) -> Marginals:
        """For a batch of one."""
        joints: dict[int, Array] = {}
        found = Marginals(self, joints)
        for turn in reversed(range(len(weights))):
            table = weights[turn][..., 0]
            joints[turn] = table / np.maximum(table.sum(axis=0), 1e-300) * found.of(self.cliques[turn][1:])
        return found

    def turn_of(self, scope: Scope) -> int:
        return self._home(scope)[0]


class Marginals(NamedTuple):
    elimination: Elimination
    joints: Mapping[int, Array]  # of each step's clique

    def of(self, scope: Scope) -> Array:
        """Of one variable, or of any that share a factor."""
        if not scope:
            return np.ones(())
        turn = self.elimination.turn_of(scope)
        clique = self.elimination.cliques[turn]
        return np.asarray(np.einsum(self.joints[turn], range(len(clique)), [clique.index(v) for v in scope]))
