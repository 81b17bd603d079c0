"""Runs a body as a scan over NumPy's arrays, one vector of the batch after another."""

import ctypes
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled.control import Carry
from sampler_cli.formula.backends.compiled.frame import Frame, Storage
from sampler_cli.formula.backends.compiled.ir import Function, Index
from sampler_cli.formula.backends.compiled.lowering import routine_for
from sampler_cli.formula.backends.compiled.support import width_for
from sampler_cli.formula.graph import Node

# It keeps hold of the interpreter, so that the code can call NumPy, and raises what that or Ctrl-C raised.
_Entry = ctypes.PYFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)


def scan_function(body: ops.Body, width: int, are_shared: tuple[bool, ...]) -> tuple[Function, Frame]:
    """It takes its frame, the addresses of the inputs and outputs, the steps, and the batch in vectors."""
    frame, routine = Frame(width), routine_for(body, width, are_shared)
    code, steps, vectors = frame.code, "%a2", "%a3"
    nodes = (*body.inputs, *body.outputs)
    arrays = [
        Storage(
            code,
            code.emit(f"load ptr, ptr {code.emit(f'getelementptr ptr, ptr %a1, i64 {place}')}"),
            is_shared,
        )
        for place, is_shared in enumerate([*are_shared, *[False] * len(body.outputs)])
    ]
    carried, varying, inputs = len(body.carried), len(body.carried) + len(body.sequences), len(body.inputs)
    with code.repeat(vectors) as vector:

        def part_of(place: int, step: Index) -> Storage:
            """This vector's first element in an array. The others follow at a stride of `vectors`."""
            return arrays[place].starting_at(
                code.linear(code.linear(step, nodes[place].size), vectors, vector)
            )

        def fetched(place: int, step: Index = 0) -> Storage:
            if are_shared[place]:
                return arrays[place].starting_at(code.linear(step, nodes[place].size))
            own = frame.buffer(nodes[place].size)
            own.copy_from(part_of(place, step), nodes[place].size, source_stride=vectors)
            return own

        carry = Carry(frame, body)
        for place, own in enumerate(carry.values()):
            own.copy_from(part_of(place, 0), nodes[place].size, source_stride=vectors)
        fixed = [fetched(place) for place in range(varying, inputs)]
        records = [frame.buffer(node.size) for node in body.recorded]
        with code.repeat(steps) as step:
            carry.step(
                routine, [*(fetched(place, step) for place in range(carried, varying)), *fixed], records
            )
            for place, record in enumerate(records, inputs + carried):
                part_of(place, step).copy_from(record, nodes[place].size, vectors)
        for place, own in enumerate(carry.values(), inputs):
            part_of(place, 0).copy_from(own, nodes[place].size, vectors)
    return frame.finish(["ptr", "i64", "i64"]), frame


class _Compiled(NamedTuple):
    entry: Callable[..., None]
    frame: Frame


class CompiledScan:
    """Has the interface of `Stepper.scan`."""

    def __init__(self, body: ops.Body, batch: int) -> None:
        self._body = body
        self._width = width_for(body, batch)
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
        outputs = [np.empty((*node.shape, padded)) for node in body.following]
        outputs += [np.empty((steps, *node.shape, padded)) for node in body.recorded]
        if not (steps and batch):
            raise ValueError("A loop needs a step and a batch.")
        entry, frame = self._compiled(are_shared)
        addresses = np.array([array.ctypes.data for array in (*inputs, *outputs)], np.uintp)
        entry(frame.address, addresses.ctypes.data, steps, padded // self._width)
        return [
            array[..., :batch] != 0 if node.boolean else array[..., :batch]
            for array, node in zip(outputs, body.outputs, strict=True)
        ]


def _laid_out(array: Array, node: Node, steps: Sequence[int], padded: int, batch: int) -> Array:
    """Return exactly the memory that the code will read. Spare lanes repeat the last member of the batch."""
    if array.shape[:-1] != (*steps, *node.shape) or array.shape[-1] not in (1, batch):
        raise ValueError(f"An array shaped {array.shape} was given for {(*steps, *node.shape, batch)}.")
    if array.shape[-1] < padded:
        array = array.take(np.arange(padded), -1, mode="clip")
    return np.ascontiguousarray(array, float)
