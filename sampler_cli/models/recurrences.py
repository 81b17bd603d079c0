"""Recurrences: vectors that are defined element by element. The rules that share a range become one scan."""

from collections.abc import Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.functions import whole_number
from sampler_cli.formula.graph import Node, common_shape, describe_shape, in_order, substitute
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.levels import with_axes
from sampler_cli.formula.loops import recorded_by
from sampler_cli.formula.ops import as_number, constant, placeholder
from sampler_cli.formula.syntax.statements import Statement
from sampler_cli.formula.syntax.tree import Index, Name, Slice, Syntax
from sampler_cli.formula.syntax.walking import names_in, with_children
from sampler_cli.models.elements import Elements, NotYetDefined

_LONGEST_LAG = 1000  # each step back is one more carried value


class _Rule(NamedTuple):
    """A statement with the elements that it defines. One without `for` has no steps."""

    statement: Statement
    name: str
    steps: Array | None
    positions: Array


def recurrences(statements: Sequence[Statement], scope: Scope) -> dict[str, Node]:
    """Each vector that these statements define."""
    scope = {name: node.bound for name, node in scope.items()}
    rules = [_rule(statement, scope) for statement in statements]
    _require_each_once(rules)
    shapes: dict[str, Shape] = {rule.name: () for rule in rules}
    while True:  # a first element that is one number may be followed by vectors
        elements = Elements(shapes, {name: _length(rules, name) for name in shapes})
        _define(rules, elements, scope)
        if elements.shapes == shapes:
            return {name: with_axes(elements.whole(name), elements.axes(name)) for name in shapes}
        shapes = elements.shapes


def _length(rules: Sequence[_Rule], name: str) -> int:
    return sum(rule.positions.size for rule in rules if rule.name == name)


def _rule(statement: Statement, scope: Scope) -> _Rule:
    left, repetition = statement.left, statement.repetition
    assert isinstance(left, Index) and isinstance(left.base, Name)
    with statement.located():
        if repetition is None:
            return _Rule(statement, left.base.name, None, _positions(left.subscripts[0], scope))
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
        positions = _positions(left.subscripts[0], {**scope, repetition.variable: constant(steps)})
        if positions.shape != steps.shape or repetition.variable not in names_in(left.subscripts[0]):
            raise InvalidInput(
                f"Each step defines one element, as in {left.base.name}[{repetition.variable}]."
            )
        return _Rule(statement, left.base.name, steps, positions)


def _positions(item: Syntax | Slice, scope: Scope) -> Array:
    """The elements that a subscript names. A slice adds a last axis."""
    if isinstance(item, Slice):
        if item.stop is None or item.step is not None:
            raise InvalidInput("In a recurrence a slice needs its end, and takes no step, as in v[t-3:t].")
        start = np.zeros((), int) if item.start is None else _positions(item.start, scope)
        widths = np.unique(_positions(item.stop, scope) - start)
        if len(widths) > 1 or not 0 < widths[0] <= _LONGEST_LAG:
            raise InvalidInput(
                f"In a recurrence a slice has the same length at every step, from 1 to {_LONGEST_LAG:,}, as"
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


def _require_each_once(rules: Sequence[_Rule]) -> None:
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


def _define(rules: Sequence[_Rule], elements: Elements, scope: Scope) -> None:
    """Takes the first elements and the ranges in whichever order makes each need only those before it."""
    by_range: dict[bytes | int, list[_Rule]] = {}
    for number, rule in enumerate(rules):
        by_range.setdefault(number if rule.steps is None else rule.steps.tobytes(), []).append(rule)
    waiting = list(by_range.values())
    while waiting:
        blocked = []
        for block in waiting:
            try:
                if block[0].steps is None:
                    _define_first(block[0], elements, scope)
                else:
                    _Scan(block, elements, scope).define()
            except NotYetDefined as missing:
                blocked.append((block, missing))
        if len(blocked) == len(waiting):
            block, element = blocked[0]
            raise block[0].statement.refusal(
                f"This needs {element}, which comes later. Rules that use each other's elements must have the"
                " same range, and an element can use only earlier ones."
            )
        waiting = [block for block, _ in blocked]


def _own_subscripts(tree: Syntax, elements: Elements) -> tuple[str, Sequence[Syntax | Slice]] | None:
    """The name and the subscripts, if the tree is an element of a recurrence that is being defined."""
    if isinstance(tree, Name) and tree.name in elements.shapes:
        raise InvalidInput(f"Within its own recurrence, {tree.name} needs an index, as in {tree.name}[t-1].")
    if isinstance(tree, Index) and isinstance(tree.base, Name) and tree.base.name in elements.shapes:
        return tree.base.name, tree.subscripts
    return None


def _with_subscripts(name: Name, first: Syntax | Slice, others: Sequence[Syntax | Slice]) -> Syntax:
    kept = [Slice(None, None, None)] if isinstance(first, Slice) else []
    return Index(name, (*kept, *others)) if others else name


def _define_first(rule: _Rule, elements: Elements, scope: Scope) -> None:
    hoisted = Hoisted(scope)

    def rewritten(tree: Syntax) -> Syntax:
        if (own := _own_subscripts(tree, elements)) is None:
            return with_children(tree, rewritten)
        name, (first, *others) = own
        return _with_subscripts(
            hoisted.standing_for(elements.at(name, _positions(first, scope))), first, others
        )

    with rule.statement.located():
        tree = rewritten(rule.statement.right)
        value = as_number(build(tree, hoisted.scope_with()))
        if not rule.positions.shape:
            elements.add(
                rule.name, rule.positions[None], vectors.reshape(value, (1, *value.shape)), value.levels
            )
        elif value.shape[:1] in ((), rule.positions.shape):
            elements.add(rule.name, rule.positions, ops.broadcast(value, value.shape or rule.positions.shape))
        else:
            raise InvalidInput(
                f"The left side has {rule.positions.size} elements, but the right is"
                f" {describe_shape(value.shape)}."
            )


class _Scan:
    """The rules of one range.

    Their right sides become graphs in inputs for what changes from step to step.
    """

    def __init__(self, rules: Sequence[_Rule], elements: Elements, scope: Scope) -> None:
        assert rules[0].steps is not None
        self._rules, self._elements, self._scope = rules, elements, scope
        self._steps = rules[0].steps
        self._sequences = {placeholder(): constant(self._steps)}
        # For each rule: its value at this step, one step ago, two steps ago, and so on.
        self._lagged = [[placeholder(elements.shapes[rule.name])] for rule in rules]
        self._initial: dict[
            tuple[int, int], tuple[int, Node]
        ] = {}  # by rule and lag: a position and its value

    def define(self) -> None:
        values = self._in_one_step([self._value(rule) for rule in self._rules])
        pairs = zip(self._rules, values, strict=True)
        fit = [self._elements.fits(rule.name, value.shape) for rule, value in pairs]
        if all(fit):
            initial, following = {}, []
            for number, (lagged, value) in enumerate(zip(self._lagged, values, strict=True)):
                following += [value, *lagged[1:]][: len(lagged) - 1]
                for lag, carried in enumerate(lagged[1:], 1):
                    initial[carried] = self._initial[number, lag][1]
            shaped = [
                ops.broadcast(value, lagged[0].shape)
                for value, lagged in zip(values, self._lagged, strict=True)
            ]
            records = recorded_by(initial, self._sequences, following, shaped)
        else:  # the shapes have grown, so everything is about to be built again
            records = [
                placeholder((len(self._steps), *self._elements.shapes[rule.name])) for rule in self._rules
            ]
        for rule, record, value in zip(self._rules, records, values, strict=True):
            self._elements.add(rule.name, rule.positions, record, value.levels)

    def _value(self, rule: _Rule) -> Node:
        assert rule.statement.repetition is not None
        variable, hoisted = rule.statement.repetition.variable, Hoisted(self._scope)
        with rule.statement.located():
            tree = self._rewritten(variable, hoisted, rule.statement.right)
            value = as_number(build(tree, hoisted.scope_with() | {variable: next(iter(self._sequences))}))
            if len(common_shape([value, placeholder(self._elements.shapes[rule.name])])) > 1:
                raise InvalidInput(
                    f"An element is a number or a vector, but this is {describe_shape(value.shape)}."
                )
            return value

    def _in_one_step(self, values: list[Node]) -> list[Node]:
        """Puts each rule's value in the place where another uses it within the same step."""
        current = {lagged[0]: number for number, lagged in enumerate(self._lagged)}
        needs = {
            number: [current[node] for node in in_order([value]) if node in current]
            for number, value in enumerate(values)
        }
        try:
            order = list(TopologicalSorter(needs).static_order())
        except CycleError as error:
            names = " needs ".join(self._rules[number].name for number in reversed(error.args[1]))
            raise self._rules[error.args[1][0]].statement.refusal(
                f"There is a cycle within one step: {names}. Use an earlier element, as in v[t-1]."
            ) from None
        known: dict[Node, Node] = {}
        for number in order:
            values[number] = substitute([values[number]], known)[0]
            own = self._lagged[number][0]
            known[own] = ops.broadcast(values[number], common_shape([own, values[number]]))
        return values

    def _rewritten(self, variable: str, hoisted: Hoisted, tree: Syntax) -> Syntax:
        rewrite = partial(self._rewritten, variable, hoisted)
        at_each_step = {**self._scope, variable: constant(self._steps)}
        if (own := _own_subscripts(tree, self._elements)) is not None:
            name, (first, *others) = own
            positions = _positions(first, at_each_step)
            if variable not in names_in(first):
                positions = np.broadcast_to(positions, (len(self._steps), *positions.shape))
            columns = [self._earlier(name, column) for column in positions.reshape(len(positions), -1).T]
            node = ops.stack(*columns) if positions.ndim > 1 else columns[0]
            picked = _with_subscripts(hoisted.standing_for(node), first, others)
            return with_children(picked, rewrite) if others else picked
        if (
            isinstance(tree, Index)
            and (sequence := self._looked_up(tree, variable, at_each_step)) is not None
        ):
            return hoisted.standing_for(self._row_of(sequence))
        return with_children(tree, rewrite)

    def _row_of(self, sequence: Node) -> Node:
        self._sequences[row := placeholder(sequence.shape[1:])] = sequence
        return row

    def _looked_up(self, tree: Index, variable: str, at_each_step: Scope) -> Node | None:
        """For all steps at once, if it is a look-up such as y[t-1] in something that is already known."""
        if variable in names_in(tree.base) or not self._elements.shapes.keys().isdisjoint(names_in(tree)):
            return None
        moving = [item for item in tree.subscripts if variable in names_in(item)]
        if not moving or any(
            not isinstance(item, Slice) and build(item, at_each_step).value is None for item in moving
        ):
            return None
        base = as_number(build(tree.base, self._scope))
        first, *others = tree.subscripts
        if base.levels is None:
            indices = [_positions(item, at_each_step) for item in moving]
            if isinstance(first, Slice) and first in moving and not others:
                return vectors.subscript(base, [constant(indices[0])])
        if any(isinstance(item, Slice) for item in moving):
            raise InvalidInput("A slice that moves with the steps must be the only index, as in y[t-3:t].")
        sequence = as_number(build(tree, at_each_step))
        return vectors.transpose(sequence) if isinstance(first, Slice) else sequence

    def _earlier(self, name: str, positions: Array) -> Node:
        """The element that each step reads, which an earlier step or an earlier statement has defined."""
        steps = np.arange(len(positions))
        for number, rule in enumerate(self._rules):
            step_of = (
                dict(zip(rule.positions.tolist(), steps.tolist(), strict=True)) if rule.name == name else {}
            )
            writers = np.array([step_of.get(position, -1) for position in positions.tolist()])
            if (writers > steps).any():
                step = int((writers > steps).argmax())
                raise InvalidInput(
                    f"This rule looks ahead: the step at {self._steps[step]} reads {name}[{positions[step]}],"
                    " which comes later. Use only earlier elements, or run the range backwards."
                )
            if (writers >= 0).any():
                return self._carried(number, positions, lag=int((writers >= 0).argmax()), writers=writers)
        return self._row_of(self._elements.at(name, positions))

    def _carried(self, number: int, positions: Array, lag: int, writers: Array) -> Node:
        name, lagged = self._rules[number].name, self._lagged[number]
        is_steady = lag <= _LONGEST_LAG and np.array_equal(writers[lag:], np.arange(len(writers) - lag))
        for back in range(1, lag + 1 if is_steady else 0):
            position = int(positions[lag - back])
            first = self._initial.setdefault(
                (number, back), (position, self._elements.at(name, np.array(position)))
            )
            is_steady &= first[0] == position
        if not is_steady:
            raise InvalidInput(
                "A rule can read its own elements only a fixed number of steps back, up to"
                f" {_LONGEST_LAG:,}, as in {name}[t-1]."
            )
        lagged += [placeholder(lagged[0].shape) for _ in range(lag + 1 - len(lagged))]
        return lagged[lag]
