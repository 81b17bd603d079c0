"""Tells why a formula is NaN at a point: a function was outside its domain, or a value was out of range."""

from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.passes.cost import in_parts

_MAY_UNDERFLOW = (ops.exp, ops.power, ops.square, ops.multiply, ops.divide, ops.logaddexp)


class Causes(NamedTuple):
    """For each point, whether it has that fault."""

    outside_domain: Array  # as in log(-1)
    out_of_range: Array  # ordinary arguments gave an infinity or a zero, as in exp(1000) or exp(-1000)


class Faults:
    """Called with points, it looks at every value that the root is computed from."""

    def __init__(self, root: Node, point: Node) -> None:
        self._nodes = [node for node in in_order([root]) if not isinstance(node.operation, ops.LoopOperation)]
        self._program = Program([point], self._nodes)

    def __call__(self, points: Array) -> Causes:
        work = sum(node.size for node in self._nodes)
        causes = [self._at(part) for part in in_parts(points, work)]
        return Causes(*map(np.concatenate, zip(*causes, strict=True)))

    def _at(self, points: Array) -> Causes:
        count = points.shape[1]
        values = dict(zip(self._nodes, self._program.outputs(points), strict=True))
        outside_domain, out_of_range = np.zeros((2, count), bool)
        for node, own in values.items():
            if node.operation is ops.output:  # a recurrence that explodes
                out_of_range |= np.isinf(own).reshape(-1, count).any(axis=0)
            if not isinstance(node.operation, ops.Elementwise) or node.boolean:
                continue
            is_finite = np.ones(own.shape, bool)
            is_nonzero = is_finite.copy()
            for argument in node.arguments:
                is_finite &= np.isfinite(values[argument])
                is_nonzero &= (values[argument] != 0) | (node.operation is ops.logaddexp)
            if node.operation.restricted_domain:
                outside_domain |= (is_finite & np.isnan(own)).reshape(-1, count).any(axis=0)
            is_lost = np.isinf(own) | (own == 0) if node.operation in _MAY_UNDERFLOW else np.isinf(own)
            out_of_range |= (is_finite & is_nonzero & is_lost).reshape(-1, count).any(axis=0)
        return Causes(outside_domain, out_of_range)
