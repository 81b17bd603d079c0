"""How much rounding may change a formula's value, by a first-order running error analysis (Higham, 2002)."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula import ops
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.cost import in_parts
from sampler_cli.formula.passes.gradient import adjoints_of

_UNIT_ROUNDOFF = np.finfo(float).eps / 2
_TINY = 1e-300  # within a few factors of ten of where floats underflow
_HUGE = 1e250  # further from overflow, since a power such as x^exp(h) gets there in one short step
# These copy values, so they round nothing.
_EXACT = (ops.where, ops.negative, ops.absolute, ops.minimum, ops.maximum, ops.gather, ops.sort)


def _is_exact(node: Node) -> bool:
    is_copy = node.operation in _EXACT or isinstance(node.operation, ops.Indexing | ops.LoopOperation)
    return is_copy or node.value is not None


class Rounding:
    """The rounding error in the sum of the root's elements.

    `rounded` are the continuous variables, which were rounded too.
    """

    def __init__(self, root: Node, point: Node, rounded: list[Node]) -> None:
        adjoints = adjoints_of(root, rounded, drops_infinities=False)
        nodes = [node for node in adjoints if node in rounded or not _is_exact(node)]
        self._count = len(nodes)
        self._program = Program([point], [*nodes, *(adjoints[node] for node in nodes)])

    @property
    def work_per_point(self) -> int:
        return self._program.work_per_point

    def __call__(self, points: Array) -> tuple[Array, Array]:
        """At each point: the largest error that one rounding causes, and whether a value nearly overflows."""
        errors, is_huge = zip(*map(self._at, in_parts(points, self.work_per_point)), strict=True)
        return np.concatenate(errors), np.concatenate(is_huge)

    def _at(self, points: Array) -> tuple[Array, Array]:
        count = points.shape[1]
        errors = np.zeros(count)
        is_huge = np.zeros(count, bool)
        outputs = self._program.outputs(points)
        for values, adjoint in zip(outputs[: self._count], outputs[self._count :], strict=True):
            sizes = np.abs(values)
            error = np.abs(adjoint) * (_UNIT_ROUNDOFF * sizes + _TINY * (sizes > 0))
            if not np.isfinite(error.max()):
                # An infinite derivative at an ordinary value is a singularity that the data chose exactly.
                error = np.where(np.isfinite(error), error, np.isinf(adjoint) & (sizes > 0) & (sizes < _TINY))
            errors = np.maximum(errors, error.reshape(-1, count).max(axis=0))
            if not sizes.max() < _HUGE:
                is_huge |= ((sizes > _HUGE) & (sizes < np.inf)).reshape(-1, count).any(axis=0)
        return errors, is_huge
