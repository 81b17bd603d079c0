"""Named values: levels, which name a vector's elements, and states, which a formula can compare with."""

import re
from dataclasses import replace

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Levels, Node, States
from sampler_cli.formula.ops import constant, text_node, text_of


def labelled(node: Node, levels: Levels | None = None, states: States | None = None) -> Node:
    """A copy of the node that carries these names. The node itself may be shared, so it stays as it is."""
    return replace(node, levels=levels, states=states) if levels or states else node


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


def _cells(column: Node) -> Array:
    text = text_of(column)
    if text is not None and text.cells is None:
        raise InvalidInput(text.problem)
    cells = column.value if text is None else text.cells
    if cells is None:
        raise InvalidInput("Groups come from a column of the data, not from an unknown.")
    return cells


def levels_of(column: Node) -> Levels:
    values = np.unique(_cells(column))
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
    wanted = _cells(index)
    known = np.array(levels.names) if levels.numbers is None or is_text else levels.numbers
    order = np.argsort(known)
    positions = order[np.minimum(known[order].searchsorted(wanted), len(known) - 1)]
    if (unknown := known[positions] != wanted).any():
        value = wanted[unknown][0]
        shown = f"{value:g}" if isinstance(value, float) else value
        raise InvalidInput(
            f"There is no level '{shown}'. This vector is looked up by value: {listed(levels.names)}."
        )
    return constant(positions)
