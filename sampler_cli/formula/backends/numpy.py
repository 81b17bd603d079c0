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
_ROWS_IN_USE = 16
_BUFFERED_ELEMENTS = 1 << 17  # past this the buffers leave the cache, and gain nothing


def _laid_out(node: Node) -> Function:
    """NumPy is quick only along long runs of memory. In a value with many rows, those must be the rows."""
    function = node.function
    return partial(function, order="F") if isinstance(function, np.ufunc) and node.size >= _LONG else function


def _is_table_of_a_loop(node: Node) -> bool:
    """Whether it is a long matrix of which a while loop touches only a row at a time."""
    is_long = len(node.shape) == 2 and node.shape[0] > _ROWS_IN_USE
    return is_long and node.operation is output and node.arguments[0].operation is while_loop


class Program:
    """Computes `outputs` from arrays given for `inputs`. Callers silence NumPy's warnings."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node], carried: int = 0) -> None:
        """In a loop's body, the first `carried` outputs are the next step's first inputs."""
        self._ends = inputs, outputs
        self._carried = carried
        self.input_shapes = [node.shape for node in inputs]
        self._by_widths: dict[tuple[int, ...], Buffered] = {}
        slots = {node: slot for slot, node in enumerate(inputs)}
        nodes = in_order(outputs, lambda node: () if node in slots else node.arguments)
        loops = (node.parameters for node in nodes if isinstance(node.operation, LoopOperation))
        self._compiled_loop = next((body for body in loops if body.is_compiled), None)
        self._fixed: list[Any] = []
        for node in nodes:
            if node.value is not None:
                slots[node] = len(slots)
                value = np.asarray(node.value, order="F" if node.size >= _LONG else "C")  # see `_laid_out`
                self._fixed.append(value[..., None] if node.shape else value)

        # A slot is reused once its value is dead, which frees the array at once.
        last_reader = {argument: node for node in nodes for argument in node.arguments}
        kept = {*slots, *outputs}
        free: list[int] = []
        self._steps: list[tuple[Function, int, tuple[int, ...]]] = []
        for node in nodes:
            if node in slots:
                continue
            dead = [a for a in dict.fromkeys(node.arguments) if last_reader[a] is node and a not in kept]
            free.extend(slots[argument] for argument in dead)
            if not free:
                free.append(len(inputs) + len(self._fixed))
                self._fixed.append(None)
            slots[node] = free.pop()
            self._steps.append((_laid_out(node), slots[node], tuple(slots[a] for a in node.arguments)))

        self._outputs = [(slots[node], None if node.value is None else node.shape) for node in outputs]
        # The cost of a call, for callers that choose how wide a batch to send.
        self.calls = len(self._steps)
        self.work_per_point = work_per_point(set(inputs), outputs)
        # A matrix that is given may be one for the whole batch, and a loop's values count as its outputs.
        sizes = [
            node.shape[1] * _ROWS_IN_USE if _is_table_of_a_loop(node) else node.size
            for node in nodes
            if node.value is None
            and (node.arguments or len(node.shape) < 2)
            and node.operation is not transpose  # a view of another
            and not isinstance(node.operation, LoopOperation)
        ]
        self._held = sum(sizes)
        self._widest = max(sizes, default=1)
        self._chunk = max(_CHUNK_ELEMENTS // self._widest, 1)

    @cached_property
    def _machine_code(self) -> Function:
        assert self._compiled_loop is not None
        compiled: Function = self._compiled_loop.machine_code_for(*self._ends)
        return compiled

    @cached_property
    def calls_user_code(self) -> bool:
        """If so, no point may be tried on speculation."""
        return calls_user_code(self._ends[1])

    @cached_property
    def _gathered(self) -> list[Node]:
        return with_factors_gathered(self._ends[1])

    @cached_property
    def with_undefined_as_impossible(self) -> "Program":
        """For a log density: the same, with -inf in place of NaN and +inf."""
        inputs, outputs = self._ends
        return Program(inputs, [where(each < np.inf, each, -np.inf) for each in outputs])

    def applied(self, *arguments: Node) -> list[Node]:
        """The outputs as nodes of another graph, given nodes for the inputs."""
        inputs, outputs = self._ends
        return substitute(outputs, dict(zip(inputs, arguments, strict=True)))

    def buffered(self, width: int) -> Buffered:
        """For inputs that are placeholders. Callers share it, so none may keep what it holds."""
        return self._buffered((width,) * len(self._ends[0]), width)

    def buffered_for(self, arrays: Sequence[Array], width: int) -> Buffered:
        """The same, but a matrix that holds for the whole batch stays one, so that BLAS multiplies by it."""
        widths = (
            each.shape[-1] if each.ndim > 2 and place >= self._carried else width
            for place, each in enumerate(arrays)
        )
        return self._buffered(tuple(widths), width)

    def _buffered(self, widths: tuple[int, ...], width: int) -> Buffered:
        if (key := (width, *widths)) not in self._by_widths:
            if sum(each[0] for each in self._by_widths) * self._held > 32 * _BUFFERED_ELEMENTS:
                self._by_widths.clear()
            inputs, outputs = self._ends
            self._by_widths[key] = (
                Buffered(inputs, self._gathered, widths, width, self._carried)
                if self._held * width <= _BUFFERED_ELEMENTS
                and self._widest < _LONG
                and not self._compiled_loop
                else Unbuffered(inputs, outputs, widths, width, self._carried, self.outputs)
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
        slots = [*inputs, *self._fixed]
        for function, slot, reads in self._steps:
            if len(reads) == 2:
                slots[slot] = function(slots[reads[0]], slots[reads[1]])
            elif len(reads) == 1:
                slots[slot] = function(slots[reads[0]])
            else:
                slots[slot] = function(*[slots[read] for read in reads])
        return [
            slots[slot] if fixed_shape is None else np.full((*fixed_shape, batch), slots[slot])
            for slot, fixed_shape in self._outputs
        ]
