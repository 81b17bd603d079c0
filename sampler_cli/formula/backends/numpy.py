"""Compiles a graph to a straight line of NumPy calls over a batch."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.buffered import Buffered, Unbuffered
from sampler_cli.formula.graph import Function, Node, in_order, substitute
from sampler_cli.formula.ops import LoopOperation, output, transpose, where, while_loop
from sampler_cli.formula.passes.cost import work_per_point
from sampler_cli.formula.passes.inspection import calls_user_code
from sampler_cli.formula.passes.scaling import with_factors_gathered

# Elements in the widest intermediate value of one chunk: small enough to stay in the cache.
_CHUNK_ELEMENTS = 1 << 15
_LONG = 200  # rows, from which a value is laid out with its rows contiguous
_ROWS_IN_USE = 16  # of a long matrix in a while loop: about as many as are in the cache at once
_BUFFERED_ELEMENTS = 1 << 17  # past this the buffers leave the cache, and gain nothing
# In one program's buffers of all widths, past which they are dropped.
_KEPT_ELEMENTS = 32 * _BUFFERED_ELEMENTS


def _laid_out(node: Node) -> Function:
    """NumPy is quick only along long runs of memory. In a value with many rows, those must be the rows."""
    function = node.function
    return partial(function, order="F") if isinstance(function, np.ufunc) and node.size >= _LONG else function


def _is_table_of_a_loop(node: Node) -> bool:
    """Whether it is a long matrix of which a while loop touches only a row at a time."""
    is_long = len(node.shape) == 2 and node.shape[0] > _ROWS_IN_USE
    return is_long and node.operation is output and node.arguments[0].operation is while_loop


def _size_in_memory(node: Node) -> int:
    """The elements that a node's value takes up for each point of a batch."""
    if node.value is not None or node.operation is transpose:  # that is a view of another
        return 0
    if isinstance(node.operation, LoopOperation):  # its values count as its outputs
        return 0
    if not node.arguments and len(node.shape) >= 2:  # a matrix that is given may be one for the whole batch
        return 0
    return node.shape[1] * _ROWS_IN_USE if _is_table_of_a_loop(node) else node.size


class Program:
    """Computes `outputs` from arrays given for `inputs`. Callers silence NumPy's warnings."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node], carried: int = 0) -> None:
        """In a loop's body, the first `carried` outputs are the next step's first inputs."""
        self._inputs = inputs
        self._outputs = outputs
        self._carried = carried
        self._by_widths: dict[tuple[int, ...], Buffered] = {}
        given = set(inputs)
        nodes = in_order(outputs, lambda node: () if node in given else node.arguments)
        loops = (node.parameters for node in nodes if isinstance(node.operation, LoopOperation))
        self._compiled_loop = next((body for body in loops if body.is_compiled), None)
        self._assign_slots(nodes)
        self.input_shapes = [node.shape for node in inputs]
        # The cost of a call, for callers that choose how wide a batch to send.
        self.calls = len(self._steps)
        self.work_per_point = work_per_point(given, outputs)
        sizes = [_size_in_memory(node) for node in nodes]
        self._held = sum(sizes)
        self._widest = max([1, *sizes])
        self._chunk = max(_CHUNK_ELEMENTS // self._widest, 1)

    def _assign_slots(self, nodes: Sequence[Node]) -> None:
        """Gives each value a place in one list: the inputs, then the constants, then what is computed."""
        slots = {node: slot for slot, node in enumerate(self._inputs)}
        self._after_inputs: list[Any] = []
        for node in nodes:
            if node.value is not None:
                slots[node] = len(slots)
                value = np.asarray(node.value, order="F" if node.size >= _LONG else "C")  # see `_laid_out`
                self._after_inputs.append(value[..., None] if node.shape else value)

        # A slot is reused once its value is dead, which frees the array at once.
        last_reader = {argument: node for node in nodes for argument in node.arguments}
        kept = {*slots, *self._outputs}
        free: list[int] = []
        self._steps: list[tuple[Function, int, tuple[int, ...]]] = []
        for node in nodes:
            if node in slots:
                continue
            dead = [a for a in dict.fromkeys(node.arguments) if last_reader[a] is node and a not in kept]
            free.extend(slots[argument] for argument in dead)
            if not free:
                free.append(len(self._inputs) + len(self._after_inputs))
                self._after_inputs.append(None)
            slots[node] = free.pop()
            self._steps.append((_laid_out(node), slots[node], tuple(slots[a] for a in node.arguments)))
        self._results = [(slots[node], None if node.value is None else node.shape) for node in self._outputs]

    @cached_property
    def _machine_code(self) -> Function:
        assert self._compiled_loop is not None
        compiled: Function = self._compiled_loop.machine_code_for(self._inputs, self._outputs)
        return compiled

    @cached_property
    def calls_user_code(self) -> bool:
        """Whether it calls a user's function. If so, no point may be tried on speculation."""
        return calls_user_code(self._outputs)

    @cached_property
    def _gathered(self) -> list[Node]:
        return with_factors_gathered(self._outputs)

    @cached_property
    def with_undefined_as_impossible(self) -> "Program":
        """For a log density: the same, with -inf in place of NaN and +inf."""
        return Program(self._inputs, [where(each < np.inf, each, -np.inf) for each in self._outputs])

    def applied(self, *arguments: Node) -> list[Node]:
        """The outputs as nodes of another graph, given nodes for the inputs."""
        return substitute(self._outputs, dict(zip(self._inputs, arguments, strict=True)))

    def buffered(self, width: int) -> Buffered:
        """This program with arrays of its own. Callers share those, so none may keep what they hold."""
        return self._buffered((width,) * len(self._inputs), width)

    def buffered_for(self, arrays: Sequence[Array], width: int) -> Buffered:
        """The same, but a matrix that holds for the whole batch stays one, so that BLAS multiplies by it."""
        widths = (
            each.shape[-1] if each.ndim > 2 and place >= self._carried else width
            for place, each in enumerate(arrays)
        )
        return self._buffered(tuple(widths), width)

    def _buffered(self, widths: tuple[int, ...], width: int) -> Buffered:
        if (key := (width, *widths)) not in self._by_widths:
            if sum(each[0] for each in self._by_widths) * self._held > _KEPT_ELEMENTS:
                self._by_widths.clear()
            fits_cache = self._held * width <= _BUFFERED_ELEMENTS and self._widest < _LONG
            self._by_widths[key] = (
                Buffered(self._inputs, self._gathered, widths, width, self._carried)
                if fits_cache and not self._compiled_loop
                else Unbuffered(self._inputs, self._outputs, widths, width, self._carried, self.outputs)
            )
        return self._by_widths[key]

    def repeated(self, points: Array) -> list[Array]:
        """As `outputs`, through the buffers, so they hold only until the next call."""
        buffered = self.buffered(points.shape[-1])
        buffered.inputs[0][...] = points
        buffered.run()
        return buffered.outputs

    def __call__(self, *inputs: Array) -> Array:
        """The first output."""
        batch = inputs[0].shape[-1]
        return (self._run(inputs, batch) if batch <= self._chunk else self.outputs(*inputs))[0]

    def outputs(self, *inputs: Array) -> list[Array]:
        batch = max(values.shape[-1] for values in inputs)
        if batch <= self._chunk:
            return self._run(inputs, batch)
        results: list[Array] = []
        for start in range(0, batch, self._chunk):
            chunk = slice(start, start + self._chunk)
            own = [values[..., chunk] if values.shape[-1] > 1 else values for values in inputs]
            parts = self._run(own, min(self._chunk, batch - start))
            results = results or [np.empty((*part.shape[:-1], batch), part.dtype) for part in parts]
            for result, part in zip(results, parts, strict=True):
                result[..., chunk] = part
        return results

    def _run(self, inputs: Sequence[Array], batch: int) -> list[Array]:
        if self._compiled_loop and batch:
            return list(self._machine_code(*inputs))
        slots = [*inputs, *self._after_inputs]
        for function, slot, reads in self._steps:
            if len(reads) == 2:
                slots[slot] = function(slots[reads[0]], slots[reads[1]])
            elif len(reads) == 1:
                slots[slot] = function(slots[reads[0]])
            else:
                slots[slot] = function(*[slots[read] for read in reads])
        return [
            slots[slot] if fixed_shape is None else np.full((*fixed_shape, batch), slots[slot])
            for slot, fixed_shape in self._results
        ]
