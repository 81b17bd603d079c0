"""The columns on which a prediction builds a model again: the new rows, and then a few fitted ones.

There is a fitted row for each level, so every look-up finds the fitted levels as well as the new ones.
"""

from collections.abc import Container, Mapping
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.data.labels import labels_among
from sampler_cli.errors import InvalidInput, listed, nearest
from sampler_cli.formula.syntax.tree import Index
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.models import declaring
from sampler_cli.models.building import Written
from sampler_cli.models.parts import Model


class NewRows:
    """`new` holds the columns of the file `origin`. The fitted columns have `fitted_count` rows."""

    def __init__(
        self, model: Model, written: Written, new: Mapping[str, Column], origin: str, fitted_count: int
    ) -> None:
        self.new = new
        self.origin = origin
        self.fitted_count = fitted_count
        self.fitted = {
            name: each for name, each in written.columns.items() if each.shape[:1] == (fitted_count,)
        }
        self.count = self._new_count()
        self._labels = self._label_columns(written)
        self._appended = self._row_for_each_level(model)
        if self.joined_count == fitted_count:
            # With another length, whatever is tied to the fitted rows by position fails to match.
            self._appended = np.append(self._appended, 0)

    @property
    def joined_count(self) -> int:
        return self.count + len(self._appended)

    @property
    def level_counts(self) -> set[int]:
        return {len(self.fitted[name].groups[0]) for name in self._labels}

    def _new_count(self) -> int:
        lengths = {name: each.shape[0] for name, each in self.new.items() if each.shape}
        own = {name: length for name, length in lengths.items() if name in self.fitted} or lengths
        if len(set(own.values())) != 1:
            found = listed(f"{name} has {length:,}" for name, length in own.items()) or "it has none"
            raise InvalidInput(f"The columns of {self.origin} must all have the same rows, but {found}.")
        return next(iter(own.values()))

    def _label_columns(self, written: Written) -> list[str]:
        """The columns that are text, or that define groups."""
        statements = [each for block in written.blocks for each in block.statements]
        grouping = labels_among(tree for each in statements for tree in each.formulas)
        return [
            name
            for name, column in self.fitted.items()
            if name in grouping or (column.numbers is None and name in self.new)
        ]

    def _row_for_each_level(self, model: Model) -> Array:
        codes = [self.fitted[name].groups[1] for name in self._labels if len(self.fitted[name].shape) == 1]
        rows = [np.unique(each, return_index=True)[1] for each in codes]
        for unknown in model.unknowns:
            left = unknown.statement.left
            for item in left.subscripts if isinstance(left, Index) else ():
                names = [name for name in names_in(item) if name in self.fitted]
                if declaring.grouping_columns(item) and names:
                    combined = np.stack([self.fitted[name].groups[1] for name in names], axis=1)
                    rows.append(np.unique(combined, axis=0, return_index=True)[1])
        return np.unique(np.concatenate([np.zeros(0, int), *rows]))

    def joined(self, name: str) -> Column:
        """The new rows of a column, and then the fitted ones that are appended."""
        old, new = self.fitted[name], self._checked(name)
        appended = old.with_rows(self._appended)
        # Any value can fill a gap in these rows, since no result for them is kept.
        filled = (
            new.cells[0] if gap else cell for cell, gap in zip(appended.cells, appended.missing, strict=True)
        )
        cells = [*new.cells, *filled]
        joined = Column(name, cells, (self.joined_count, *old.shape[1:]), self.origin, is_text=new.is_text)
        if old.order is None:
            return joined
        labels, codes = replace(
            joined, cells=[*old.order, *cells], shape=(len(old.order) + len(cells),)
        ).groups
        unlisted = np.setdiff1d(codes, codes[: len(old.order)])
        return replace(joined, order=(*old.order, *(labels[code] for code in unlisted)))

    def _checked(self, name: str) -> Column:
        """A new column, which must be complete and of the same kind as the fitted one."""
        old = self.fitted[name]
        if name not in self.new:
            raise InvalidInput(
                f"{self.origin} has no column '{name}', which the model needs. {nearest(name, self.new)}Add"
                " it."
            )
        new = replace(self.new[name], name=name, is_text=old.numbers is None)
        if new.problem or new.shape[1:] != old.shape[1:] or not new.shape:
            raise InvalidInput(
                new.problem or f"'{name}' in {self.origin} must have rows like the fitted ones."
            )
        if new.missing.any():
            raise InvalidInput(f"{new.first_gap()} Fill it in, or remove that row.")
        if old.numbers is not None and new.numbers is None:
            raise InvalidInput(f"{new.why_not_numbers()} It held numbers in the fit. Correct it.")
        return new

    def fitted_in_same_group(self, columns: Container[str]) -> Array:
        """Whether each fitted row has, in these columns, the levels of the first new row."""
        is_same = np.ones(self.fitted_count, bool)
        for name in self._labels:
            old = self.fitted[name]
            if name in columns and len(old.shape) == 1:
                codes = self.joined(name).groups[1]
                same = self._appended[codes[self.count :] == codes[0]]
                is_same &= np.isin(old.groups[1], old.groups[1][same])
        return is_same
