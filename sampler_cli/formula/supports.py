"""Tells the users' functions in a scope where each unknown may lie, so that they are called only there."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sampler_cli.arrays import Array
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import function_of


class Support(NamedTuple):
    holds: Node
    # An ordinary value in it, given a function that has those of formulas in earlier unknowns.
    typical: Callable[[Callable[[Node], Array]], Array]


def declare_support(scope: Mapping[str, Node], unknown: Node, support: Callable[[], Support]) -> None:
    for node in scope.values():
        if (defined := function_of(node)) and defined.on_unknown:
            defined.on_unknown(unknown.bound, support())
            return  # they share what they know
