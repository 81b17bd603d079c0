"""A table whose rows are to be resampled. Its variables are whatever a method measures on them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.sections import validated
from sampler_cli.data import loading
from sampler_cli.data.by_name import IN_THE_CONFIG
from sampler_cli.data.columns import Column, plain_values
from sampler_cli.data.keys import ColumnKeys
from sampler_cli.data.labels import with_labels_checked
from sampler_cli.distributions.constraints import Integers
from sampler_cli.errors import InvalidInput, at, listed, suggest
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node, States
from sampler_cli.formula.levels import labelled
from sampler_cli.formula.ops import placeholder, text_node
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tree import Name, Syntax
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.targets.base import Target, Variable


class TableSpec(ColumnKeys):
    table: Any


class TableTarget(Target):
    description = "a table"
    has_all_moments = True

    figures = figures_of_draws = ()  # only its methods have any

    def __init__(self, written: Any, constants: Scope, inputs: Inputs) -> None:
        self._warnings: list[str] = []
        spec = validated(TableSpec, written, constants)
        found = loading.columns_of("table", spec, inputs, self._warnings)
        lengths = Counter(column.shape for column in found if len(column.shape) == 1)
        shape = max(lengths, key=lambda shape: (lengths[shape], shape), default=None)
        self.all_columns = [column for column in found if column.shape == shape]
        # A file may hold more than the table, so the rest is refused only if it is used.
        self._unusable = {
            column.name: replace(column, problem=column.problem or _misfit(column))
            for column in found
            if column.problem or column.shape != shape
        }
        self.columns = {each.name: each for each in self.all_columns if each.name and not each.problem}
        with at("table"):
            for column in self._unusable.values():
                if column.origin == IN_THE_CONFIG or not self.columns:
                    raise InvalidInput(str(column.problem))
            if not self.columns:
                raise InvalidInput(
                    "The table is empty. Give a CSV file, or columns by name, as in {y: [2, 4, 6]}."
                )
            if shared := [name for name in self.columns if name in constants]:
                raise InvalidInput(f"'{shared[0]}' is both a constant and a column. Rename one.")
        self.length = len(self.all_columns[0].cells)
        self._lay_out([Variable("row", (), Integers())], constants)

    def _lay_out(self, variables: Sequence[Variable], constants: Scope) -> None:
        super().__init__(variables, constants)
        self.warnings = list(self._warnings)

    def measuring(self, variables: Sequence[Variable]) -> TableTarget:
        """Returns a copy whose variables are these statistics."""
        target = copy(self)
        target._lay_out(variables, self.constants)
        return target

    def with_columns_matched(
        self,
        columns: Iterable[str | None],
        formulas: Iterable[str | None],
        grouping: Iterable[str | None] = (),
    ) -> TableTarget:
        """Returns a copy whose columns are spelt as the method's parameters and formulas spell them.

        `grouping` names the columns that define groups, and `columns` those that are used otherwise.
        """
        groups = list(filter(None, grouping))
        trees: list[Syntax] = [Name(name) for name in filter(None, columns)]
        for text in filter(None, formulas):
            with suppress(InvalidInput):  # the method will report it, with its place
                trees.append(parse(text))
        names = [*groups, *(name for tree in trees for name in names_in(tree))]
        wanted = [name for name in names if name not in self.constants]
        for name, column in loading.renamed_to_match(self._unusable, wanted, []).items():
            if name in wanted and name not in self.columns:
                raise InvalidInput(str(column.problem), ("target", "table"))
        target = copy(self)
        target._warnings = list(self._warnings)
        matched = loading.renamed_to_match(self.columns, wanted, target._warnings)
        target.columns = with_labels_checked(matched, trees, groups, target._warnings)
        target.warnings = list(target._warnings)
        return target

    def column(self, name: str) -> Column:
        if name not in self.columns:
            raise InvalidInput(f"The table has no column '{name}'. {suggest(name, self.columns)}")
        return self.columns[name]

    def complete_rows(self, names: Iterable[str]) -> tuple[Array, list[str]]:
        """Returns the rows with no missing value in these columns, and a warning if any are dropped."""
        incomplete = [self.columns[name] for name in dict.fromkeys(names) if self.columns[name].missing.any()]
        missing = np.any([np.zeros(self.length, bool), *(column.missing for column in incomplete)], axis=0)
        if self.length - missing.sum() < 2:
            raise InvalidInput(
                "Fewer than two rows have all the cells that are needed. Add rows, or fill them in."
            )
        warnings = []
        if incomplete:
            warnings.append(
                f"{missing.sum():,} of the {self.length:,} rows are left out, for a missing"
                f" {listed(column.name for column in incomplete)}. The first is at"
                f" {incomplete[0].place(int(missing.argmax()))}."
            )
        return np.flatnonzero(~missing), warnings

    def formula_inputs(self, names: Sequence[str], size: int) -> tuple[list[Node], dict[str, Node]]:
        """Returns an input node for `size` rows of each column, and the scope that a formula sees."""
        inputs = [placeholder((size,)) for _ in names]
        scope = dict(self.constants)
        for name, node in zip(names, inputs, strict=True):
            column = self.columns[name]
            if column.numbers is None:
                labels = column.groups[0]
                problem = (
                    f"{column.why_not_numbers()} Correct it, or compare it, as in {name} == '{labels[0]}'."
                )
                scope[name] = labelled(text_node(problem, None, (size,)), states=States(labels, node))
            elif (boolean_labels := _boolean_labels(column)) is not None:
                scope[name] = labelled(node > 0, states=States(boolean_labels, node))
            else:
                scope[name] = node
        return inputs, scope

    def possible_states(self, count: int, rng: np.random.Generator) -> Array:
        return rng.standard_normal((self.dimension, count))


def _misfit(column: Column) -> str:
    return (
        f"'{column.name}' is not a list as long as every other column. Give each a value per row, and put"
        " single numbers under `constants`."
    )


def _boolean_labels(column: Column) -> tuple[str, ...] | None:
    """Returns a boolean column's words for 0 and 1, or None for any other column."""
    first = column.cells[int(column.missing.argmin())]
    if (value := plain_values([first])) is None or value.dtype != bool:
        return None
    return ("no", "yes") if first.casefold() in ("yes", "no") else ("false", "true")
