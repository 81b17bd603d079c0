"""Statements whose left side is data, which may have missing and censored cells."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.ops import as_number, constant, where
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Index, Name, Slice, Syntax
from sampler_cli.models import gaps
from sampler_cli.models.gaps import Censoring, MissingCells, NodeFor
from sampler_cli.models.observations import require_possible
from sampler_cli.models.parts import Factor, Model, Unknown, factor_of, fitted


class Observer:
    """A column's missing cells are one unknown, with the column's name. Any statement may use the column."""

    def __init__(
        self,
        model: Model,
        statements: Sequence[Statement],
        columns: Mapping[str, Column],
        node_for: NodeFor,
        imputes_censored: bool,
    ) -> None:
        self.model = model
        self.columns = columns
        self.node_for = node_for
        self.imputes_censored = imputes_censored
        self._missing: dict[str, tuple[MissingCells, Statement]] = {}
        for statement in statements:
            column = gaps.column_on_left(statement.left, columns) if statement.sign == "~" else None
            if column and column.name not in self._missing and len(gaps.missing_cells(column)):
                self._missing[column.name] = MissingCells(column, node_for), statement
                model.completed[column.name] = self._missing[column.name][0].completed

    def require_all_claimed(self) -> None:
        for name, (cells, statement) in self._missing.items():
            if cells.unclaimed.any():
                place = cells.column.place(cells.positions[cells.unclaimed.argmax()])
                raise statement.refusal(
                    f"'{name}' has a missing value at {place}, and no ~ covers that row. Give it a"
                    " distribution too, fill it in, or remove the row."
                )

    def _left_side(self, statement: Statement, scope: Scope) -> Syntax:
        """y[N] is all of y."""
        left = statement.left
        if isinstance(left, Index) and (column := gaps.column_on_left(left, self.columns)):
            lengths = [
                None if isinstance(item, Slice) else build(item, scope).scalar for item in left.subscripts
            ]
            return left.base if tuple(lengths) == column.shape else left
        return left

    def observed(self, statement: Statement, scope: Scope) -> bool:
        """Adds the statement to the model, if its left side is data."""
        left = self._left_side(statement, scope)
        column = gaps.column_on_left(left, self.columns)
        cells, recorded = None, None
        if column is not None and column.name in self._missing:
            assert column.numbers is not None
            cells = gaps.cells_on_left(left, column, scope)
            recorded = np.asarray(column.numbers.ravel()[cells])
        elif (recorded := gaps.with_gaps(left, self.columns, scope)) is None:
            if (recorded := as_number(build(left, scope)).value) is None:
                return False
            recorded = np.where(np.isnan(recorded), np.inf, recorded)  # undefined, which is not missing
        found = fitted(
            from_syntax(gaps.without_censoring(statement.right), scope), recorded.shape, "the left side"
        )
        censoring = gaps.censoring_of(statement.right, found, recorded, scope)
        require_possible(left, recorded, found, censoring, self.columns, scope)
        self.model.notes += gaps.censoring_notes(statement, censoring, recorded)

        value = constant(recorded)
        holes = np.flatnonzero(np.isnan(recorded))
        if len(holes):
            own = gaps.distribution_at(found, holes, recorded.shape)
            if column is not None and cells is not None:
                missing, value = self._missing[column.name][0], build(left, scope)
                if prior := missing.claim(cells.ravel()[holes], own):
                    self._declare(column.name, missing.levels, prior, statement)
            else:
                levels = gaps.named_by_place(holes, recorded.shape)
                value = gaps.filled(
                    recorded, holes, self._new(self._name(statement, "missing"), levels, own, statement)
                )
        if censoring.cells.any():
            factor = self._censored(statement, left, value, found, censoring, recorded)
            self.model.observations.append(factor._replace(is_censored=True))
        else:
            self.model.observations.append(factor_of(statement, value, found)._replace(recorded=recorded))
        return True

    def _censored(
        self,
        statement: Statement,
        left: Syntax,
        value: Node,
        found: Distribution,
        censoring: Censoring,
        recorded: Array,
    ) -> Factor:
        assert isinstance(found, Univariate)
        if not self.imputes_censored:
            return factor_of(
                statement, value, found, censoring.summed_over(found, found.log_density(value), recorded)
            )
        positions = np.flatnonzero(censoring.cells)
        is_column = (
            isinstance(left, Name) and left.name in self.columns and left.name not in self.model.completed
        )
        name = left.name if is_column and isinstance(left, Name) else self._name(statement, "censored")
        levels = gaps.named_by_place(positions, recorded.shape)
        value = gaps.filled(
            value, positions, self._new(name, levels, censoring.beyond(found, recorded), statement)
        )
        if is_column:
            self.model.completed[name] = value
        logs = found.log_density(value)
        for side, end, holds in zip(
            censoring, censoring.bounds(recorded), (value.__ge__, value.__le__), strict=True
        ):
            logs = where(holds(constant(end)), logs, -math.inf) if side.any() else logs
        return factor_of(statement, value, found, logs)

    def _name(self, statement: Statement, kind: str) -> str:
        """For cells that are not simply those of a column."""
        name = "".join(statement.text.partition("~")[0].split()).translate(
            str.maketrans("[]/\\", "()÷_", "`")
        )
        while name in self.columns or name in self.model.imputed or name in self.model.derived:
            name += f"_{kind}"
        return name

    def _new(self, name: str, levels: Levels, prior: Univariate, statement: Statement) -> Node:
        self._declare(name, levels, prior, statement)
        return self.node_for(name, (len(levels.names),), levels)

    def _declare(self, name: str, levels: Levels, prior: Univariate, statement: Statement) -> None:
        limits.DIMENSIONS.enforce(
            len(levels.names), "Each missing or censored cell is one, so use fewer rows"
        )
        self.model.unknowns.append(Unknown(name, (len(levels.names),), levels, prior, False, statement))
        self.model.imputed.append(name)
