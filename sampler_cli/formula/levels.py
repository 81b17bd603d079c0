"""Named values: levels, which name a vector's elements, and states, which a formula can compare with."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Levels, Node, States
from sampler_cli.formula.ops import constant, text_node, text_of
from sampler_cli.formula.syntax.tokens import plain_signs


def labelled(node: Node, levels: Levels | None = None, states: States | None = None) -> Node:
    """A copy of the node that carries these names. The node itself may be shared, so it stays as it is."""
    if not (levels or states):
        return node
    fitted = node.fitted and labelled(node.fitted, levels, states)
    return replace(node, levels=levels, states=states, fitted=fitted)


def numbered(length: int) -> Levels:
    """The levels 0, 1, 2 and so on, for an axis of a matrix that has levels only on the other."""
    return Levels(tuple(map(str, range(length))), np.arange(length, dtype=float))


def matrix_levels(rows: Levels | None, columns: Levels | None, shape: Shape) -> Levels | None:
    return (rows or numbered(shape[0]))._replace(columns=columns) if rows or columns else None


def by_axis(node: Node) -> list[Levels | None]:
    """The levels of each of the node's axes."""
    levels = node.levels
    return [levels and levels._replace(columns=None), levels and levels.columns][: len(node.shape)]


def with_axes(node: Node, axes: Sequence[Levels | None]) -> Node:
    """The node with these levels on its axes."""
    if len(axes) == 2:
        return labelled(node, matrix_levels(axes[0], axes[1], node.shape))
    return labelled(node, axes[0]) if axes else node


def state_node(name: str, labels: tuple[str, ...], codes: Node, values: Array | None) -> Node:
    """States can be compared with their names. They can be computed with only if they have `values`."""
    if values is None:
        problem = f"{name} holds names, not numbers. Compare it with one, as in {name} == '{labels[0]}'."
        node = text_node(problem, None, codes.shape)
    else:
        node = ops.gather(constant(values.astype(float)), codes)
        node = node > 0 if values.dtype == bool else node
    return labelled(node, states=States(labels, codes))


def states_of(node: Node) -> tuple[tuple[str, ...], Node] | None:
    """The names that the node can be compared with, and its positions among them."""
    if node.states is not None:
        return node.states.labels, node.states.codes or node
    if (text := text_of(node)) is None or text.cells is None:
        return None
    levels = levels_of(node)
    return levels.names, positions_in(node, parameters=levels)


def cells_of(column: Node) -> Array:
    text = text_of(column)
    if text is not None and text.cells is None:
        raise InvalidInput(text.problem)
    cells = column.value if text is None else text.cells
    if cells is None:
        raise InvalidInput("Groups come from a column of the data, not from an unknown.")
    return cells


def levels_of(column: Node) -> Levels:
    values = np.unique(cells_of(column))
    if column.categories is not None:
        return column.categories
    if values.dtype.kind == "U":
        return Levels(tuple(values.tolist()))
    numbers = values.astype(float)
    names = [f"{number:.15g}" for number in numbers]
    return Levels(tuple(names if len(set(names)) == len(names) else map(repr, numbers.tolist())), numbers)


def _refuse_label_as_position(levels: Levels, index: Node) -> None:
    """Where all labels look like numbers, a[1] could as well mean the label 1 as the second element."""
    label = None if index.scalar is None else f"{index.scalar:.15g}"
    if label not in levels.names or levels.names.index(label) == index.scalar:
        return
    if all(re.fullmatch(r"[-+]?[\d.]+", name) for name in levels.names):
        raise InvalidInput(f"This vector's levels are text. Put the label in quotes, as in ['{label}'].")


@ops.composite
def positions_in(levels: Levels, index: Node) -> Node:
    """Text is looked up by name. Numbers are values if the levels are numbers, and else positions."""
    is_text = text_of(index) is not None
    if not is_text and (levels.numbers is None or index.value is None):
        _refuse_label_as_position(levels, index)
        return index
    wanted = cells_of(index)
    known = np.array(levels.names) if levels.numbers is None or is_text else levels.numbers
    order = np.argsort(known)
    positions = order[np.minimum(known[order].searchsorted(wanted), len(known) - 1)]
    if (unknown := known[positions] != wanted).any():
        value = wanted[unknown][0]
        shown = f"{value:.15g}" if isinstance(value, float) else value
        raise InvalidInput(
            f"There is no level '{shown}'. This vector is looked up by value: {listed(levels.names)}."
        )
    return labelled(constant(positions), index.levels)


def label_position(written: str, labels: Sequence[str], name: str) -> int:
    """Finds a label exactly, or else the only one that differs in case or in signs that are read as plain."""
    if written in labels:
        return labels.index(written)
    alike = [code for code, label in enumerate(labels) if plain_signs(label).casefold() == written.casefold()]
    if len(alike) != 1:
        raise InvalidInput(f"{name} is never '{written}'. Its values are: {listed(labels, 24)}.")
    return alike[0]
