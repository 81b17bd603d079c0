"""The columns of `data`, as names in a formula or in a named distribution."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from sampler_cli.config.inputs import Inputs
from sampler_cli.data import loading
from sampler_cli.data.keys import DataKeys
from sampler_cli.data.labels import with_labels_checked
from sampler_cli.data.nodes import node_of
from sampler_cli.data.selection import selected
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import TableFault
from sampler_cli.formula.syntax.tree import Syntax
from sampler_cli.formula.syntax.walking import names_in


class Columns:
    def __init__(self, keys: DataKeys, constants: Scope, inputs: Inputs) -> None:
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self._keys = keys
        self._constants = constants
        self._columns = loading.load(keys, constants, inputs, self.warnings)

    def match(self, formula: Syntax, variables: Collection[str] = ()) -> None:
        """Finds the columns that a formula names, in any case or spacing, and checks those used as labels."""
        wanted = [name for name in names_in(formula) if name not in self._constants and name not in variables]
        matched = loading.renamed_to_match(self._columns, wanted, self.warnings)
        matched = selected(matched, self._keys, self._constants, wanted, self.notes)
        self._columns = with_labels_checked(matched, [formula], (), self.warnings)

    def scope(self, without: Collection[str] = ()) -> dict[str, Node]:
        """The constants and the columns."""
        own = {
            name: node_of(column, in_model=False)
            for name, column in self._columns.items()
            if name not in without
        }
        return {**self._constants, **own}

    def refuse_hidden(self, variables: Iterable[str]) -> None:
        for name in variables:
            if name in self._columns:
                raise InvalidInput(
                    f"'{name}' is both a variable and a column of the data. Give the variable another name,"
                    " as in variables: [t] with interp(t, x, y)."
                )

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Adds the file and the line to a fault in a table."""
        try:
            yield
        except TableFault as fault:
            for column in self._columns.values():
                numbers = column.numbers if column.lines else None
                if numbers is not None and np.array_equal(numbers[: len(fault.numbers)], fault.numbers):
                    place = f"'{column.name}' in {column.place(fault.position)}"
                    raise InvalidInput(f"{place}: {fault.message}", fault.key) from None
            raise
