"""The user's statistics, as functions of a choice of rows."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, at
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import build, check_new_name
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import as_number
from sampler_cli.formula.passes.undefined import with_nan_propagated
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.targets.base import Variable
from sampler_cli.targets.table import TableTarget

_DEFAULT_NAME = "statistic"  # the name of a statistic that the user did not name
BATCH_CELLS = 1 << 17  # resampled values in one call: 1 MB a column, small enough to stay in cache


class Graph(NamedTuple):
    """The statistics' graph and program for one number of rows."""

    inputs: list[Node]
    outputs: list[Node]
    program: Program


class Statistics:
    def __init__(
        self, table: TableTarget, written: str | Mapping[str, str], also_needed: Sequence[str] = ()
    ) -> None:
        self.table = table
        self._keys = {_DEFAULT_NAME: ()} if isinstance(written, str) else {name: (name,) for name in written}
        self._trees = {}
        with at("params", "statistic"):
            for name, key in self._keys.items():
                with at(*key):
                    check_new_name(name, table.constants)
                    self._trees[name] = parse(written if isinstance(written, str) else written[name])
            mentioned = {name for tree in self._trees.values() for name in names_in(tree)}
            self.columns = [name for name in table.columns if name in mentioned]
            self.graph = lru_cache(256)(self._graph)
            self.variables = self._variables()
        self.count = sum(variable.size for variable in self.variables)
        self.rows, self.warnings = table.complete_rows([*self.columns, *also_needed])
        self.values = [table.columns[name].values[self.rows] for name in self.columns]

    def _nodes(self, size: int, columns: Sequence[str]) -> tuple[list[Node], list[Node]]:
        inputs, scope = self.table.formula_inputs(columns, size)
        outputs = []
        for name, tree in self._trees.items():
            with at(*self._keys[name]):
                outputs.append(as_number(build(tree, scope)))
            scope.setdefault(name, outputs[-1])
        return inputs, outputs

    def _graph(self, size: int) -> Graph:
        inputs, outputs = self._nodes(size, self.columns)
        return Graph(inputs, outputs, Program(inputs, [with_nan_propagated(vectors.concatenate(outputs))]))

    def _variables(self) -> list[Variable]:
        try:
            nodes = self.graph(self.table.length).outputs
        except InvalidInput:
            self._nodes(self.table.length, list(self.table.columns))  # its message can offer any column
            raise
        for (name, key), node, other in zip(
            self._keys.items(), nodes, self.graph(self.table.length + 1).outputs, strict=True
        ):
            if node.value is not None:
                raise InvalidInput(
                    f"'{name}' does not depend on the table's values. Use a column, as in mean(y).", key
                )
            if node.shape != other.shape or len(node.shape) > 1:
                raise InvalidInput(
                    "A statistic is one number for the whole table. Reduce it, as in mean(y).", key
                )
        return [Variable(name, node.shape) for name, node in zip(self._keys, nodes, strict=True)]

    def names_where(self, holds: Callable[[Node], bool]) -> list[str]:
        outputs = self.graph(len(self.rows)).outputs
        return [name for name, node in zip(self._keys, outputs, strict=True) if holds(node)]

    def of(self, chosen: Array) -> Array:
        """Evaluates the statistics on row indices shaped (resamples, rows).

        Each resample is contiguous in memory, so its sums round the same way in any batch.
        """
        try:
            program = self.graph(chosen.shape[1]).program
        except InvalidInput:  # too few rows for it
            return np.full((self.count, len(chosen)), np.nan)
        return program(*(values.take(chosen).T for values in self.values))

    def of_each(self, choices: Sequence[Array]) -> Array:
        """Evaluates the statistics on resamples that may differ in size."""
        sizes = np.array([len(choice) for choice in choices])
        found = np.empty((self.count, len(choices)))
        for size in np.unique(sizes):
            alike = np.flatnonzero(sizes == size)
            found[:, alike] = self.of(np.array([choices[position] for position in alike.tolist()]))
        return found
