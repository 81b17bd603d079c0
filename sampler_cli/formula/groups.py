"""Groups of rows: crossed levels, and a column's one value for each level."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Levels, Node, common_shape, describe_shape
from sampler_cli.formula.levels import cells_of, labelled, levels_of, positions_in
from sampler_cli.formula.ops import constant


def _codes(levels: Levels, column: Node) -> Array:
    return np.asarray(positions_in(column.bound, parameters=levels).value, np.intp)


def with_combinations(factors: Sequence[Levels], combinations: Array) -> Levels:
    names = (
        ",".join(each.names[code] for each, code in zip(factors, row, strict=True)) for row in combinations
    )
    return Levels(tuple(names), None, tuple(factors), combinations)


def crossed(factors: Sequence[Levels], columns: Sequence[Node]) -> Levels:
    """The combinations of levels that occur in the rows. One column just has its own levels."""
    if len(factors) == 1:
        return factors[0]
    if len({column.shape for column in columns}) > 1 or len(columns[0].shape) != 1:
        shapes = " and ".join(describe_shape(column.shape) for column in columns)
        raise InvalidInput(f"Crossed columns must have the same rows, but these are {shapes}.")
    codes = np.stack([_codes(*pair) for pair in zip(factors, columns, strict=True)], axis=1)
    return with_combinations(factors, np.unique(codes, axis=0))


@ops.composite
def crossed_positions(levels: Levels, *indices: Node) -> Node:
    """The positions among crossed levels, given those among the levels of each factor."""
    assert levels.combinations is not None
    shape = common_shape(indices)
    codes = np.stack(
        [np.broadcast_to(np.asarray(index.value, np.intp), shape).ravel() for index in indices], 1
    )
    known = {row: place for place, row in enumerate(map(tuple, levels.combinations.tolist()))}
    positions = np.array([known.get(row, -1) for row in map(tuple, codes.tolist())])
    if (positions < 0).any():
        absent = codes[positions.argmin()] % [len(factor.names) for factor in levels.factors]
        raise InvalidInput(
            f"No row has the combination {with_combinations(levels.factors, absent[None]).names[0]}. These"
            f" occur: {listed(f'[{name}]' for name in levels.names)}."
        )
    return constant(positions.reshape(shape))


def group_positions(levels: Levels, groups: Sequence[Node]) -> Node:
    """Each row's position among the levels, given the columns that define them."""
    if not levels.factors:
        return positions_in(groups[0], parameters=levels)
    parts = (positions_in(group, parameters=own) for own, group in zip(levels.factors, groups, strict=True))
    return crossed_positions(*parts, parameters=levels)


def by(values: Node, group: Node, *others: Node) -> Node:
    groups = [group, *others]
    return one_per_level(values, *groups, parameters=crossed(list(map(levels_of, groups)), groups))


@ops.composite
def one_per_level(levels: Levels, values: Node, *groups: Node) -> Node:
    text = ops.text_of(values)
    if text is None and values.value is None:
        raise InvalidInput(
            "by(values, group) takes data. Compute with unknowns outside it, as in b * by(w, id)."
        )
    cells, positions = cells_of(values), np.asarray(group_positions(levels, groups).value, np.intp)
    if positions.ndim != 1 or cells.shape[:1] != positions.shape:
        raise InvalidInput(
            f"by(values, group) needs two columns with the same rows, not {describe_shape(values.shape)} and"
            f" {describe_shape(groups[0].shape)}."
        )
    present, firsts = np.unique(positions, return_index=True)
    if len(present) < len(levels.names):
        absent = np.setdiff1d(np.arange(len(levels.names)), present)[0]
        raise InvalidInput(f"by() has no value for the level {levels.names[absent]}, since no row has it.")
    own = cells[firsts]
    if (differs := (cells != own[positions]).reshape(len(cells), -1).any(axis=1)).any():
        level = positions[row := differs.argmax()]
        raise InvalidInput(
            f"by() needs one value for each level, but {levels.names[level]} has both {own[level]} and"
            f" {cells[row]}. Correct the data, or use this column row by row."
        )
    node = constant(own) if text is None else ops.text_node(text.problem, own, own.shape)
    return replace(labelled(node, levels), categories=values.categories)
