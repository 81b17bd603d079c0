"""Statements whose left side is data, which may have missing and censored cells."""

from collections.abc import Mapping, Sequence

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Univariate, fitted
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput, suggest
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Levels, Node
from sampler_cli.formula.levels import positions_in
from sampler_cli.formula.ops import as_number, constant, weighted
from sampler_cli.formula.passes.log_domain import with_stable_logs
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Name, Syntax
from sampler_cli.formula.syntax.walking import without_keywords
from sampler_cli.models import gaps
from sampler_cli.models.censoring import KEYWORDS, Censoring, censoring_notes, censoring_of
from sampler_cli.models.gaps import MissingCells, NodeFor
from sampler_cli.models.impossible import require_possible
from sampler_cli.models.parts import Factor, Model, Unknown, factor_of
from sampler_cli.models.responses import categories_note, categories_of, less_held_out, weights_of
from sampler_cli.models.transformed import response_name

OPTIONS = (*KEYWORDS, "weights")


class Observer:
    """Adds observations to a model.

    A column's missing cells are one unknown, with the column's name. Any statement may use the column.
    """

    def __init__(
        self,
        model: Model,
        statements: Sequence[Statement],
        columns: Mapping[str, Column],
        node_for: NodeFor,
        imputes_censored: bool,
        held_out: Mapping[str, Sequence[int]],
    ) -> None:
        self._held_out = held_out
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
        observed = [factor.statement.left_text for factor in self.model.observations]
        if (name := next((name for name in self._held_out if name not in observed), None)) is not None:
            raise InvalidInput(
                f"`held_out` names '{name}', which is not the left of a ~. {suggest(name, observed)}"
            )
        for name, (cells, statement) in self._missing.items():
            if cells.unclaimed.any():
                place = cells.column.place(cells.positions[cells.unclaimed.argmax()])
                raise statement.refusal(
                    f"'{name}' has a missing value at {place}, and no ~ covers that row. Give it a"
                    " distribution too, fill it in, or remove the row."
                )

    def observed(self, statement: Statement, scope: Scope) -> bool:
        """Adds the statement to the model, if its left side is data."""
        column = gaps.column_on_left(statement.left, self.columns)
        left = gaps.without_lengths(statement.left, column.shape, scope) if column else statement.left
        if column is None and self._recorded(left, None, scope) is None:
            return False
        found = from_syntax(without_keywords(statement.right, OPTIONS), scope)
        categories = None if column is None else categories_of(found, column, scope[column.name].bound)
        if column is not None and categories is not None:
            codes = positions_in(scope[column.name].bound, parameters=categories)
            recorded = gaps.part_on_left(left, codes, scope).value
            self.model.notes += categories_note(column.name, categories)
        else:
            recorded = self._recorded(left, column, scope)
        if recorded is None:
            return False
        found = fitted(found, recorded.shape, "the left side").of_data(recorded)
        censoring = censoring_of(statement, found, recorded, scope)
        if categories is not None and censoring.between.any():
            raise InvalidInput("`interval_end` is for numbers, and not for categories.")
        require_possible(left, found, censoring, self.columns, scope)
        self.model.notes += censoring_notes(statement, censoring)
        factor = self._factor(statement, left, found, censoring, scope)
        self.model.observations.append(factor._replace(categories=categories))
        return True

    def _factor(
        self, statement: Statement, left: Syntax, found: Distribution, censoring: Censoring, scope: Scope
    ) -> Factor:
        """The likelihood of each row, given its censoring and its weight."""
        value = self._completed(statement, left, found, censoring.recorded, scope)
        is_unknown = np.isnan(censoring.recorded)
        if not censoring.cells.any():
            logs = found.log_density(value)
        elif self.imputes_censored:
            value = self._imputed(statement, left, value, found, censoring)
            logs = censoring.within(value, found.log_density(value))
            is_unknown |= censoring.cells
        else:
            assert isinstance(found, Univariate)
            logs = censoring.marginalised(found, found.log_density(value))
        is_by_cell = isinstance(found, Univariate)
        shape = censoring.recorded.shape if is_by_cell else logs.shape
        weights = weights_of(statement, shape, scope)
        weights = less_held_out(weights, shape, self._held_out.get(statement.left_text, ()))
        if weights is not None:
            weights = self._usable(weights, is_unknown, censoring, is_by_cell)
            logs = weighted(constant(weights), with_stable_logs(logs))
            if zeros := np.count_nonzero(weights == 0):
                self.model.notes.append(
                    f"{zeros:,} of {weights.size:,} rows of {statement.left_text} have a weight of 0, and so"
                    " are left out."
                )
        return factor_of(statement, value, found, logs)._replace(censoring=censoring, weights=weights)

    def _recorded(self, left: Syntax, column: Column | None, scope: Scope) -> Array | None:
        """The values of the left side, with NaN where one is missing. None if it is not data."""
        if column is not None and column.name in self._missing:
            assert column.numbers is not None
            return np.asarray(column.numbers.ravel()[gaps.cells_on_left(left, column.shape, scope)])
        if (recorded := gaps.with_gaps(left, self.columns, scope)) is not None:
            return recorded
        if (recorded := as_number(build(left, scope)).value) is None:
            return None
        return np.where(np.isnan(recorded), np.inf, recorded)  # undefined, which is not missing

    def _usable(self, weights: Array, is_unknown: Array, censoring: Censoring, is_by_cell: bool) -> Array:
        """The weights, with 1 for imputed cells: the integral of a power is not the power of the integral."""
        if is_by_cell and not (self.imputes_censored and (weights[censoring.cells] != 1).any()):
            return np.where(is_unknown, 1, weights)
        if (is_unknown.reshape(*weights.shape, -1).any(axis=-1) & (weights != 1)).any():
            raise InvalidInput(
                "A row with `weights` cannot have a value imputed. Leave out rows with gaps by `missing:"
                " drop`, and for censored rows use a method that imputes none, such as auto."
            )
        return weights

    def _completed(
        self, statement: Statement, left: Syntax, found: Distribution, recorded: Array, scope: Scope
    ) -> Node:
        """The left side, with an unknown for its missing cells."""
        if not len(holes := np.flatnonzero(np.isnan(recorded))):
            return constant(recorded)
        own = gaps.distribution_at(found, holes, recorded.shape)
        _require_density(found)
        if (column := gaps.column_on_left(left, self.columns)) is None:
            levels = gaps.named_by_place(holes, recorded.shape)
            return gaps.filled(
                recorded, holes, self._new(self._name(statement, "missing"), levels, own, statement)
            )
        missing = self._missing[column.name][0]
        if prior := missing.claim(gaps.cells_on_left(left, column.shape, scope).ravel()[holes], own):
            self._declare(column.name, missing.levels, prior, statement)
        return build(left, scope)

    def _imputed(
        self, statement: Statement, left: Syntax, value: Node, found: Distribution, censoring: Censoring
    ) -> Node:
        """The left side, with an unknown for its censored cells."""
        assert isinstance(found, Univariate)
        _require_density(found)
        positions = np.flatnonzero(censoring.cells)
        column = self.columns.get(left.name) if isinstance(left, Name) else None
        name = column.name if column and column.name not in self.model.completed else None
        levels = gaps.named_by_place(positions, censoring.recorded.shape)
        unknown = self._new(
            name or self._name(statement, "censored"), levels, censoring.true_distribution(found), statement
        )
        value = gaps.filled(value, positions, unknown)
        if name:
            self.model.completed[name] = value
        return value

    def _name(self, statement: Statement, kind: str) -> str:
        """A name for imputed cells that are not simply those of a column."""
        name = response_name(statement).translate(str.maketrans("[]/\\", "()÷_", "`"))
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


def _require_density(found: Distribution) -> None:
    if not found.has_density:
        raise InvalidInput(
            "A value of this hurdle cannot be imputed, since it is neither discrete nor continuous. Add"
            " `missing: drop` to the target."
        )
