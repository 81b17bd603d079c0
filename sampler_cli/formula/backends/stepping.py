"""Runs the body of a loop on NumPy. An array whose batch axis has length 1 holds for the whole batch."""

import math
from collections.abc import Sequence

import numpy as np

from sampler_cli.arrays import Array, by_step
from sampler_cli.formula.backends.buffered import Buffered
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.ops import Body, write_row


class Stepper:
    """Has a method for each loop operation, which takes its arguments and returns its values."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._carried = len(body.carried)
        self._varying = self._carried + len(body.sequences)
        self.program = Program(body.inputs, body.outputs, self._carried)

    def _loaded(self, arrays: Sequence[Array], width: int) -> Buffered:
        buffers = self.program.buffered_for(arrays, width)
        for buffer, values in zip(buffers.inputs, arrays, strict=True):
            buffer[...] = values
        return buffers

    def call(self, *arrays: Array) -> list[Array]:
        return self.program.outputs(*arrays)

    def scan(self, *arrays: Array, steps: int | None = None) -> list[Array]:
        carried, varying = self._carried, self._varying
        sequences = arrays[carried:varying]
        steps = len(sequences[0]) if steps is None else steps
        width = max(values.shape[-1] for values in arrays)
        buffers = self._loaded(
            [*arrays[:carried], *(each[0] for each in sequences), *arrays[varying:]], width
        )
        reads = list(zip(buffers.inputs[carried:varying], sequences, strict=True))
        writes = [(by_step(steps, out.shape, out.dtype), out) for out in buffers.outputs[carried:]]
        run = buffers.run
        for step in range(steps):
            for buffer, sequence in reads:
                buffer[...] = sequence[step]
            run()
            for record, out in writes:
                record[step] = out
        return [*(each.copy() for each in buffers.inputs[:carried]), *(record for record, _ in writes)]

    def while_loop(self, most: Array, *arrays: Array) -> list[Array]:
        width = max(values.shape[-1] for values in (most, *arrays))
        first = [np.broadcast_to(each, (*each.shape[:-1], width)) for each in arrays[: self._carried]]
        if not (most > 0).any():
            return [each.copy() for each in first]
        body = self._body.in_place
        count = len(body.carried)
        ends = count + len(self._body.recorded)
        buffers = body.on_numpy._loaded([*first, *arrays[self._carried :]], width)
        carried, conditions = buffers.inputs[:count], buffers.outputs[count:ends]
        matrices = buffers.inputs[count : self._carried]
        changes = list(zip(matrices, buffers.outputs[ends::2], buffers.outputs[ends + 1 :: 2], strict=True))
        # Steps that every member takes need no mask.
        fewest = most.min()
        step = math.ceil(fewest) if fewest > 0 and not (conditions or changes) else 0
        for _ in range(step):
            buffers.run()
        is_active = np.broadcast_to(most > step, width)
        while active := np.count_nonzero(is_active):
            before = [each.copy() for each in carried] if active < width else []
            buffers.run()
            is_idle = ~is_active
            for new, old in zip(carried, before, strict=False):
                np.copyto(new, old, where=is_idle)
            for matrix, index, values in changes:
                write_row(matrix, np.where(is_idle, -1, index), values)
            step += 1
            is_active = is_active & (most > step)
            for condition in conditions:
                is_active &= condition != 0
        return [each.copy() for each in (*carried, *matrices)]
