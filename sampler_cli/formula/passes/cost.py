"""The cost of a graph. It sets block sizes and budgets, so it must be the same for every back end."""

from collections.abc import Collection, Sequence

from sampler_cli.formula.graph import Node, in_order


def work_per_point(inputs: Collection[Node], outputs: Sequence[Node]) -> int:
    """Roughly, the numbers computed in one evaluation."""
    nodes = in_order(outputs, lambda node: () if node in inputs else node.arguments)
    return 1 + sum(node.operation.cost(node) for node in nodes if node.value is None)
