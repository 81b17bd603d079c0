"""Named values: groups, which name a vector's elements, and states, which a formula can compare with."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.formula.graph import Node, constant, make


class Levels(NamedTuple):
    names: tuple[str, ...]
    numbers: Array | None = None  # if the values are numbers


class Text(NamedTuple):
    """A column that cannot be computed with. `cells` is None if it cannot name groups either."""

    problem: str
    cells: Array | None


def text_node(problem: str, cells: Array | None, length: int) -> Node:
    return Node("text", (), (length,), Text(problem, cells))


class States(NamedTuple):
    labels: tuple[str, ...]
    codes: Node  # positions among the labels


def state_node(name: str, labels: tuple[str, ...], codes: Node, values: Array | None) -> Node:
    """States can be compared with their names. They can be computed with only if they have `values`."""
    if values is None:
        problem = f"{name} holds names, not numbers. Compare it with one, as in {name} == '{labels[0]}'."
        node = Node("text", (), codes.shape, Text(problem, None))
    else:
        node = make("gather", (constant(values.astype(float)), codes), codes.shape)
        node = node > 0 if values.dtype == bool else node
    node.states = States(labels, codes)
    return node


def states_of(node: Node) -> States | None:
    if node.states is None and node.operation == "text" and node.detail.cells is not None:
        labels, codes = np.unique(node.detail.cells, return_inverse=True)
        return States(tuple(labels.tolist()), constant(codes))
    found: States | None = node.states
    return found


def _cells(column: Node) -> Array:
    if column.operation == "text" and column.detail.cells is None:
        raise InvalidInput(column.detail.problem)
    cells: Array | None = column.detail.cells if column.operation == "text" else column.value
    if cells is None:
        raise InvalidInput("Groups come from a column of the data, not from an unknown.")
    return cells


def levels_of(column: Node) -> Levels:
    values = np.unique(_cells(column))
    if values.dtype.kind == "U":
        return Levels(tuple(values.tolist()))
    return Levels(tuple(f"{value:.15g}" for value in values.astype(float)), values.astype(float))


def positions_in(levels: Levels, index: Node) -> Node:
    """Text is looked up by name. Numbers are values if the levels are numbers, and else positions."""
    if index.operation != "text" and (levels.numbers is None or index.value is None):
        return index
    wanted = _cells(index)
    known = np.array(levels.names) if levels.numbers is None or index.operation == "text" else levels.numbers
    order = np.argsort(known)
    positions = order[np.minimum(known[order].searchsorted(wanted), len(known) - 1)]
    if (unknown := known[positions] != wanted).any():
        value = wanted[unknown][0]
        shown = f"{value:g}" if isinstance(value, float) else value
        raise InvalidInput(
            f"There is no level '{shown}'. This vector is looked up by value: {listed(levels.names)}."
        )
    return constant(positions)
