"""Turns the rules of a recurrence that share a range into one scan."""

from collections.abc import Sequence
from functools import partial
from graphlib import CycleError, TopologicalSorter

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Node, common_shape, in_order, substitute
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.loops import recorded_by
from sampler_cli.formula.ops import as_number, constant, placeholder
from sampler_cli.formula.syntax.tree import Index, Slice, Syntax
from sampler_cli.formula.syntax.walking import names_in, with_children
from sampler_cli.models.elements import Elements
from sampler_cli.models.rules import LONGEST_LAG, Rule, own_subscripts, positions_of, with_subscripts


class Scan:
    """The rules of one range.

    Their right sides become graphs in inputs for what changes from step to step.
    """

    def __init__(self, rules: Sequence[Rule], elements: Elements, scope: Scope) -> None:
        assert rules[0].steps is not None
        self._rules = rules
        self._elements = elements
        self._scope = scope
        self._steps = rules[0].steps
        self._step = placeholder()
        self._sequences = {self._step: constant(self._steps)}  # by the input that stands for one row of each
        # For each rule: its value at this step, one step ago, two steps ago, and so on.
        self._lagged = [[placeholder(elements.shapes[rule.name])] for rule in rules]
        # By rule and lag: the position of the element that the first step reads, and its value.
        self._initial: dict[tuple[int, int], tuple[int, Node]] = {}

    def define(self) -> None:
        values = self._in_one_step([self._value(rule) for rule in self._rules])
        # Every shape is widened, even after one has been found to grow.
        grew = [
            self._elements.widen(rule.name, value.shape)
            for rule, value in zip(self._rules, values, strict=True)
        ]
        if not any(grew):
            records = self._recorded(values)
        else:  # the shapes have grown, so everything is about to be built again
            records = [
                placeholder((len(self._steps), *self._elements.shapes[rule.name])) for rule in self._rules
            ]
        for rule, record, value in zip(self._rules, records, values, strict=True):
            self._elements.add(rule.name, rule.positions, record, value.levels)

    def _recorded(self, values: Sequence[Node]) -> Sequence[Node]:
        """The scan itself: each rule's value at every step."""
        initial, following = {}, []
        for number, (lagged, value) in enumerate(zip(self._lagged, values, strict=True)):
            following += [value, *lagged[1:]][: len(lagged) - 1]
            for lag, carried in enumerate(lagged[1:], 1):
                initial[carried] = self._initial[number, lag][1]
        shaped = [
            ops.broadcast(value, lagged[0].shape) for value, lagged in zip(values, self._lagged, strict=True)
        ]
        return recorded_by(initial, self._sequences, following, shaped)

    def _value(self, rule: Rule) -> Node:
        assert rule.statement.repetition is not None
        variable, hoisted = rule.statement.repetition.variable, Hoisted(self._scope)
        with rule.statement.located():
            tree = self._rewritten(variable, hoisted, rule.statement.right)
            value = as_number(build(tree, hoisted.scope_with() | {variable: self._step}))
            self._elements.shape_with(rule.name, value.shape)  # so that a matrix is refused at its own line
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
        """The formula, with inputs in place of the earlier elements and of the look-ups that move."""
        rewrite = partial(self._rewritten, variable, hoisted)
        at_each_step = {**self._scope, variable: constant(self._steps)}
        if (own := own_subscripts(tree, self._elements)) is not None:
            name, (first, *others) = own
            positions = positions_of(first, at_each_step)
            if variable not in names_in(first):
                positions = np.broadcast_to(positions, (len(self._steps), *positions.shape))
            columns = [self._earlier(name, column) for column in positions.reshape(len(positions), -1).T]
            node = ops.stack(*columns) if positions.ndim > 1 else columns[0]
            picked = with_subscripts(hoisted.standing_for(node), first, others)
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
            indices = [positions_of(item, at_each_step) for item in moving]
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
        """The value of a rule `lag` steps ago. `writers` gives the step that defines each position, or -1."""
        name, lagged = self._rules[number].name, self._lagged[number]
        is_steady = lag <= LONGEST_LAG and np.array_equal(writers[lag:], np.arange(len(writers) - lag))
        for back in range(1, lag + 1 if is_steady else 0):
            position = int(positions[lag - back])
            first = self._initial.setdefault(
                (number, back), (position, self._elements.at(name, np.array(position)))
            )
            is_steady &= first[0] == position
        if not is_steady:
            raise InvalidInput(
                "A rule can read its own elements only a fixed number of steps back, up to"
                f" {LONGEST_LAG:,}, as in {name}[t-1]."
            )
        lagged += [placeholder(lagged[0].shape) for _ in range(lag + 1 - len(lagged))]
        return lagged[lag]
