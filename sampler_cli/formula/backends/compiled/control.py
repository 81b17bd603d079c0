"""Calls, scans and while loops, around a body that has become a function of its own."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled.arrays import write_row
from sampler_cli.formula.backends.compiled.frame import Frame, Storage
from sampler_cli.formula.backends.compiled.ir import Function
from sampler_cli.formula.graph import Node


class Routine(NamedTuple):
    """A body's function. It takes its frame, and pointers to its inputs and to outputs apart from them."""

    function: Function
    frame: Frame
    work: int  # the elements that one call computes

    def call(self, caller: Frame, storages: Sequence[Storage]) -> None:
        pointers = [caller.pointer_to(self.frame), *(storage.address() for storage in storages)]
        caller.code.stop_unless(caller.code.call(self.function, *pointers))


# Given a body, the width, and whether the batch shares each input.
RoutineFor = Callable[[ops.Body, int, tuple[bool, ...]], Routine]


def _parts(whole: Storage, sizes: Sequence[int]) -> list[Storage]:
    return [whole.shifted(start) for start in accumulate(sizes[:-1], initial=0)][: len(sizes)]


class Carry:
    """Two buffers for the carried values, which swap after each step so that nothing is copied."""

    def __init__(self, frame: Frame, body: ops.Body) -> None:
        self._frame = frame
        self._sizes = [node.size for node in body.carried]
        self.size = sum(self._sizes)
        self._pointers = [frame.code.emit("alloca ptr", at_entry=True) for _ in range(2)]
        self._point_to(frame.buffer(self.size), frame.buffer(self.size))

    def _point_to(self, *buffers: Storage) -> None:
        for pointer, buffer in zip(self._pointers, buffers, strict=True):
            self._frame.code.do(f"store ptr {buffer.address()}, ptr {pointer}")

    def _buffer(self, which: int) -> Storage:
        return Storage(self._frame.code, self._frame.code.emit(f"load ptr, ptr {self._pointers[which]}"))

    def current(self) -> Storage:
        return self._buffer(0)

    def values(self) -> list[Storage]:
        return _parts(self.current(), self._sizes)

    def set(self, values: Sequence[Storage]) -> None:
        for own, storage, size in zip(self.values(), values, self._sizes, strict=True):
            own.copy_from(storage, size)

    def step(self, routine: Routine, inputs: Sequence[Storage], records: Sequence[Storage]) -> Storage:
        """Call the body, and return the values from before the step."""
        old, new = self._buffer(0), self._buffer(1)
        routine.call(self._frame, [*_parts(old, self._sizes), *inputs, *_parts(new, self._sizes), *records])
        self._point_to(new, old)
        self._frame.heed_signals(routine.work)
        return old


def lowered_loop(frame: Frame, node: Node, arguments: Sequence[Storage], routine_for: RoutineFor) -> Storage:
    """Return the storage of all the loop's values, end to end."""
    if node.operation is ops.while_loop:
        return _while(frame, node, arguments[0], arguments[1:], routine_for)
    body: ops.Body = node.parameters
    count = len(body.carried)
    routine = routine_for(
        body, frame.code.width, (False,) * count + tuple(each.is_shared for each in arguments[count:])
    )
    out = frame.buffer(node.size)
    if node.operation is ops.call:
        routine.call(frame, [*arguments, *_parts(out, [each.size for each in body.recorded])])
        return out
    code = frame.code
    steps = ops.scan.steps(body, node.arguments)
    carry = Carry(frame, body)
    carry.set(arguments[:count])
    records = _parts(out.shifted(carry.size), [steps * each.size for each in body.recorded])
    with code.repeat(steps) as step:

        def rows(storages: Sequence[Storage], nodes: Sequence[Node]) -> list[Storage]:
            return [
                each.starting_at(code.linear(step, row.size))
                for each, row in zip(storages, nodes, strict=False)
            ]

        inputs = [*rows(arguments[count:], body.sequences), *arguments[count + len(body.sequences) :]]
        carry.step(routine, inputs, rows(records, body.recorded))
    out.copy_from(carry.current(), carry.size)
    return out


def _while(
    frame: Frame, node: Node, most: Storage, given: Sequence[Storage], routine_for: RoutineFor
) -> Storage:
    """Steps until no lane is active. A lane that has stopped gets its old values back after each step."""
    code = frame.code
    whole: ops.Body = node.parameters
    body = whole.in_place  # which leaves the carried matrices to this loop
    count, ends = len(body.carried), len(whole.carried)
    routine = routine_for(body, code.width, (False,) * ends + tuple(each.is_shared for each in given[ends:]))
    carry = Carry(frame, body)
    carry.set(given[:count])
    out = frame.buffer(node.size if count < ends else 0)
    matrices = _parts(out, [each.size for each in whole.carried])[count:]
    for matrix, first, each in zip(matrices, given[count:], node.arguments[1 + count :], strict=False):
        if each.value is None or not np.isnan(each.value).all():
            matrix.copy_from(first, each.size)
    records = [frame.buffer(each.size) for each in body.recorded]
    conditions, changes = records[: len(whole.recorded)], records[len(whole.recorded) :]
    taken = code.variable(code.spread(0))
    is_active = code.variable(most.load() > 0)
    with code.repeat_while(lambda: is_active.get().any()):
        old = carry.step(routine, [*matrices, *given[ends:]], records)
        new = carry.current()
        moved = is_active.get()
        with code.when((~moved).any()), code.repeat(carry.size) as index:
            new.store(index, moved.choose(new.load(index), old.load(index)))
        for matrix, each, row, values in zip(
            matrices, whole.carried[count:], changes[::2], changes[1::2], strict=True
        ):
            write_row(matrix, each, moved.choose(row.load(), -1), values)
        taken.set(taken.get() + 1)
        goes_on = moved & (most.load() > taken.get())
        for condition in conditions:
            goes_on &= condition.load().differs(0)
        is_active.set(goes_on)
    if not matrices:
        return carry.current()
    out.copy_from(carry.current(), carry.size)
    return out
