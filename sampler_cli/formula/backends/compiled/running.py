"""Runs a body as a scan over NumPy's arrays, one vector of the batch after another."""

import ctypes
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled.control import Carry
from sampler_cli.formula.backends.compiled.frame import Frame, Storage
from sampler_cli.formula.backends.compiled.ir import Function, Index
from sampler_cli.formula.backends.compiled.lowering import routine_for
from sampler_cli.formula.backends.compiled.support import WIDEST, width_for
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.cost import work_per_point

# It keeps hold of the interpreter, so that the code can call NumPy, and raises what that or Ctrl-C raised.
_Entry = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, *[ctypes.c_int64] * 3)
# With a step of less work, it pays to take each step for the whole batch before the next: memory is then read
# in order, and the processor overlaps the vectors, which do not wait for one another.
_SHORT_STEP = 100  # elements


def scan_function(body: ops.Body, width: int, are_shared: tuple[bool, ...]) -> tuple[Function, Frame]:
    """Return a function that takes some steps for each vector of the batch in turn, in several rounds.

    It takes its frame, the addresses of the inputs and the records, the rounds, the steps in a round, and
    the number of vectors. It overwrites the carried inputs.
    """
    frame = Frame(width)
    code = frame.code
    routine = routine_for(body, width, are_shared)
    rounds, steps, vectors = "%a2", "%a3", "%a4"
    sizes = [node.size for node in (*body.inputs, *body.recorded)]
    addresses = (code.emit(f"getelementptr ptr, ptr %a1, i64 {place}") for place in range(len(sizes)))
    arrays = [
        Storage(code, code.emit(f"load ptr, ptr {address}"), is_shared)
        for address, is_shared in zip_longest(addresses, are_shared, fillvalue=False)
    ]
    carried, varying, inputs = len(body.carried), len(body.carried) + len(body.sequences), len(body.inputs)
    with code.repeat(rounds) as number, code.repeat(vectors) as vector:

        def part_of(place: int, step: Index = 0) -> Storage:
            """This vector's first element in an array. The others follow at a stride of `vectors`."""
            return arrays[place].starting_at(code.linear(code.linear(step, sizes[place]), vectors, vector))

        def fetched(place: int, step: Index = 0) -> Storage:
            if are_shared[place]:
                return arrays[place].starting_at(code.linear(step, sizes[place]))
            own = frame.buffer(sizes[place])
            own.copy_from(part_of(place, step), sizes[place], source_stride=vectors)
            return own

        carry = Carry(frame, body)
        for place, own in enumerate(carry.values()):
            own.copy_from(part_of(place), sizes[place], source_stride=vectors)
        fixed = [fetched(place) for place in range(varying, inputs)]
        records = [frame.buffer(size) for size in sizes[inputs:]]
        with code.repeat(steps) as within:
            step = code.linear(number, steps, within)
            rows = [fetched(place, step) for place in range(carried, varying)]
            carry.step(routine, [*rows, *fixed], records)
            for place, record in enumerate(records, inputs):
                part_of(place, step).copy_from(record, sizes[place], vectors)
        for place, own in enumerate(carry.values()):
            part_of(place).copy_from(own, sizes[place], vectors)
    return frame.finish(["ptr", "i64", "i64", "i64"]), frame


class _Compiled(NamedTuple):
    entry: Callable[..., None]
    frame: Frame


class CompiledScan:
    """Has the interface of `Stepper.scan`."""

    def __init__(self, body: ops.Body, batch: int) -> None:
        self._body = body
        self._width = width_for(body, batch)
        self._has_short_step = work_per_point(body.inputs, body.outputs) <= _SHORT_STEP
        self._by_layout: dict[tuple[bool, ...], _Compiled] = {}

    def _compiled(self, are_shared: tuple[bool, ...]) -> _Compiled:
        if are_shared not in self._by_layout:
            from sampler_cli.formula.backends.compiled import machine  # llvmlite is slow to import

            function, frame = scan_function(self._body, self._width, are_shared)
            self._by_layout[are_shared] = _Compiled(_Entry(machine.host().address(function)), frame)
        return self._by_layout[are_shared]

    def __call__(self, *arrays: Array, steps: int) -> list[Array]:
        body = self._body
        carried, varying = len(body.carried), len(body.carried) + len(body.sequences)
        batch = max(array.shape[-1] for array in arrays)
        # With one lane, a shared number and a vector are the same thing.
        are_shared = tuple(
            place >= carried and array.shape[-1] == 1 and self._width > 1
            for place, array in enumerate(arrays)
        )
        padded = -(-batch // self._width) * self._width
        inputs = [
            _laid_out(
                array, node, (steps,) if carried <= place < varying else (), 1 if is_shared else padded, batch
            )
            for place, (array, node, is_shared) in enumerate(
                zip(arrays, body.inputs, are_shared, strict=True)
            )
        ]
        if not (steps and batch):
            raise ValueError("A loop needs a step and a batch.")
        inputs[:carried] = [array.copy() for array in inputs[:carried]]
        records = [np.empty((steps, *node.shape, padded)) for node in body.recorded]
        entry, frame = self._compiled(are_shared)
        addresses = np.array([array.ctypes.data for array in (*inputs, *records)], np.uintp)
        order = (steps, 1) if self._has_short_step and padded > self._width else (1, steps)
        entry(frame.address, addresses.ctypes.data, *order, padded // self._width)
        return [
            array[..., :batch] != 0 if node.boolean else array[..., :batch]
            for array, node in zip((*inputs[:carried], *records), body.outputs, strict=True)
        ]


class CompiledProgram:
    """Has the interface of `Program.outputs`. One layout serves every batch, so it is compiled only once."""

    def __init__(self, body: ops.Body) -> None:
        self._scan = CompiledScan(body, WIDEST)

    def __call__(self, *inputs: Array) -> list[Array]:
        batch = max(values.shape[-1] for values in inputs)
        spread = (np.broadcast_to(values, (*values.shape[:-1], max(batch, 2))) for values in inputs)
        return [values[0, ..., :batch] for values in self._scan(*spread, steps=1)]


def _laid_out(array: Array, node: Node, steps: Sequence[int], padded: int, batch: int) -> Array:
    """Return exactly the memory that the code will read. Spare lanes repeat the last member of the batch."""
    if array.shape[:-1] != (*steps, *node.shape) or array.shape[-1] not in (1, batch):
        raise ValueError(f"An array shaped {array.shape} was given for {(*steps, *node.shape, batch)}.")
    if array.shape[-1] < padded:
        array = array.take(np.arange(padded), -1, mode="clip")
    return np.ascontiguousarray(array, float)
