"""Chromatic and block Gibbs updates on a product of tables.

Variables of one colour share no factor, so they are conditionally independent and are drawn at once.
"""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.numerics.elimination import Elimination, Factor, neighbours_in

_FEW_STATES = 8  # variables with more are updated separately, so that padding stays small


def colour_classes(variables: Iterable[int], neighbours: Mapping[int, set[int]]) -> list[list[int]]:
    """Colours the variables greedily, from the one with the most neighbours down."""
    colours: dict[int, int] = {}
    classes: dict[int, list[int]] = {}
    for variable in sorted(variables, key=lambda variable: -len(neighbours[variable])):
        taken = {colours.get(other) for other in neighbours[variable]}
        colours[variable] = next(colour for colour in count() if colour not in taken)
        classes.setdefault(colours[variable], []).append(variable)
    return list(classes.values())


def _strides(shape: Sequence[int]) -> Array:
    return np.cumprod([1, *shape[::-1]], dtype=np.intp)[-2::-1] if shape else np.zeros(0, np.intp)


class ColourUpdate:
    """Draws all variables of one colour from their full conditionals.

    One long table has a row for each variable, factor, and setting of that factor's other variables.
    """

    def __init__(
        self, variables: Sequence[int], touching: Mapping[int, list[Factor]], sizes: Sequence[int]
    ) -> None:
        self.variables = np.array(variables)
        widest = max(sizes[variable] for variable in variables)
        owns = [touching[v] or [Factor((v,), np.zeros(sizes[v]))] for v in variables]
        pairs = [(variable, factor) for variable, own in zip(variables, owns, strict=True) for factor in own]
        self._firsts = np.cumsum([0, *map(len, owns)])[:-1]
        arity = max(len(factor.over) for _, factor in pairs) - 1
        self._others, self._strides = np.zeros((2, arity, len(pairs)), np.intp)
        parts = []
        for column, (variable, factor) in enumerate(pairs):
            logs = np.moveaxis(factor.logs, factor.over.index(variable), -1)
            self._others[: logs.ndim - 1, column] = [other for other in factor.over if other != variable]
            self._strides[: logs.ndim - 1, column] = _strides(logs.shape[:-1])
            parts.append(np.full((logs.size // sizes[variable], widest), -np.inf))
            parts[-1][:, : sizes[variable]] = logs.reshape(-1, sizes[variable])
        self._offsets = np.cumsum([0, *map(len, parts)])[:-1, None]
        self._table = np.concatenate(parts)

    def __call__(self, states: Array, rng: np.random.Generator, power: float = 1.0) -> None:
        rows = np.einsum("ap,apc->pc", self._strides, states.take(self._others, 0)) + self._offsets
        logs = np.add.reduceat(self._table.take(rows, 0), self._firsts)
        # The Gumbel-max trick draws from the log weights without normalising them.
        negative_gumbels = np.log(rng.standard_exponential(logs.shape))
        states[self.variables] = (negative_gumbels - (logs if power == 1 else power * logs)).argmin(axis=2)


def factors_by_variable(factors: Sequence[Factor], count: int) -> dict[int, list[Factor]]:
    touching: dict[int, list[Factor]] = {variable: [] for variable in range(count)}
    for factor in factors:
        for variable in factor.over:
            touching[variable].append(factor)
    return touching


def colour_updates(
    variables: Iterable[int], factors: Sequence[Factor], sizes: Sequence[int]
) -> list[ColourUpdate]:
    neighbours = neighbours_in(range(len(sizes)), (factor.over for factor in factors))
    touching = factors_by_variable(factors, len(sizes))
    updates = []
    for members in colour_classes(variables, neighbours):
        # Rows are padded to the most states, so variables with many get their own update.
        for few in (True, False):
            if alike := [variable for variable in members if (sizes[variable] <= _FEW_STATES) == few]:
                updates.append(ColourUpdate(alike, touching, sizes))
    return updates


class BlockUpdate:
    """Draws several variables together, exactly, given the others."""

    def __init__(self, elimination: Elimination, factors: Sequence[Factor]) -> None:
        self._elimination = elimination
        self.cells = elimination.cells
        self.variables = np.array(sorted(clique[0] for clique in elimination.cliques))
        self._parts = []
        for factor in factors:
            is_inside = np.isin(factor.over, self.variables)
            logs = factor.logs.transpose(np.argsort(~is_inside, kind="stable"))
            inner, outer = logs.shape[: is_inside.sum()], logs.shape[is_inside.sum() :]
            self._parts.append((logs.reshape(*inner, -1), np.array(factor.over)[~is_inside], _strides(outer)))
        self.is_closed = not any(len(others) for _, others, _ in self._parts)  # no factor leaves the block
        self._fixed = self._weights(np.empty(0)) if self.is_closed else None

    def _weights(self, states: Array) -> list[Array]:
        tables = [
            logs.take(strides @ states.take(others, 0), -1) if len(others) else logs
            for logs, others, strides in self._parts
        ]
        return self._elimination.forward(tables)[0]

    def __call__(self, states: Array, rng: np.random.Generator) -> None:
        self._elimination.draw(self._fixed or self._weights(states), states, rng)
