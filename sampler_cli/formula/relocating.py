"""Carries a scope over to another point."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from sampler_cli.formula import ops
from sampler_cli.formula.graph import Node, substitute


def relocated(scope: Mapping[str, Node], moved: Mapping[Node, Node]) -> dict[str, Node]:
    """Each name with these nodes replaced. Levels, states and functions stay what they were."""
    return {name: _relocated(node, moved) for name, node in scope.items()}


def _relocated(node: Node, moved: Mapping[Node, Node]) -> Node:
    if defined := ops.function_of(node):
        return replace(node, parameters=defined._replace(call=partial(_call, defined, moved)))
    new = substitute([node], moved)[0]
    states = node.states
    if states and states.codes:
        states = states._replace(codes=substitute([states.codes], moved)[0])
    if node in moved or not (new.levels or new.states or node.levels or states):
        return new
    return replace(new, levels=node.levels, states=states)


def _call(defined: ops.Defined, moved: Mapping[Node, Node], *arguments: Any) -> Node:
    return _relocated(defined.call(*arguments).bound, moved)
