"""A program for a loop that calls it again and again on one narrow batch.

There NumPy spends more on allocating, slicing and broadcasting than on arithmetic. So every value gets its
array once, slices of them are taken once, and constants are spread to the full width.
"""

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


class Buffered:
    """Fill `inputs` and `run()`. The next run overwrites `outputs`."""

    def __init__(self, inputs: Sequence[Node], outputs: Sequence[Node], width: int) -> None:
        self._width = width
        self._arrays: dict[Node, Array] = {node: np.zeros((*node.shape, width)) for node in inputs}
        self._calls: list[tuple[Function, tuple[Any, ...]]] = []
        for node in in_order(outputs):
            if node not in self._arrays:
                self._arrays[node] = self._planned(node)
        self.inputs = [self._arrays[node] for node in inputs]
        self.outputs = [
            self._arrays[node] if node.value is None else np.full((*node.shape, width), node.value[..., None])
            for node in outputs
        ]

    def run(self) -> None:
        for function, arguments in self._calls:
            function(*arguments)

    def _planned(self, node: Node) -> Array:
        if node.value is not None:
            return node.value[..., None] if node.shape else node.value
        function, arguments = node.function, [self._arrays[argument] for argument in node.arguments]
        if node.operation in _VIEWS and np.may_share_memory(view := function(*arguments), arguments[0]):
            return np.asarray(view)
        out, first = np.zeros((*node.shape, self._width), bool if node.boolean else float), arguments[0]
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
        elif is_pair or node.operation is ops.logaddexp:
            combine = np.add if node.operation is ops.reduce_sum else logspace.logaddexp
            self._calls.append((combine, (*(first if is_pair else arguments), out)))
        elif node.operation is ops.reduce_sum and not node.shape:
            self._calls.append((np.ones(len(first)).dot, (first, out)))
        elif node.operation is ops.scatter and not node.parameters.has_arrays:
            self._calls.append((out[node.parameters.key].__setitem__, (..., first)))  # the rest stays zero
        elif node.operation is ops.concatenate:
            parts = np.split(out, np.cumsum([len(part) for part in arguments])[:-1])
            self._calls += [
                (part.__setitem__, (..., own)) for part, own in zip(parts, arguments, strict=True)
            ]
        elif node.operation is ops.matrix_vector and node.arguments[0].value is not None:
            self._calls.append((node.arguments[0].value.dot, (arguments[1], out)))
        else:
            self._calls.append((_into, (out, function, *arguments)))
        return out


class Unbuffered(Buffered):
    """The same interface, for a program too large to gain by it."""

    def __init__(
        self, inputs: Sequence[Node], outputs: Sequence[Node], width: int, compute: Function
    ) -> None:
        self.inputs, self.outputs = (
            [np.zeros((*node.shape, width), bool if node.boolean else float) for node in nodes]
            for nodes in (inputs, outputs)
        )
        self._compute = compute

    def run(self) -> None:
        for out, values in zip(self.outputs, self._compute(*self.inputs), strict=True):
            out[...] = values
