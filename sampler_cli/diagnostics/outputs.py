"""What a run estimates: the elements of its variables, and of the user's quantities."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.formula import vectors
from sampler_cli.formula.build import check_new_name, formula
from sampler_cli.formula.graph import Node, in_order
from sampler_cli.formula.program import Program
from sampler_cli.result import Draws
from sampler_cli.targets.base import Target, element_names


class Output(NamedTuple):
    name: str
    family: str  # the variable or quantity that it is an element of
    node: Node  # of that whole family
    position: int  # within the family
    row: int | None = None  # in a point, for a variable
    labels: tuple[str, ...] | None = None

    @property
    def own_node(self) -> Node:
        return (
            vectors.take(vectors.reshape(self.node, (self.node.size,)), self.position)
            if self.node.shape
            else self.node
        )


def plan_outputs(
    target: Target, quantities: Mapping[str, str], report: Sequence[str] | None, extra: Sequence[str]
) -> list[Output]:
    """`extra` holds other names that `report` may list."""
    outputs = [
        Output(
            name,
            variable.name,
            target.scope[variable.name],
            position,
            target.rows[variable.name].start + position,
            variable.labels,
        )
        for variable in target.variables
        for position, name in enumerate(variable.elements)
    ]
    scope = dict(target.scope)
    for family, text in quantities.items():
        with at("quantities", family):
            check_new_name(family, scope)
            scope[family] = node = formula(text, scope)
            limits.DIMENSIONS.enforce(node.size, "Reduce the quantity with sum() or mean(), or index it")
        outputs += [
            Output(name, family, node, position)
            for position, name in enumerate(element_names(family, node.shape))
        ]
    if report is None:
        return outputs
    known = dict.fromkeys(
        [*(output.family for output in outputs), *extra, *(output.name for output in outputs)]
    )
    for position, name in enumerate(report):
        if name not in known:
            raise InvalidInput(
                f"There is no variable or quantity '{name}'. {suggest(name, known)}", ("report", position)
            )
    return [output for output in outputs if output.name in report or output.family in report]


def rows_behind(outputs: Sequence[Output], target: Target) -> list[int]:
    """The rows of a point that these outputs are, or are computed from."""
    rows = {output.row for output in outputs if output.row is not None}
    used = set(in_order(output.node for output in outputs if output.row is None))
    for name, span in target.rows.items():
        if target.scope[name] in used:
            rows.update(range(span.start, span.stop))
    return sorted(rows)


def values_of(outputs: Sequence[Output], target: Target, draws: Draws) -> Iterator[Array]:
    """Each shaped (chains, draws), one family in memory at a time."""
    family, computed = None, np.empty(0)
    for output in outputs:
        if output.row is not None:
            yield draws.points[output.row].astype(float, copy=False)
            continue
        if output.family != family:
            family = output.family
            computed = Program([target.point], [output.node])(draws.flat.astype(float, copy=False))
            computed = computed.reshape(output.node.size, *draws.points.shape[1:])
        yield computed[output.position].astype(float, copy=False)
