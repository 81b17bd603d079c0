"""Builds a fitted model's statements again on new rows, for its responses and its derived values."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from sampler_cli.arrays import Array, Shape
from sampler_cli.data.columns import Column
from sampler_cli.data.nodes import node_of
from sampler_cli.distributions.base import Distribution, fitted
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops
from sampler_cli.formula.build import build, build_unbound
from sampler_cli.formula.graph import Levels, Node, describe_shape
from sampler_cli.formula.levels import by_axis
from sampler_cli.formula.ops import data_input, placeholder
from sampler_cli.formula.syntax.statements import DERIVATIVE, TIME
from sampler_cli.formula.syntax.tree import Call, Index, Name, Syntax
from sampler_cli.formula.syntax.walking import calls_in, names_in, parts_of, with_children, without_keywords
from sampler_cli.models import declaring, observing
from sampler_cli.models.building import Written
from sampler_cli.models.freezing import Frozen
from sampler_cli.models.gaps import cells_on_left
from sampler_cli.models.new_levels import NewLevels, extended
from sampler_cli.models.new_rows import NewRows
from sampler_cli.models.odes import System
from sampler_cli.models.ordering import Block
from sampler_cli.models.parts import Factor, Model, Unknown
from sampler_cli.models.transformed import inverted, response_column, response_name

_ACROSS_ELEMENTS = ("cumsum", "sort", "softmax")
_TO_FORECAST = "To forecast, write the further steps under `quantities`."
_TIED_BY_POSITION = (
    "is tied to the fitted rows by position. To predict for others, look its unknowns up by a column, as in"
    f" a[levels(id)] and a[id]. {_TO_FORECAST}"
)


class Response(NamedTuple):
    """What one observation statement predicts."""

    name: str
    distribution: Distribution
    noise: Node  # stands for a draw from the distribution
    value: Node  # that draw in the units of the observed column
    cells: Array  # for each element: its flat position in the column
    shape: Shape  # of the column, for the new rows alone
    categories: Levels | None


class Prediction:
    """Graphs in the fitted unknowns and in the `node` of each of `new_levels`."""

    def __init__(self, model: Model, written: Written, new: Mapping[str, Column], origin: str) -> None:
        self._model = model
        self._written = written
        self._fitted = model.bound
        self._blocks = {name: block for block in written.blocks for name in block.names}
        factors = self._factors(new)
        self.rows = rows = NewRows(model, written, new, origin, self._row_count(factors[0]))
        levels = (own for each in model.unknowns for own in by_axis(self._fitted[each.name]) if own)
        lengths = {rows.fitted_count, *rows.level_counts, *(len(own.names) for own in levels)}
        self._frozen = Frozen(self._fitted, lengths)
        self._scope: dict[str, Node] = {}
        self.read: list[str] = []  # the new columns that are used
        self.new_levels: list[NewLevels] = []
        self.responses = [
            self._response(each) for each in factors if self._row_count(each) == rows.fitted_count
        ]
        self.derived = self._derived()

    def _column_of(self, factor: Factor) -> str | None:
        return response_column(factor.statement.left, self._written.columns)

    def _row_count(self, factor: Factor) -> int:
        return self._written.columns[str(self._column_of(factor))].shape[0]

    def _has_fitted_length(self, node: Node) -> bool:
        return node.shape[:1] == (self.rows.fitted_count,)

    def _factors(self, new: Mapping[str, Column]) -> list[Factor]:
        """The observations to predict, with the one that reads the new columns first."""
        columns = self._written.columns
        factors = [
            each
            for each in self._model.outcomes(columns)
            if (name := self._column_of(each)) and columns[name].shape
        ]
        if not factors:
            raise InvalidInput("This model observes no column, so it has nothing to predict for new rows.")
        return sorted(
            factors, key=lambda each: (self._model.reads_of(each).isdisjoint(new), -self._row_count(each))
        )

    def _scope_for(self, trees: Sequence[Syntax], local: frozenset[str] = frozenset()) -> dict[str, Node]:
        """Defines, on the new rows, every name that these frozen formulas use."""
        for part in (part for tree in trees for part in parts_of(tree)):
            if isinstance(part, Call) and part.name in _ACROSS_ELEMENTS and local.isdisjoint(names_in(part)):
                self._require_rows_apart(part)
        for name in (name for tree in trees for name in (*names_in(tree), *calls_in(tree))):
            if name in self._fitted and name not in self._scope and name not in local:
                self._define(name)
        return self._fitted | self._scope | self._frozen.names

    def _require_rows_apart(self, call: Call) -> None:
        """Refuses a function such as cumsum of a column, in which each row depends on the others."""
        columns = {own for name in names_in(call) for own in (name, *self._model.reads.get(name, ()))}
        argument = build(call.arguments[0], self._fitted | self._frozen.names)
        is_by_row = argument.shape == (self.rows.fitted_count,) and not argument.levels
        if is_by_row and columns & self.rows.fitted.keys():
            raise InvalidInput(
                f"{call.name}() runs over the fitted rows, so it has no value for others. Put its result in"
                " a column of the data, and fit again."
            )

    @contextmanager
    def _building(self, tree: Syntax) -> Iterator[dict[str, Node]]:
        """Gives a formula's scope. If it then fails to build, a name with the fitted length is blamed."""
        scope = self._scope_for([tree])
        try:
            yield scope
        except InvalidInput:
            tied = [
                name
                for name in names_in(tree)
                if name in self._scope and self._has_fitted_length(scope[name]) and not scope[name].levels
            ]
            if tied:
                raise InvalidInput(f"{tied[0]} {_TIED_BY_POSITION}") from None
            raise

    def _built(self, tree: Syntax) -> Node:
        with self._building(tree) as scope:
            return build_unbound(tree, scope)

    def _define(self, name: str) -> None:
        block, old = self._blocks.get(name), self._fitted[name]
        if name in self.rows.fitted:
            self._scope[name] = data_input(name, node_of(self.rows.joined(name)))
            self.read.append(name)
        elif block is not None and block.kind == "ode":
            self._define_system(block)
        elif block is None or not self._frozen.varies(old):
            self._scope[name] = old
        elif block.kind == "recurrence":
            if self.rows.fitted.keys() & self._model.reads[name] or self._has_fitted_length(old):
                raise block.statements[0].refusal(
                    f"{name} is a recurrence over the fitted rows, so it has no value for others."
                    f" {_TO_FORECAST}"
                )
            self._scope[name] = old
        elif (statement := block.statements[0]).sign == "=":
            self._scope[name] = self._built(self._frozen(statement.right))
        else:
            unknown = next(each for each in self._model.unknowns if each.name == name)
            self._scope[name] = self._with_new_levels(unknown)

    def _define_system(self, block: Block) -> None:
        local = frozenset([TIME, *block.names])
        statements = []
        for each in block.statements:
            left = each.left if each.sign == DERIVATIVE else self._frozen_inside(each.left)
            statements.append(each._replace(left=left, right=self._frozen(each.right, local)))
        scope = self._scope_for([each.right for each in statements], local)
        self._scope |= System(statements, scope, self._written.ode_tolerance).names()

    def _with_new_levels(self, unknown: Unknown) -> Node:
        """Declares an unknown again. It stays as it is unless the new rows add levels to it."""
        old, left, local = self._fitted[unknown.name], unknown.statement.left, frozenset([unknown.name])
        items = left.subscripts if isinstance(left, Index) else ()
        grouping = [tree for item in items for tree in declaring.grouping_columns(item)]
        if old.levels is None or any(self.rows.fitted.keys().isdisjoint(names_in(tree)) for tree in grouping):
            return old
        names = [tree.name for tree in grouping if isinstance(tree, Name)]
        columns = {name: self.rows.joined(name) for name in names}
        if items:
            left = Index(Name(unknown.name), tuple(map(self._frozen_length, items)))
            scope = self._scope_for([left], local)
            # The columns that the prior reads are needed only if there are new levels.
            if declaring.declared_shape(left.subscripts, unknown.name, scope, columns)[0] == old.shape:
                return old
        right = self._frozen_inside(without_keywords(unknown.statement.right, ["reference"]))
        statement = unknown.statement._replace(left=left, right=right)
        whole = declaring.declared(statement, unknown.name, self._scope_for([left, right], local), columns)
        if whole.shape == old.shape:
            return old
        node, added = extended(old, whole, self._model, self.rows.origin)
        self.new_levels.append(added)
        return node

    def _frozen_length(self, item: object) -> Syntax:
        assert isinstance(item, Syntax)
        return self._frozen_inside(item) if declaring.grouping_columns(item) else self._frozen(item)

    def _frozen_inside(self, tree: Syntax) -> Syntax:
        """Freezes the arguments of a call that is no formula by itself, such as a distribution."""
        return with_children(tree, self._frozen)

    def _response(self, factor: Factor) -> Response:
        statement, name = factor.statement, str(self._column_of(factor))
        assert factor.value is not None and factor.censoring is not None
        fitted_shape = self.rows.fitted[name].shape
        shape = (self.rows.joined_count, *fitted_shape[1:])
        with statement.located():
            self._require_all_rows(factor)
            right = self._frozen_inside(without_keywords(statement.right, observing.OPTIONS))
            with self._building(right) as scope:
                found = from_syntax(right, scope)
            is_whole = isinstance(statement.left, Index) and factor.value.shape == fitted_shape  # as y[N] is
            left = Name(name) if is_whole else self._frozen(statement.left)
            # The part of the column gives the shape of the noise, and only then can the inverse be built.
            inverse = inverted(left, name, placeholder(), self._bound)
            part = inverse[0] if inverse else Name(name)
            cells = cells_on_left(part, shape, self._scope_for([part], frozenset([name])))
            found = _for_shape(found, cells.shape).of_data(factor.censoring.recorded)
            noise = placeholder(cells.shape)
            inverse = inverted(left, name, noise, self._bound)
        shown, value = (name, inverse[1]) if inverse else (response_name(statement), noise)
        return Response(shown, found, noise, value, cells, (self.rows.count, *shape[1:]), factor.categories)

    def _require_all_rows(self, factor: Factor) -> None:
        """Refuses parameters that have a value for each of only some rows, as those of a lag do."""
        assert factor.value is not None and factor.distribution is not None
        shape = factor.distribution.shape
        is_by_row = len(shape) == len(factor.value.shape) and shape[:1] not in ((), (1,))
        if is_by_row and not self._has_fitted_length(factor.value):
            raise InvalidInput(
                f"This covers only some of the fitted rows, as a lag does, so it has no value for others."
                f" {_TO_FORECAST} To fit a part of the data, choose it with `rows`."
            )

    def _bound(self, tree: Syntax) -> Node:
        return self._built(tree).bound

    def _derived(self) -> dict[str, Node]:
        """The derived values with an element for each row, as far as the new rows have what they need."""
        found = {}
        for name, node in self._model.derived.items():
            if node.value is None and self._has_fitted_length(node) and ops.text_of(node) is None:
                needs = self._model.reads[name] & self.rows.fitted.keys()
                can_build = needs and needs <= self.rows.new.keys() and name not in self._model.recurrences
                if name in self._scope or can_build:
                    found[name] = self._bound(Name(name))
        return {name: node for name, node in found.items() if node.shape[:1] == (self.rows.joined_count,)}


def _for_shape(found: Distribution, shape: Shape) -> Distribution:
    try:
        return fitted(found, shape, "the new rows")
    except InvalidInput:
        raise InvalidInput(f"This gives {describe_shape(found.shape)}, which {_TIED_BY_POSITION}") from None
