"""`replicate(y)`: a fresh data set from each draw."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Sampler
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node
from sampler_cli.formula.levels import state_node
from sampler_cli.formula.ops import constant, function_node
from sampler_cli.formula.syntax.tree import Name, Syntax
from sampler_cli.models import gaps
from sampler_cli.models.parts import Factor, Model
from sampler_cli.models.transformed import inverted_on_fitted_rows, response_column

_NUMBERS_AT_ONCE = 1 << 21


def drawn(sampler: Sampler, rng: np.random.Generator, points: Array, shape: Shape) -> Array:
    """A draw at each point, with NaN where a parameter is out of NumPy's range."""
    try:
        return np.asarray(sampler(rng, points), float)
    except ValueError:
        if points.shape[1] == 1:
            return np.full((*shape, 1), np.nan)
        return np.concatenate(
            [drawn(sampler, rng, half, shape) for half in np.array_split(points, 2, axis=1)], -1
        )


@dataclass(frozen=True, eq=False)
class _Replicates:
    """Draws for a batch of points. The points seed them, so every use sees the same data set."""

    distribution: Distribution
    point: Node
    shape: Shape
    block: int
    stream: int

    @cached_property
    def _sampler(self) -> Sampler:
        return self.distribution.sampler(self.point, self.shape)

    def __call__(self, points: Array, number: int = 0) -> Array:
        rng = np.random.default_rng([self.stream, number, zlib.crc32(np.ascontiguousarray(points).tobytes())])
        return drawn(self._sampler, rng, points, self.shape)


class Replicator:
    def __init__(self, model: Model, columns: Mapping[str, Column], point: Node) -> None:
        self._model = model
        self._columns = columns
        self._point = point
        self._scope = model.bound
        self._made: dict[str, Node] = {}

    @property
    def function(self) -> Node:
        return function_node(
            self._call, "Give replicate an observed column, as in replicate(y).", takes_names=True
        )

    def _call(self, *arguments: Syntax) -> Node:
        by_name: dict[str | None, list[Factor]] = {}
        for factor in self._model.responses:
            by_name.setdefault(response_column(factor.statement.left, self._columns), []).append(factor)
        if len(arguments) != 1 or not isinstance(column := arguments[0], Name) or column.name not in by_name:
            observed = listed(filter(None, by_name)) or "none here"
            raise InvalidInput(f"replicate takes the name of one observed column: {observed}.")
        if column.name not in self._made:
            self._made[column.name] = self._of_column(column.name, by_name[column.name])
        return self._made[column.name]

    def _of_column(self, name: str, factors: Sequence[Factor]) -> Node:
        column = self._columns[name]
        whole, is_covered = constant(np.zeros(column.shape)), np.zeros(len(column.cells), int)
        for factor in factors:
            if name in self._model.reads_of(factor):
                raise InvalidInput(
                    f"In `{factor.statement.text}`, {name} depends on its own observed values, so a"
                    " replicate would be no fresh data set. The predictive figure shows its predictions one"
                    " step ahead."
                )
            cells, value = self._on_its_own_scale(name, factor)
            is_covered[cells] += 1
            is_whole = cells.shape == column.shape and (np.diff(cells.ravel()) == 1).all()
            whole = value if is_whole else gaps.filled(whole, cells.ravel(), value)
        if (is_covered != 1).any():
            raise InvalidInput(
                f"replicate({name}) needs exactly one ~ for each row of {name}. Use `rows` to leave some out."
            )
        if (levels := factors[0].categories) is None:
            return whole
        return state_node(f"replicate({name})", levels.names, whole, levels.numbers)

    def _on_its_own_scale(self, name: str, factor: Factor) -> tuple[Array, Node]:
        """The cells that a statement covers, and their replicates in the column's units."""
        assert factor.distribution is not None and factor.value is not None
        size = sum(each.value.size for each in self._model.responses if each.value)
        stream = [each is factor for each in self._model.responses].index(True)
        replicates = _Replicates(
            factor.distribution, self._point, factor.value.shape, max(_NUMBERS_AT_ONCE // size, 1), stream
        )
        value = ops.simulated(self._point, parameters=replicates)
        found = inverted_on_fitted_rows(factor.statement.left, self._columns[name], value, self._scope)
        if found is None or not factor.distribution.is_proper:
            raise InvalidInput(
                f"{name} cannot be drawn from `{factor.statement.text}`. Put the column itself on the left."
            )
        return found
