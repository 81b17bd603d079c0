"""The statements of a recurrence: which elements each defines, and which it reads."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.functions import whole_number
from sampler_cli.formula.ops import as_number, constant
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Index, Name, Slice, Syntax
from sampler_cli.formula.syntax.walking import names_in
from sampler_cli.models.elements import Elements

LONGEST_LAG = 1000  # each step back is one more carried value


class Rule(NamedTuple):
    """A statement with the elements that it defines. One without `for` has no steps."""

    statement: Statement
    name: str
    steps: Array | None
    positions: Array


def rule_of(statement: Statement, scope: Scope) -> Rule:
    left, repetition = statement.left, statement.repetition
    assert isinstance(left, Index) and isinstance(left.base, Name)
    with statement.located():
        if repetition is None:
            return Rule(statement, left.base.name, None, positions_of(left.subscripts[0], scope))
        ends = [
            whole_number(as_number(build(each, scope)), "Each argument of range")
            for each in repetition.arguments
        ]
        if ends[2:] == [0]:
            raise InvalidInput("The step of range cannot be 0.")
        limits.VECTOR_LENGTH.enforce(max(map(abs, ends)), "Use a shorter range")
        if not len(steps := np.array(range(*ends))):
            raise InvalidInput(
                f"range({', '.join(map(str, ends))}) is empty. As in Python, it ends before its stop."
            )
        positions = positions_of(left.subscripts[0], {**scope, repetition.variable: constant(steps)})
        if positions.shape != steps.shape or repetition.variable not in names_in(left.subscripts[0]):
            raise InvalidInput(
                f"Each step defines one element, as in {left.base.name}[{repetition.variable}]."
            )
        return Rule(statement, left.base.name, steps, positions)


def positions_of(item: Syntax | Slice, scope: Scope) -> Array:
    """The elements that a subscript names. A slice adds a last axis."""
    if isinstance(item, Slice):
        if item.stop is None or item.step is not None:
            raise InvalidInput("In a recurrence a slice needs its end, and takes no step, as in v[t-3:t].")
        start = np.zeros((), int) if item.start is None else positions_of(item.start, scope)
        widths = np.unique(positions_of(item.stop, scope) - start)
        if len(widths) > 1 or not 0 < widths[0] <= LONGEST_LAG:
            raise InvalidInput(
                f"In a recurrence a slice has the same length at every step, from 1 to {LONGEST_LAG:,}, as"
                " v[t-3:t] has. For a sum over all earlier elements, keep the sum as a recurrence of its own."
            )
        return np.asarray(start[..., None] + np.arange(widths[0]))
    values = as_number(build(item, scope)).value
    if values is None or not (np.abs(values) < 2**53).all() or (values % 1).any():
        raise InvalidInput("The index of a recurrence must be a whole number that depends on no unknown.")
    if values.min() < 0:
        raise InvalidInput(
            f"An index reaches {values.min():g}, before the first element. Start the range later, and give"
            " the elements before it on lines of their own."
        )
    return values.astype(np.intp)


def require_each_once(rules: Sequence[Rule]) -> None:
    for name in dict.fromkeys(rule.name for rule in rules):
        own = [rule for rule in rules if rule.name == name]
        positions = np.concatenate([rule.positions.ravel() for rule in own])
        owners = np.repeat(np.arange(len(own)), [rule.positions.size for rule in own])
        order = np.argsort(positions, kind="stable")
        if (is_wrong := positions[order] != np.arange(len(order))).any():
            place = int(is_wrong.argmax())
            statement = own[owners[order[place]]].statement
            if positions[order[place]] < place:
                raise statement.refusal(
                    f"{name}[{place - 1}] is defined twice. Change the range, or remove one."
                )
            raise statement.refusal(
                f"{name}[{place}] is left undefined. Add a line such as {name}[{place}] = 0."
            )


def own_subscripts(tree: Syntax, elements: Elements) -> tuple[str, Sequence[Syntax | Slice]] | None:
    """The name and the subscripts, if the tree is an element of a recurrence that is being defined."""
    if isinstance(tree, Name) and tree.name in elements.shapes:
        raise InvalidInput(f"Within its own recurrence, {tree.name} needs an index, as in {tree.name}[t-1].")
    if isinstance(tree, Index) and isinstance(tree.base, Name) and tree.base.name in elements.shapes:
        return tree.base.name, tree.subscripts
    return None


def with_subscripts(name: Name, first: Syntax | Slice, others: Sequence[Syntax | Slice]) -> Syntax:
    """Applies the other subscripts to `name`, which stands for what the first one picked."""
    kept = [Slice(None, None, None)] if isinstance(first, Slice) else []
    return Index(name, (*kept, *others)) if others else name
