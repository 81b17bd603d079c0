"""What a run estimates: the elements of its variables, and of the user's quantities."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.schema import Config
from sampler_cli.errors import InvalidInput, at, suggest
from sampler_cli.formula import vectors
from sampler_cli.formula.backends.numpy import Program
from sampler_cli.formula.build import Scope, check_new_name, formula
from sampler_cli.formula.graph import Node, in_order, substitute
from sampler_cli.formula.ops import as_number, placeholder
from sampler_cli.formula.passes.inspection import calls_user_code, simulations
from sampler_cli.formula.passes.undefined import with_nan_propagated
from sampler_cli.result import Draws
from sampler_cli.targets.base import Target, element_names

_LONGEST_DERIVED = 100  # elements, in a derived value that is reported without being asked for
_CAST_AT_ONCE = 2**20  # numbers


class Output(NamedTuple):
    name: str
    family: str  # the variable or quantity that it is an element of
    node: Node  # of that whole family
    position: int  # within the family
    row: int | None = None  # in a point, for a variable
    labels: tuple[str, ...] | None = None
    is_redundant: bool = False  # as a correlation matrix is on and below its diagonal, so tables leave it out

    @property
    def own_node(self) -> Node:
        return (
            vectors.take(vectors.reshape(self.node, (self.node.size,)), self.position)
            if self.node.shape
            else self.node
        )


class StoredQuantities(NamedTuple):
    elements: dict[str, list[str]]  # of each quantity that is stored with the draws
    warnings: list[str]  # about those that are not


def plan_outputs(target: Target, config: Config, inputs: Inputs, extra: Sequence[str]) -> list[Output]:
    """List what the run will estimate. `extra` holds other names that `report` may list."""
    outputs = [
        Output(
            name,
            variable.name,
            target.scope[variable.name],
            position,
            target.rows[variable.name].start + position,
            variable.labels,
            bool(is_redundant) and name not in (config.report or ()),
        )
        for variable in target.variables
        for position, (name, is_redundant) in enumerate(
            zip(variable.elements, variable.constraint.redundant(variable.shape), strict=True)
        )
    ]
    asked = {name.partition("[")[0] for name in config.report or ()}
    # A derived value with an element per data row is a step in the model, not something to tabulate.
    longest = max(_LONGEST_DERIVED, target.dimension)
    formulas = {name: node for name, node in target.derived.items() if node.size <= longest or name in asked}
    formulas |= quantity_nodes(target, config, inputs)
    for family, node in formulas.items():
        key = ("quantities", family) if family in config.quantities else ("report",)
        limits.DIMENSIONS.enforce(node.size, f"Reduce '{family}' with sum() or mean(), or index it", key)
        names = element_names(family, node.shape, node.levels)
        outputs += [Output(name, family, node, position) for position, name in enumerate(names)]
    if config.report is None:
        return outputs
    known = dict.fromkeys(
        [*(output.family for output in outputs), *extra, *(output.name for output in outputs)]
    )
    for position, name in enumerate(config.report):
        if name not in known:
            raise InvalidInput(
                f"There is no variable or quantity '{name}'. {suggest(name, known)}", ("report", position)
            )
    return [
        each
        for each in outputs
        if not {each.name, each.family.partition("[")[0], each.family}.isdisjoint(config.report)
    ]


def quantity_nodes(target: Target, config: Config, inputs: Inputs) -> dict[str, Node]:
    """The graph of each of the config's `quantities`, whether or not it is reported."""
    scope = target.users_scope
    for family, written in config.quantities.items():
        with at("quantities", family):
            check_new_name(family, scope)
            scope[family] = _quantity(written, scope, target, inputs)
    return {family: scope[family] for family in config.quantities}


def _quantity(written: Any, scope: Scope, target: Target, inputs: Inputs) -> Node:
    if isinstance(written, str):
        node = formula(written, scope)
        return node if node.boolean else as_number(node)
    if not isinstance(written, dict) or list(written) != ["python"] or not isinstance(written["python"], str):
        raise InvalidInput(
            'Give a formula, in quotes if it starts with a bracket, or {python: "file.py:function"}.'
        )
    from sampler_cli.targets.python import quantity_node

    return quantity_node(written["python"], target, inputs)


def computed_nodes(outputs: Sequence[Output]) -> dict[str, Node]:
    """The graph of each reported derived value and quantity."""
    return {output.family: output.node for output in outputs if output.row is None}


def elements_of(nodes: Mapping[str, Node]) -> dict[str, list[str]]:
    return {name: element_names(name, node.shape, node.levels) for name, node in nodes.items()}


def derived_values(outputs: Sequence[Output], target: Target, draws: Draws) -> dict[str, Array]:
    """The values of the reported derived values and quantities."""
    nodes = computed_nodes(outputs)
    return dict(zip(nodes, _at_draws(list(nodes.values()), target, draws), strict=True))


def values_at(node: Node, target: Target, draws: Draws) -> Array:
    """A formula's value at each draw, shaped (*shape, chains, draws)."""
    return _at_draws([node], target, draws)[0]


def rows_behind(outputs: Sequence[Output], target: Target) -> list[int]:
    """The rows of a point that these outputs are, or are computed from."""
    rows = {output.row for output in outputs if output.row is not None}
    used = set(in_order(output.node for output in outputs if output.row is None))
    reads_all = calls_user_code(used) or bool(simulations(used))
    for name, span in target.rows.items():
        if target.scope[name] in used or reads_all:
            rows.update(range(span.start, span.stop))
    return sorted(rows)


def _at_draws(nodes: Sequence[Node], target: Target, draws: Draws) -> list[Array]:
    """Each formula's values, from one program, so that what they share is computed once.

    A condition gives true or false, unless a NaN leaves it undecided in some draw.
    """
    if not nodes or not draws.count:
        return [np.empty((*node.shape, *draws.points.shape[1:])) for node in nodes]
    roots = [with_nan_propagated(node) for node in nodes]
    program = Program([target.point], roots)
    points = draws.flat
    if simulations(roots):
        computed = _with_simulations(roots, target, points)
    elif points.dtype == float:
        computed = program.outputs(points)
    else:  # cast in parts, to save memory
        parts = np.array_split(points, points.size // _CAST_AT_ONCE + 1, axis=1)
        by_part = (program.outputs(part.astype(float)) for part in parts if part.size)
        computed = [np.concatenate(own, axis=-1) for own in zip(*by_part, strict=True)]
    shaped = (
        values.astype(bool) if node.boolean and not np.isnan(values).any() else values
        for node, values in zip(nodes, computed, strict=True)
    )
    return [values.reshape(*values.shape[:-1], *draws.points.shape[1:]) for values in shaped]


def _with_simulations(roots: Sequence[Node], target: Target, points: Array) -> list[Array]:
    """In blocks that depend only on the model, so that a replicate is the same one in every formula."""
    simulated = simulations(roots)
    given = Program([target.point], [simulated[0].arguments[0]])
    stand_ins = {node: placeholder(node.shape) for node in simulated}
    program = Program([target.point, *stand_ins.values()], substitute(roots, stand_ins))
    step, blocks = simulated[0].parameters.block, []
    for number, start in enumerate(range(0, points.shape[1], step)):
        own = points[:, start : start + step].astype(float)
        blocks.append(program.outputs(own, *(node.parameters(given(own), number) for node in simulated)))
    return [np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)]


def values_of(
    outputs: Sequence[Output], target: Target, draws: Draws, known: Mapping[str, Array] | None = None
) -> Iterator[Array]:
    """Each output's values, shaped (chains, draws). Families not `known` are computed one at a time."""
    family = None
    computed = np.empty(0)
    for output in outputs:
        if output.row is not None:
            yield draws.points[output.row].astype(float, copy=False)
            continue
        if output.family != family:
            family = output.family
            computed = known[family] if known and family in known else values_at(output.node, target, draws)
            computed = computed.reshape(output.node.size, *draws.points.shape[1:])
        yield computed[output.position].astype(float, copy=False)
