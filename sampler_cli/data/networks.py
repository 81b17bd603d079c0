"""A Bayesian network's nodes and tables, checked alike whether they come from a file or from the config."""

import math
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.data.columns import as_float, composed
from sampler_cli.errors import InvalidInput, Key, listed, suggest

_NOTED_DISCREPANCY = 1e-3  # a row whose sum misses 1 by less is rescaled without a note
_LARGEST_DISCREPANCY = 0.0201  # about 2%: a row that misses 1 by more is refused, however long it is


class Place(NamedTuple):
    """A line of a file, or a key of the config."""

    words: str = ""
    key: Key = ()

    def refusal(self, problem: str) -> InvalidInput:
        return InvalidInput(f"{self.words}: {problem}" if self.words else problem, self.key)


class Row(NamedTuple):
    labels: tuple[str, ...] | None  # of the parents' states; None for every row that is not listed
    numbers: Sequence[float]
    place: Place


class WrittenTable(NamedTuple):
    parents: tuple[str, ...]
    rows: list[Row]
    place: Place


class Network(NamedTuple):
    """The nodes are in the order written. A table has an axis for each parent, and then the node's own."""

    states: dict[str, tuple[str, ...]]
    parents: dict[str, tuple[str, ...]]
    tables: dict[str, Array]
    order: list[str]  # parents first
    evidence: Mapping[str, str] = {}  # the observed states that a file holds


def checked_states(name: str, labels: Sequence[str], place: Place) -> tuple[str, ...]:
    limits.STATES.enforce(len(labels), "Use fewer states", place.key)
    if not labels or not all(labels) or len(set(labels)) < len(labels):
        raise place.refusal(f"Give the states of {name} different names, at least one.")
    return tuple(labels)


def position_of(written: str, names: Sequence[str]) -> int | None:
    """Finds a name exactly, or else the only one that differs in case, Unicode form or as 1 and 1.0."""
    if written in names:
        return names.index(written)
    number = as_float(written)
    alike = [
        position
        for position, name in enumerate(names)
        if composed(name).casefold() == composed(written).casefold()
        or (number is not None and as_float(name) == number)
    ]
    return alike[0] if len(alike) == 1 else None


def state_of(written: str, name: str, labels: Sequence[str], place: Place) -> int:
    if (state := position_of(written, labels)) is None:
        raise place.refusal(f"{name} has no state '{written}'. Its states are: {listed(labels, 24)}.")
    return state


def parent_sizes(
    name: str, parents: Sequence[str], states: Mapping[str, Sequence[str]], place: Place
) -> list[int]:
    for parent in (name, *parents):
        if parent not in states:
            raise place.refusal(f"There is no variable '{parent}'. {suggest(parent, states)}")
    if len(set(parents)) < len(parents):
        raise place.refusal(f"A parent of {name} is listed twice. Remove one.")
    sizes = [len(states[parent]) for parent in parents]
    if len(sizes) > limits.TABLE_AXES:
        raise place.refusal(f"{name} has more than {limits.TABLE_AXES} parents. Give it fewer.")
    limits.VECTOR_LENGTH.enforce(
        math.prod(sizes) * len(states[name]), f"Give {name} fewer parents", place.key
    )
    return sizes


def network_of(
    states: dict[str, tuple[str, ...]], written: Mapping[str, WrittenTable], notes: list[str]
) -> Network:
    parents = {name: written[name].parents for name in states}
    try:
        order = list(TopologicalSorter(parents).static_order())
    except CycleError as error:
        cycle = error.args[1]
        raise written[cycle[0]].place.refusal(
            f"There is a cycle: {' -> '.join(cycle)}. A Bayesian network has none, so remove one of these"
            " parents."
        ) from None
    rescaled: list[str] = []
    tables = {name: _table(name, written[name], states, rescaled) for name in states}
    if rescaled:
        notes.append(f"Rows of {listed(dict.fromkeys(rescaled))} miss 1 by rounding, and are rescaled.")
    return Network(states, parents, tables, order)


def _table(
    name: str, written: WrittenTable, states: Mapping[str, Sequence[str]], rescaled: list[str]
) -> Array:
    parents = written.parents
    table = np.full((*parent_sizes(name, parents, states, written.place), len(states[name])), np.nan)
    seen: set[tuple[int, ...] | None] = set()
    for row in sorted(written.rows, key=lambda row: row.labels is not None):
        key = None if row.labels is None else _key(row, name, parents, states)
        if key in seen:
            raise row.place.refusal(f"This row of {name} is given twice. Remove one.")
        seen.add(key)
        table[key or ...] = _probabilities(row, name, states[name])
        if abs(sum(row.numbers) - 1) > _NOTED_DISCREPANCY:
            rescaled.append(name)
    if len(absent := np.argwhere(np.isnan(table[..., 0]))):
        setting = ", ".join(
            f"{parent} = {states[parent][state]}" for parent, state in zip(parents, absent[0], strict=True)
        )
        more = f", nor {len(absent) - 1} more" if len(absent) > 1 else ""
        problem = (
            f"no row for {setting}{more}. Add it, or a `default` row"
            if parents
            else "no probabilities. Add them"
        )
        raise written.place.refusal(f"The table of {name} has {problem}.")
    return table


def _key(row: Row, name: str, parents: Sequence[str], states: Mapping[str, Sequence[str]]) -> tuple[int, ...]:
    labels = row.labels or ()
    if len(labels) != len(parents):
        raise row.place.refusal(
            f"This row names {len(labels)} state(s), but {name} has {len(parents)} parent(s). Name one for"
            f" each of: {listed(parents, 24) or 'none'}."
        )
    return tuple(
        state_of(label, parent, states[parent], row.place)
        for label, parent in zip(labels, parents, strict=True)
    )


def _probabilities(row: Row, name: str, labels: Sequence[str]) -> Array:
    numbers = np.array(row.numbers, float)
    if len(numbers) != len(labels):
        raise row.place.refusal(
            f"This row has {len(numbers)} number(s). Give one for each state of {name}: {listed(labels)}."
        )
    if not (numbers >= 0).all():
        raise row.place.refusal(f"A probability of {name} is negative. Correct it.")
    if not is_rounded_distribution(numbers):
        raise row.place.refusal(f"This row of {name} sums to {numbers.sum():.6g}, not 1. Correct it.")
    return np.asarray(numbers / numbers.sum())


def is_rounded_distribution(numbers: Array) -> bool:
    """Tests whether the numbers could be probabilities that summed to 1 before rounding.

    Three times 0.33 passes. 0.5 and 0.49 do not, since no rounding gives them.
    """
    has_two_decimals = np.abs(100 * numbers - np.round(100 * numbers)).max() < 1e-9
    # Rounding moves each number by about half of its last digit at most.
    per_number = 0.00499 if has_two_decimals else 0.00051
    return bool(abs(numbers.sum() - 1) <= min(per_number * np.count_nonzero(numbers), _LARGEST_DISCREPANCY))
