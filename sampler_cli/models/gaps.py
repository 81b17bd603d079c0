"""Which cells of a column a statement observes, and the unknowns that stand for the missing ones."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.data.columns import Column
from sampler_cli.distributions.base import Distribution, Univariate
from sampler_cli.distributions.flat import Flat
from sampler_cli.distributions.hidden_markov import HiddenMarkov
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import vectors
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Levels, Node, substitute
from sampler_cli.formula.ops import as_number, constant, placeholder, text_of
from sampler_cli.formula.passes import dependence
from sampler_cli.formula.syntax.tree import Index, Name, Slice, Syntax
from sampler_cli.formula.syntax.walking import names_in

NodeFor = Callable[[str, Shape, Levels | None], Node]


def missing_cells(column: Column) -> Array:
    """The flat positions of the missing cells, if the column holds numbers."""
    return np.zeros(0, int) if column.numbers is None else np.flatnonzero(np.isnan(column.numbers))


def named_by_place(positions: Array, shape: Shape) -> Levels:
    places = np.transpose(np.unravel_index(positions, shape or (1,))).tolist()
    return Levels(tuple(",".join(map(str, place)) for place in places))


def filled(base: Node | Array, positions: Array, values: Node) -> Node:
    """`base` with values put at these positions, by indexing alone, so that dependence can be traced."""
    base = base if isinstance(base, Node) else constant(np.where(np.isnan(base), 0, base))
    sources = np.arange(base.size)
    sources[positions] = base.size + np.arange(len(positions))
    return vectors.reshape(vectors.take(vectors.concatenate([base, values]), sources), base.shape)


def column_on_left(left: Syntax, columns: Mapping[str, Column]) -> Column | None:
    """The column, if the left side is all or part of one, and no other formula."""
    base = left.base if isinstance(left, Index) else left
    return columns.get(base.name) if isinstance(base, Name) else None


def without_lengths(left: Syntax, shape: Shape, scope: Scope) -> Syntax:
    """The left side, with y in place of y[N] if N is its length."""
    if not isinstance(left, Index):
        return left
    lengths = (None if isinstance(item, Slice) else build(item, scope).scalar for item in left.subscripts)
    return left.base if tuple(lengths) == shape else left


def part_on_left(left: Syntax, whole: Node, scope: Scope) -> Node:
    """The part of `whole` that the left side's subscripts pick. In y[y > 0], they still read y itself."""
    if not isinstance(left, Index):
        return whole
    return build(left._replace(base=Name("")), {**scope, "": whole})


def cells_on_left(left: Syntax, shape: Shape, scope: Scope) -> Array:
    """The flat positions that the left side picks from an array of this shape."""
    positions = constant(np.arange(math.prod(shape)).reshape(shape))
    if (cells := part_on_left(without_lengths(left, shape, scope), positions, scope).value) is None:
        raise InvalidInput("The index on the left of ~ must be data, not an unknown.")
    return cells.astype(np.intp)


def with_gaps(left: Syntax, columns: Mapping[str, Column], scope: Scope) -> Array | None:
    """A formula in columns that have missing cells, with NaN where it depends on one. Else None."""
    gappy = [columns[name] for name in names_in(left) if name in columns and text_of(scope[name])]
    gappy = [column for column in gappy if len(missing_cells(column))]
    if not gappy:
        return None
    ends = np.cumsum([0, *(len(missing_cells(column)) for column in gappy)])
    cells = placeholder((int(ends[-1]),))
    completed = dict(scope)
    for column, start, end in zip(gappy, ends, ends[1:], strict=False):
        assert column.numbers is not None
        completed[column.name] = filled(
            column.numbers, missing_cells(column), vectors.take(cells, slice(start, end))
        )
    node = as_number(build(left, completed))
    values = substitute([node], {cells: constant(np.ones(cells.shape))})[0].value
    span = dependence.spans([node], cells).get(node)
    if values is None or span is None:
        return values
    gaps = span.first < np.inf
    if gaps.sum() > cells.size:
        raise InvalidInput(
            f"A missing cell of '{gappy[0].name}' spoils several values of the left side. Fill it in, or"
            " remove its row."
        )
    return np.where(gaps, np.nan, np.where(np.isnan(values), np.inf, values))


def distribution_at(found: Distribution, positions: Array, shape: Shape) -> Univariate:
    """The distribution of some missing cells. It is flat if they are part of a multivariate one."""
    if isinstance(found, Univariate):
        return found.element(positions, shape)
    if isinstance(found, HiddenMarkov):
        lower, upper = found.bounds_at(positions)
        return Flat(constant(lower), constant(upper), found.discrete)
    if found.discrete or not found.constraint.has_volume:
        raise InvalidInput(
            f"The cells of a {found.name} have a fixed sum, so none can be missing. Fill them in."
        )
    return Flat(constant(-np.inf), constant(np.inf))


class MissingCells:
    """The missing cells of one column. They are one unknown, however many statements cover them."""

    def __init__(self, column: Column, node_for: NodeFor) -> None:
        assert column.numbers is not None
        self.column = column
        self.positions = missing_cells(column)
        self.levels = named_by_place(self.positions, column.shape)
        self.node = node_for(column.name, self.positions.shape, self.levels)
        self.completed = filled(column.numbers, self.positions, self.node)
        self.unclaimed = np.ones(len(self.positions), bool)
        self._ends = np.zeros((2, len(self.positions)))

    def claim(self, cells: Array, own: Univariate) -> Univariate | None:
        """Gives some cells their distribution. Returns the prior of them all, once the last has one."""
        if not self.unclaimed.any():
            return None
        which = self.positions.searchsorted(cells)
        self._ends[:, which] = [np.broadcast_to(end, len(which)) for end in own.bounds]
        self.unclaimed[which] = False
        if np.array_equal(cells, self.positions):
            return own
        return (
            None
            if self.unclaimed.any()
            else Flat(constant(self._ends[0]), constant(self._ends[1]), own.discrete)
        )
