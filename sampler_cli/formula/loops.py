"""Builds loops and calls in a graph, from Python functions of nodes.

A step may read any node from outside. What does not change from step to step is computed once, before the
loop. Carried and recorded values are numbers, so a condition travels as 0 or 1.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops, vectors
from sampler_cli.formula.backends.stepping import Stepper
from sampler_cli.formula.graph import Node, Operand, in_order, substitute
from sampler_cli.formula.ops import as_node, as_number, broadcast, constant, placeholder
from sampler_cli.formula.passes.dependence import dependents
from sampler_cli.formula.passes.gradient import gradient

Carry = TypeVar("Carry", bound=tuple[Any, ...])  # a plain or a named tuple, of nodes or of such tuples


_is_compiling = ContextVar("is_compiling", default=False)


@contextmanager
def compiling(is_wanted: bool) -> Iterator[None]:
    """Loops that are built inside run as machine code in any program, and so do their gradients.

    A search for modes or a check would otherwise spend far longer in a model's loops than the sampler does.
    """
    token = _is_compiling.set(is_wanted)
    try:
        yield
    finally:
        _is_compiling.reset(token)


def is_compiling() -> bool:
    return _is_compiling.get()


def placeholders_like(nodes: Sequence[Node]) -> tuple[Node, ...]:
    return tuple(placeholder(node.shape) for node in nodes)


def _standing_in(nodes: Sequence[Node], inputs: Sequence[Node]) -> dict[Node, Node]:
    """Each node's replacement by an input. Inputs are numbers, so a condition is made one again."""
    return {
        old: ops.as_condition(new) if old.boolean else new for old, new in zip(nodes, inputs, strict=True)
    }


def _nodes(carry: tuple[Any, ...]) -> list[Node]:
    return [node for part in carry for node in (_nodes(part) if isinstance(part, tuple) else [part])]


def _like(template: Carry, nodes: Iterable[Node]) -> Carry:
    """Undoes `_nodes`: the nodes, in tuples of the template's types and nesting."""
    remaining = iter(nodes)
    parts = [_like(part, remaining) if isinstance(part, tuple) else next(remaining) for part in template]
    return tuple.__new__(type(template), parts)


def _backwards(sequence: Node) -> Node:
    return vectors.take(sequence, slice(None, None, -1))


class Body(ops.Body):
    """Adds to `ops.Body` what needs the back ends and the gradient pass, which import the operations."""

    @classmethod
    def of(
        cls,
        carried: Sequence[Node] = (),
        sequences: Sequence[Node] = (),
        fixed: Sequence[Node] = (),
        following: Sequence[Node] = (),
        recorded: Sequence[Node] = (),
    ) -> "Body":
        shaped = (broadcast(as_number(new), old.shape) for old, new in zip(carried, following, strict=True))
        return cls(tuple(carried), tuple(sequences), tuple(fixed), tuple(shaped), tuple(recorded))

    @cached_property
    def on_numpy(self) -> Stepper:
        return Stepper(self)

    def machine_code_for(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> Callable[..., list[Array]]:
        from sampler_cli.formula.backends.compiled.running import CompiledProgram  # only for those who use it

        own = placeholders_like(inputs)
        return CompiledProgram(Body.of(fixed=own, recorded=substitute(outputs, _standing_in(inputs, own))))

    @cached_property
    def _with_history(self) -> "Body":
        """The same, recording the carried values with which each step begins too."""
        missing = [node for node in self.carried if node not in self.recorded]
        if not missing:
            return self
        return replace(self, recorded=(*self.recorded, *missing))

    @cached_property
    def _reversed(self) -> "Body":
        """One step of the gradient. It carries the adjoints of the carried values, and of the fixed ones."""
        adjoints = placeholders_like(self.outputs)
        weighted = (vectors.total(ops.weighted(*pair)) for pair in zip(adjoints, self.outputs, strict=True))
        shares = dict(zip(self.inputs, gradient(sum(weighted, constant(0)), self.inputs), strict=True))
        sums = placeholders_like(self.fixed)
        count = len(self.carried)
        body = Body.of(
            carried=(*adjoints[:count], *sums),
            sequences=(*self.carried, *self.sequences, *adjoints[count:]),
            fixed=self.fixed,
            following=[shares[node] for node in self.carried]
            + [total + shares[node] for total, node in zip(sums, self.fixed, strict=True)],
            recorded=[shares[node] for node in self.sequences],
        )
        return replace(body, is_compiled=self.is_compiled)

    def scan_gradient(self, node: Node, position: int, adjoint: Node) -> Node:
        """A scan backwards, which is one node for all the arguments."""
        count, varying = len(self.carried), len(self.carried) + len(self.sequences)
        forward = self._with_history
        values = ops.outputs_of(ops.scan(*node.arguments, parameters=forward))
        history = [values[count + forward.recorded.index(each)] for each in self.carried]
        adjoints = [
            vectors.reshape(vectors.take(adjoint, ops.places_of(node, number)), values[number].shape)
            for number in range(len(self.outputs))
        ]
        backward = ops.scan(
            *adjoints[:count],
            *(constant(np.zeros(each.shape)) for each in self.fixed),
            *map(_backwards, (*history, *node.arguments[count:varying], *adjoints[count:])),
            *node.arguments[varying:],
            parameters=self._reversed,
        )
        shares = ops.outputs_of(backward)
        ends = count + len(self.fixed)
        return [*shares[:count], *map(_backwards, shares[ends:]), *shares[count:ends]][position]


def _closed(
    carried: Sequence[Node], sequences: Sequence[Node], following: Sequence[Node], recorded: Sequence[Node]
) -> tuple[Body, list[Node]]:
    """Return a body, and the nodes from outside that its fixed inputs stand for."""
    outputs, fixed, outside = closed_over([*following, *recorded], {*carried, *sequences})
    body = Body.of(carried, sequences, fixed, outputs[: len(carried)], outputs[len(carried) :])
    return replace(body, is_compiled=is_compiling()), outside


def closed_over(outputs: Sequence[Node], own: set[Node]) -> tuple[list[Node], tuple[Node, ...], list[Node]]:
    """The outputs with new inputs for what does not depend on `own`, those inputs, and their values."""
    inside = {*own, *dependents(outputs, own)}
    read = in_order(outputs, lambda node: node.arguments if node in inside else ())
    outside = [node for node in read if node not in inside and (node.value is None or node.fitted)]
    fixed = placeholders_like(outside)
    return substitute(outputs, _standing_in(outside, fixed)), fixed, [as_number(node) for node in outside]


def scan(
    step: Callable[..., tuple[Carry, Sequence[Node]]], initial: Carry, *sequences: Node
) -> tuple[Carry, list[Node]]:
    """Take a step for each row of the sequences, of which there is at least one.

    `step(carried, *rows)` returns the next carried values, and what to record. The result is the last carried
    values, and the records with a row for each step.
    """
    first = _nodes(initial)
    carried = placeholders_like(first)
    rows = [placeholder(sequence.shape[1:]) for sequence in sequences]
    following, recorded = step(_like(initial, carried), *rows)
    # The history is recorded at once, or the gradient would have to run the scan again.
    body, fixed = _closed(carried, rows, _nodes(following), [*map(as_number, recorded), *carried])
    values = ops.outputs_of(ops.scan(*map(as_number, (*first, *sequences)), *fixed, parameters=body))
    return _like(initial, values[: len(carried)]), values[len(carried) :][: len(recorded)]


def recorded_by(
    initial: Mapping[Node, Node],
    sequences: Mapping[Node, Node],
    following: Sequence[Node],
    recorded: Sequence[Node],
) -> list[Node]:
    """The records of a scan whose step is already a graph, in the keys of `initial` and of `sequences`.

    Arithmetic that needs no carried value is done for all steps at once, before the loop.
    """
    outputs = [*following, *recorded]
    varying = set(dependents(outputs, {*initial, *sequences}))
    at_once = {row for row in sequences if not row.shape}
    for node in in_order(outputs):
        is_arithmetic = isinstance(node.operation, ops.Elementwise) and not node.shape
        if is_arithmetic and node in varying and at_once.issuperset(varying.intersection(node.arguments)):
            at_once.add(node)
    if at_once.issuperset(recorded):
        return substitute(recorded, sequences)
    read = in_order(outputs, lambda node: () if node in at_once else node.arguments)
    rows = [node for node in read if node in at_once or node in sequences] or list(sequences)[:1]

    def step(carried: tuple[Node, ...], *own: Node) -> tuple[tuple[Node, ...], list[Node]]:
        values = substitute(outputs, dict(zip(initial, carried, strict=True)) | _standing_in(rows, own))
        return tuple(values[: len(following)]), values[len(following) :]

    return scan(step, tuple(initial.values()), *substitute(rows, sequences))[1]


def while_loop(
    step: Callable[[Carry], Carry],
    initial: Carry,
    most: Operand = math.inf,
    condition: Callable[[Carry], Node] | None = None,
    typical_steps: int | None = None,
) -> Carry:
    """Take up to `most` steps while the condition holds. Each member of the batch stops by itself."""
    first = _nodes(initial)
    carried = placeholders_like(first)
    following = step(_like(initial, carried))
    conditions = [as_number(condition(following))] if condition else []
    body, fixed = _closed(carried, (), _nodes(following), conditions)
    body = body if typical_steps is None else replace(body, typical_steps=typical_steps)
    steps = ops.where(condition(initial), most, 0) if condition else as_node(most)
    loop = ops.while_loop(steps, *map(as_number, first), *fixed, parameters=body)
    return _like(initial, ops.outputs_of(loop))


class Subroutine:
    """A graph that other graphs call. It is compiled once, however many of them do."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        self._body = Body.of(fixed=inputs, recorded=[as_number(node) for node in outputs])

    def __call__(self, *arguments: Node) -> list[Node]:
        return ops.outputs_of(ops.call(*map(as_number, arguments), parameters=self._body))
