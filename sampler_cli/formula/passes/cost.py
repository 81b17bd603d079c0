"""The cost of a graph. It sets block sizes and budgets, so it must be the same for every back end."""

from collections.abc import Collection, Sequence

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node, in_order

_ELEMENTS_AT_ONCE = 1 << 21  # 16 MB


def work_per_point(inputs: Collection[Node], outputs: Sequence[Node]) -> int:
    """Roughly, the numbers computed in one evaluation."""
    nodes = in_order(outputs, lambda node: () if node in inputs else node.arguments)
    return 1 + sum(node.operation.cost(node) for node in nodes if node.value is None)


def in_parts(points: Array, work: int) -> list[Array]:
    """Splits a batch, so that a program which keeps all `work` values for each point needs little memory."""
    count = points.shape[1]
    return np.array_split(points, min(count * work // _ELEMENTS_AT_ONCE + 1, count), axis=1)
