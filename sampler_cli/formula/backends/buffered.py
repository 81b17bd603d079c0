"""A program for a loop that calls it again and again on one narrow batch.

There NumPy spends more on allocating, slicing and broadcasting than on arithmetic. So every value gets its
array once, slices of them are taken once, and constants are spread to the full width.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.graph import Function, Node, in_order
from sampler_cli.numerics import logspace

_VIEWS = (ops.variable, ops.reshape, ops.transpose, ops.take)


def _into(out: Array, function: Function, *arguments: Array) -> None:
    out[...] = function(*arguments)


def _all_into(outs: Sequence[Array], function: Function, *arguments: Array) -> None:
    for out, values in zip(outs, function(*arguments), strict=True):
        out[...] = values


def _empty(node: Node, width: int) -> Array:
    return np.zeros((*node.shape, width), bool if node.boolean else float)


def _viewed(node: Node) -> Node:
    """The node whose array this one's may be a view of."""
    while node.operation in _VIEWS:
        node = node.arguments[0]
    return node


def _in_place(nodes: Sequence[Node], carried: Sequence[Node], outputs: Sequence[Node]) -> dict[Node, Node]:
    """The outputs that can be written straight over their carried inputs, which nothing reads afterwards."""
    last_read: dict[Node, float] = {}
    for place, node in enumerate(nodes):
        for argument in node.arguments:
            # Reading a view while writing over it would not be safe.
            last_read[_viewed(argument)] = place if argument.operation not in _VIEWS else place + 0.5
    last_read |= {_viewed(output): math.inf for output in outputs}
    places = {node: place for place, node in enumerate(nodes)}
    return {
        new: old
        for old, new in zip(carried, outputs, strict=False)
        if isinstance(new.operation, ops.Elementwise)
        and (isinstance(new.function, np.ufunc) or new.operation is ops.where)
        and last_read.get(old, 0) <= places[new]
    }


class Buffered:
    """Fill `inputs` and `run()`. The next run overwrites `outputs`.

    The first `carried` outputs also replace the first inputs, ready for that run.
    """

    def __init__(
        self, inputs: Sequence[Node], outputs: Sequence[Node], widths: Sequence[int], width: int, carried: int
    ) -> None:
        self._width = width
        self.inputs = [_empty(node, own) for node, own in zip(inputs, widths, strict=True)]
        self._arrays: dict[Node, Any] = dict(zip(inputs, self.inputs, strict=True))
        self._calls: list[tuple[Function, tuple[Any, ...]]] = []
        nodes = in_order(outputs)
        self._in_place = _in_place(nodes, inputs[:carried], outputs) if carried else {}
        for node in nodes:
            if node not in self._arrays:
                self._arrays[node] = self._planned(node)
        self.outputs = [self._output(node, inputs[:carried]) for node in outputs]
        for old, new in zip(self.inputs[:carried], self.outputs, strict=False):
            if new is not old:
                self._copy(old, new)

    def run(self) -> None:
        for function, arguments in self._calls:
            function(*arguments)

    def _copy(self, out: Array, values: Array) -> Array:
        self._calls.append((out.__setitem__, (..., values)))
        return out

    def _output(self, node: Node, carried: Sequence[Node]) -> Array:
        if node.value is not None:
            return np.full((*node.shape, self._width), node.value[..., None])
        array: Array = self._arrays[node]
        if _viewed(node) in carried or array.shape[-1] < self._width:
            return self._copy(_empty(node, self._width), array)
        return array

    def _planned(self, node: Node) -> Array | list[Array]:
        """Returns the array that will hold the node's value, and adds any calls that fill it."""
        if node.value is not None:
            return node.value[..., None] if node.shape else node.value
        function = node.function
        arguments = [self._arrays[argument] for argument in node.arguments]
        if isinstance(node.operation, ops.LoopOperation):
            return self._planned_loop(node, node.operation, arguments)
        if node.operation is ops.output:
            return np.asarray(function(*arguments))
        if node.operation in _VIEWS and np.may_share_memory(view := function(*arguments), arguments[0]):
            return np.asarray(view)
        out: Array = (
            self._arrays[self._in_place[node]] if node in self._in_place else _empty(node, self._width)
        )
        self._plan_calls(node, arguments, out)
        return out

    def _plan_calls(self, node: Node, arguments: list[Array], out: Array) -> None:
        """Where NumPy can write straight into `out`, it does. Any other result is copied there."""
        function = node.function
        first = arguments[0]
        is_pair = node.operation in (ops.reduce_sum, ops.logsumexp) and len(first) == 2
        if isinstance(function, np.ufunc):
            spread = [
                np.broadcast_to(array, out.shape).copy()
                if argument.value is not None and array.ndim
                else array
                for argument, array in zip(node.arguments, arguments, strict=True)
            ]
            if node.operation in (ops.minimum, ops.maximum):  # these take `out` only by name
                self._calls.append((partial(function, out=out), (*spread,)))
            else:
                self._calls.append((function, (*spread, out)))
        elif node.operation is ops.where and out is arguments[2]:
            self._calls.append((np.copyto, (out, arguments[1], "same_kind", first)))
        elif node.operation is ops.matrix_vector and first.shape[-1] == 1 and arguments[1].shape[-1] > 1:
            self._calls.append((first[..., 0].dot, (arguments[1], out)))
        elif node.operation is ops.concatenate:
            parts = np.split(out, np.cumsum([len(part) for part in arguments])[:-1])
            for part, own in zip(parts, arguments, strict=True):
                self._copy(part, own)
        elif node.operation is ops.scatter and not node.parameters.has_arrays:
            self._copy(out[node.parameters.key], first)  # the rest stays zero
        elif all(each.shape[-1:] != (self._width,) for each in arguments):  # none spans the batch
            self._calls.append((_into, (out, function, *arguments)))
        elif is_pair or node.operation is ops.logaddexp:
            combine = np.add if node.operation is ops.reduce_sum else logspace.logaddexp
            self._calls.append((combine, (*(first if is_pair else arguments), out)))
        elif node.operation is ops.reduce_sum and not node.shape:
            self._calls.append((np.ones(len(first)).dot, (first, out)))
        else:
            self._calls.append((_into, (out, function, *arguments)))

    def _planned_loop(self, node: Node, operation: ops.LoopOperation, arguments: list[Array]) -> list[Array]:
        outs = [
            np.zeros((*shape, self._width)) for shape in operation.shapes(node.parameters, node.arguments)
        ]
        if operation is not ops.call:
            self._calls.append((_all_into, (outs, node.function, *arguments)))
            return outs
        called = node.parameters.on_numpy.program.buffered_for(arguments, self._width)
        for buffer, values in zip(called.inputs, arguments, strict=True):
            self._copy(buffer, values)
        self._calls.append((called.run, ()))
        return [self._copy(out, values) for out, values in zip(outs, called.outputs, strict=True)]


class Unbuffered(Buffered):
    """The same interface, for a program too large to gain by it."""

    def __init__(
        self,
        inputs: Sequence[Node],
        outputs: Sequence[Node],
        widths: Sequence[int],
        width: int,
        carried: int,
        compute: Function,
    ) -> None:
        self.inputs = [_empty(node, own) for node, own in zip(inputs, widths, strict=True)]
        self.outputs = [_empty(node, width) for node in outputs]
        self._calls = [(_all_into, (self.outputs, compute, *self.inputs))]
        for old, new in zip(self.inputs[:carried], self.outputs, strict=False):
            self._copy(old, new)
