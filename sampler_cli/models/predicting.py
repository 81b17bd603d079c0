"""A model's graphs for new rows.

Its statements are built again on the new rows, followed by a fitted row for each level. So every look-up
finds the fitted levels as well as the new ones, and the unknowns are laid out among those by name.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.data.columns import Column, folded
from sampler_cli.data.labels import labels_among
from sampler_cli.data.nodes import node_of
from sampler_cli.distributions.base import Distribution, Univariate, fitted
from sampler_cli.distributions.catalogue import from_syntax
from sampler_cli.errors import InvalidInput, listed, nearest
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.build import build, build_unbound
from sampler_cli.formula.graph import Levels, Node, describe_shape
from sampler_cli.formula.levels import by_axis, labelled
from sampler_cli.formula.ops import constant, data_input, placeholder
from sampler_cli.formula.syntax.statements import DERIVATIVE, TIME
from sampler_cli.formula.syntax.tree import Call, Index, Name, Syntax
from sampler_cli.formula.syntax.walking import calls_in, names_in, parts_of, with_children, without_keywords
from sampler_cli.models import declaring, observing
from sampler_cli.models.building import Written
from sampler_cli.models.freezing import Frozen
from sampler_cli.models.odes import System
from sampler_cli.models.ordering import Block
from sampler_cli.models.parts import Factor, Model, Unknown
from sampler_cli.models.transformed import inverted, response_column

_ACROSS_ELEMENTS = ("cumsum", "sort", "softmax")


class NewLevels(NamedTuple):
    """The elements of an unknown that the fit did not have. `node` stands for them, and `prior` is of all."""

    name: str
    labels: list[str]
    node: Node
    prior: Distribution
    shape: Shape
    positions: Array
    respellings: list[tuple[str, str]]  # new and fitted labels that differ only in case or spacing


class Response(NamedTuple):
    """`value` turns `noise`, a draw from the distribution, into the observed column's units."""

    name: str
    distribution: Distribution
    noise: Node
    value: Node
    cells: Array  # for each element: its flat position in the column
    shape: Shape  # of the column, for the new rows alone
    categories: Levels | None


class Prediction:
    """Graphs in the fitted unknowns and in the `node` of each of `new_levels`."""

    def __init__(self, model: Model, written: Written, new: Mapping[str, Column], origin: str) -> None:
        self._model, self._written, self._new, self._origin = model, written, new, origin
        self._fitted = {name: node.bound for name, node in model.unbound.items()}
        self._blocks = {name: block for block in written.blocks for name in block.names}
        factors = self._factors()
        self._length = self._fitted_rows(factors[0])
        self.columns = {
            name: each for name, each in written.columns.items() if each.shape[:1] == (self._length,)
        }
        self.rows = self._new_rows()
        self._kept = self._row_for_each_level()
        levels = (own for each in model.unknowns for own in by_axis(self._fitted[each.name]) if own)
        counts = {len(self.columns[name].groups[0]) for name in self._labels}
        self._frozen = Frozen(self._fitted, {self._length, *counts, *(len(own.names) for own in levels)})
        self._scope: dict[str, Node] = {}
        self.read: list[str] = []  # the new columns that are used
        self.new_levels: list[NewLevels] = []
        self.responses = [self._response(each) for each in factors if self._fitted_rows(each) == self._length]
        self.derived = self._derived()

    def fitted_rows_alike(self, but: str) -> Array:
        """Whether each fitted row has the levels of the first new row, whatever it has in one column."""
        is_alike = np.ones(self._length, bool)
        for name in self._labels:
            old = self.columns[name]
            if name in self.read and name != but and len(old.shape) == 1:
                codes = self._joined(name).groups[1]
                same = self._kept[codes[self.rows :] == codes[0]]
                is_alike &= np.isin(old.groups[1], old.groups[1][same])
        return is_alike

    def _column_of(self, factor: Factor) -> str | None:
        return response_column(factor.statement.left, self._written.columns)

    def _fitted_rows(self, factor: Factor) -> int:
        return self._written.columns[str(self._column_of(factor))].shape[0]

    def _factors(self) -> list[Factor]:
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
            factors,
            key=lambda each: (self._model.reads_of(each).isdisjoint(self._new), -self._fitted_rows(each)),
        )

    def _new_rows(self) -> int:
        lengths = {name: each.shape[0] for name, each in self._new.items() if each.shape}
        own = {name: length for name, length in lengths.items() if name in self.columns} or lengths
        if len(set(own.values())) != 1:
            found = listed(f"{name} has {length:,}" for name, length in own.items()) or "it has none"
            raise InvalidInput(f"The columns of {self._origin} must all have the same rows, but {found}.")
        return next(iter(own.values()))

    @property
    def _labels(self) -> list[str]:
        """The columns that are text, or that define groups."""
        trees = (
            tree for block in self._written.blocks for each in block.statements for tree in each.formulas
        )
        grouping = labels_among(trees)
        return [
            name
            for name, column in self.columns.items()
            if name in grouping or (column.numbers is None and name in self._new)
        ]

    def _row_for_each_level(self) -> Array:
        codes = [self.columns[name].groups[1] for name in self._labels if len(self.columns[name].shape) == 1]
        kept = [np.unique(each, return_index=True)[1] for each in codes]
        for unknown in self._model.unknowns:
            left = unknown.statement.left
            for item in left.subscripts if isinstance(left, Index) else ():
                names = [name for name in names_in(item) if name in self.columns]
                if declaring.grouping_columns(item) and names:
                    combined = np.stack([self.columns[name].groups[1] for name in names], axis=1)
                    kept.append(np.unique(combined, axis=0, return_index=True)[1])
        return np.unique(np.concatenate([np.zeros(0, int), *kept]))

    def _joined(self, name: str) -> Column:
        """The new rows of a column, and then the fitted ones that are kept."""
        old = self.columns[name]
        if name not in self._new:
            raise InvalidInput(
                f"{self._origin} has no column '{name}', which the model needs."
                f" {nearest(name, self._new)}Add it."
            )
        new = replace(self._new[name], name=name, is_text=old.numbers is None)
        if new.problem or new.shape[1:] != old.shape[1:] or not new.shape:
            raise InvalidInput(
                new.problem or f"'{name}' in {self._origin} must have rows like the fitted ones."
            )
        if new.missing.any():
            gap = new.place(int(new.missing.argmax()))
            raise InvalidInput(f"'{name}' has a missing value at {gap}. Fill it in, or remove that row.")
        if old.numbers is not None and new.numbers is None:
            raise InvalidInput(f"{new.why_not_numbers()} It held numbers in the fit. Correct it.")
        kept = old.with_rows(self._kept)
        # A gap in these rows was imputed, and no result for them is kept.
        cells = [
            *new.cells,
            *(new.cells[0] if gap else cell for cell, gap in zip(kept.cells, kept.missing, strict=True)),
        ]
        joined = Column(
            name, cells, (self.rows + len(self._kept), *old.shape[1:]), self._origin, is_text=new.is_text
        )
        if old.order is None:
            return joined
        listed_too = replace(joined, cells=[*old.order, *cells], shape=(len(old.order) + len(cells),)).groups
        unlisted = np.setdiff1d(listed_too[1], listed_too[1][: len(old.order)])
        return replace(joined, order=(*old.order, *(listed_too[0][code] for code in unlisted)))

    def _scope_for(self, trees: Sequence[Syntax], local: frozenset[str] = frozenset()) -> dict[str, Node]:
        """With all that these rewritten formulas need."""
        for part in (part for tree in trees for part in parts_of(tree)):
            if isinstance(part, Call) and part.name in _ACROSS_ELEMENTS and local.isdisjoint(names_in(part)):
                self._require_rows_apart(part)
        for name in (name for tree in trees for name in _mentioned(tree) if name not in local):
            if name in self._fitted and name not in self._scope:
                self._define(name)
        return self._fitted | self._scope | self._frozen.names

    def _require_rows_apart(self, call: Call) -> None:
        """Over the new rows it would be another function, and would take in the fitted rows after them."""
        columns = {own for name in names_in(call) for own in (name, *self._model.reads.get(name, ()))}
        argument = build(call.arguments[0], self._fitted | self._frozen.names)
        if argument.shape == (self._length,) and not argument.levels and columns & self.columns.keys():
            raise InvalidInput(
                f"{call.name}() runs over the fitted rows, so it has no value for others. Put its result in"
                " a column of the data, and fit again."
            )

    def _built(self, tree: Syntax) -> Node:
        return build_unbound(tree, self._scope_for([tree]))

    def _define(self, name: str) -> None:
        block = self._blocks.get(name)
        if name in self.columns:
            self._scope[name] = data_input(name, node_of(self._joined(name)))
            self.read.append(name)
        elif block is None or not (block.kind == "ode" or self._frozen.varies(self._fitted[name])):
            self._scope[name] = self._fitted[name]
        elif block.kind == "ode":
            self._define_system(block)
        elif block.kind == "recurrence":
            if self.columns.keys() & self._model.reads[name] or self._fitted[name].shape[0] == self._length:
                raise block.statements[0].refusal(
                    f"{name} is a recurrence over the fitted rows, so it has no value for others. To"
                    " forecast, write the further steps under `quantities`."
                )
            self._scope[name] = self._fitted[name]
        elif (statement := block.statements[0]).sign == "=":
            self._scope[name] = self._built(self._frozen(statement.right))
        else:
            self._scope[name] = self._with_new_levels(
                next(each for each in self._model.unknowns if each.name == name)
            )

    def _define_system(self, block: Block) -> None:
        local = frozenset([TIME, *block.names])
        statements = []
        for each in block.statements:
            left = each.left if each.sign == DERIVATIVE else with_children(each.left, self._frozen)
            statements.append(each._replace(left=left, right=self._frozen(each.right, local)))
        scope = self._scope_for([each.right for each in statements], local)
        self._scope |= System(statements, scope, self._written.ode_tolerance).names()

    def _with_new_levels(self, unknown: Unknown) -> Node:
        statement, old = unknown.statement, self._fitted[unknown.name]
        items = statement.left.subscripts if isinstance(statement.left, Index) else ()
        grouping = [tree for item in items for tree in declaring.grouping_columns(item)]
        if old.levels is None or any(self.columns.keys().isdisjoint(names_in(tree)) for tree in grouping):
            return old
        left = (
            Index(Name(unknown.name), tuple(self._length_of(item) for item in items))
            if items
            else statement.left
        )
        if items:
            assert isinstance(left, Index)
            scope = self._scope_for([left], frozenset([unknown.name]))
            if (
                declaring.declared_shape(left.subscripts, unknown.name, scope, self._texts(grouping))[0]
                == old.shape
            ):
                return old
        right = self._frozen_arguments(without_keywords(statement.right, ["reference"]))
        scope = self._scope_for([left, right], frozenset([unknown.name]))
        whole = declaring.declared(
            statement._replace(left=left, right=right), unknown.name, scope, self._texts(grouping)
        )
        return old if whole.shape == old.shape else self._extended(old, whole)

    def _length_of(self, item: object) -> Syntax:
        assert isinstance(item, Syntax)
        return with_children(item, self._frozen) if declaring.grouping_columns(item) else self._frozen(item)

    def _texts(self, trees: Sequence[Syntax]) -> dict[str, Column]:
        return {
            tree.name: self._joined(tree.name)
            for tree in trees
            if isinstance(tree, Name) and tree.name in self.columns
        }

    def _extended(self, old: Node, whole: Unknown) -> Node:
        assert whole.levels is not None
        axes = [
            [known.index(each) if each in known else -1 for each in _identities(new, length)]
            for own, new, before, length in zip(
                by_axis(old),
                by_axis(placeholder(whole.shape, whole.levels)),
                old.shape,
                whole.shape,
                strict=True,
            )
            if (known := _identities(own, before))
        ]
        is_new = np.logical_or.reduce([each < 0 for each in np.meshgrid(*axes, indexing="ij")])
        is_joint = not isinstance(whole.prior, Univariate) and (len(axes) == 1 or min(axes[1]) < 0)
        labels = [name for name, place in zip(whole.levels.names, axes[0], strict=True) if place < 0]
        if whole.levels.columns:
            labels += [
                name for name, place in zip(whole.levels.columns.names, axes[1], strict=True) if place < 0
            ]
        if is_joint or whole.ordered or not whole.prior.is_proper or self._has_further_terms(whole.name):
            raise InvalidInput(
                f"{self._origin} has new levels ({listed(labels)}), but the prior `{whole.statement.text}`"
                " does not give one level by itself. Remove those rows, or fit again with them and their"
                " response missing."
            )
        node = placeholder((int(is_new.sum()),))
        spellings = {folded(name): name for own in by_axis(old) if own for name in own.names}
        respellings = [(name, spellings[folded(name)]) for name in labels if folded(name) in spellings]
        self.new_levels.append(
            NewLevels(whole.name, labels, node, whole.prior, whole.shape, np.flatnonzero(is_new), respellings)
        )
        sources = np.arange(old.size).reshape(old.shape)[np.ix_(*axes)]
        sources[is_new] = old.size + np.arange(node.size)
        return labelled(vectors.take(vectors.concatenate([old, node]), sources), whole.levels)

    def _has_further_terms(self, name: str) -> bool:
        """Whether its prior is more than its own statement, as that of a random walk is."""
        return any(name in each.statement.names for each in self._model.other_terms)

    def _frozen_arguments(self, tree: Syntax) -> Syntax:
        return with_children(tree, self._frozen)

    def _response(self, factor: Factor) -> Response:
        statement, name = factor.statement, str(self._column_of(factor))
        with statement.located():
            right = self._frozen_arguments(without_keywords(statement.right, observing.OPTIONS))
            found = from_syntax(right, self._scope_for([right]))
            left = self._frozen(statement.left)
            left = (
                Name(name)
                if factor.value
                and factor.value.shape == self.columns[name].shape
                and isinstance(statement.left, Index)
                else left
            )
            whole = (self.rows + len(self._kept), *self.columns[name].shape[1:])
            inverse = inverted(left, name, placeholder(), self._on_left)
            part = inverse[0] if inverse else Name(name)
            scope = self._scope_for([part], frozenset([name]))
            cells = np.arange(np.prod(whole)).reshape(whole)
            if isinstance(part, Index):
                cells = np.asarray(
                    build(part._replace(base=Name("")), scope | {"": constant(cells)}).value, int
                )
            found = self._for_these_rows(found, cells.shape)
            assert factor.censoring is not None
            found = found.of_data(factor.censoring.recorded)
            noise = placeholder(cells.shape)
            inverse = inverted(left, name, noise, self._on_left)
        shown = name if inverse else "".join(statement.left_text.split())
        value = inverse[1] if inverse else noise
        return Response(shown, found, noise, value, cells, (self.rows, *whole[1:]), factor.categories)

    def _on_left(self, tree: Syntax) -> Node:
        return self._built(tree).bound

    def _for_these_rows(self, found: Distribution, shape: Shape) -> Distribution:
        try:
            return fitted(found, shape, "")
        except InvalidInput:
            raise InvalidInput(
                f"This gives {describe_shape(found.shape)}, which is tied to the fitted rows by position. To"
                " predict for others, look its unknowns up by a column, as in a[levels(id)] and a[id]."
            ) from None

    def _derived(self) -> dict[str, Node]:
        """Those with a value for each row, as far as the new rows have what they need."""
        found = {}
        for name, node in self._model.derived.items():
            if node.value is None and node.shape[:1] == (self._length,) and ops.text_of(node) is None:
                needs = self._model.reads[name] & self.columns.keys()
                if name in self._scope or (
                    needs and needs <= self._new.keys() and name not in self._model.recurrences
                ):
                    found[name] = self._built(Name(name)).bound
        return {
            name: node for name, node in found.items() if node.shape[:1] == (self.rows + len(self._kept),)
        }


def _mentioned(tree: Syntax) -> list[str]:
    return [*names_in(tree), *calls_in(tree)]


def _identities(levels: Levels | None, length: int) -> list[object]:
    """One for each level, which is the same however its number is written."""
    if levels is None:
        return list(range(length))
    if levels.combinations is not None:
        factors = [_identities(each, len(each.names)) for each in levels.factors]
        return [
            tuple(own[code] for own, code in zip(factors, row, strict=True)) for row in levels.combinations
        ]
    return list(levels.names if levels.numbers is None else levels.numbers.tolist())
