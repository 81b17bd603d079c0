"""The nodes of an expression graph, and the walks over it.

A node's `shape` is that of its value in one draw. When run, values gain a last axis over the batch.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput

if TYPE_CHECKING:
    from sampler_cli.formula.ops.base import Operation

Function = Callable[..., Any]

# Each operation that declares a `symbol` enters itself here.
OPERATORS: dict[str, Operation] = {}


class Levels(NamedTuple):
    """The groups that a vector's elements stand for."""

    names: tuple[str, ...]
    numbers: Array | None = None  # if the groups are identified by numbers
    factors: tuple[Levels, ...] = ()  # if each group is a combination of levels of several columns
    combinations: Array | None = None  # then for each group, its position in each of those
    columns: Levels | None = None  # of a matrix, whose rows are the groups above


class States(NamedTuple):
    """Names that a node's values can be compared with."""

    labels: tuple[str, ...]
    codes: Node | None = None  # positions among the labels, unless the node's own values are those


@dataclass(frozen=True, eq=False, slots=True, weakref_slot=True)
class Node:
    """One value in a graph. Make nodes by calling an operation or with the operators, never directly."""

    __array_ufunc__ = None  # so that NumPy scalars defer to the operators here

    operation: Operation
    arguments: tuple[Node, ...] = field(repr=False)
    shape: Shape
    parameters: Any = None  # what the operation needs besides its arguments, such as a subscript
    boolean: bool = False
    nonnegative: bool = False
    value: Array | None = None  # if it is known before any point is
    levels: Levels | None = None
    states: States | None = field(default=None, repr=False)
    categories: Levels | None = field(default=None, repr=False)  # a column's levels, in the order given
    # Only in an unbound graph, where data are inputs: the same value for the data that the model was given.
    fitted: Node | None = field(default=None, repr=False)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scalar(self) -> float | None:
        """The value, if this is one constant number."""
        return None if self.value is None or self.shape else float(self.value)

    @property
    def bound(self) -> Node:
        """This node with the model's own data in place, and folded into constants."""
        return self.fitted or self

    @property
    def function(self) -> Function:
        """Computes this node from its arguments' arrays."""
        function = self.operation.evaluate
        return function if self.parameters is None else partial(function, self.parameters)

    def with_arguments(self, arguments: Iterable[Node]) -> Node:
        """The same operation on other arguments."""
        return self.operation(*arguments, parameters=self.parameters)

    def __add__(self, other: Operand) -> Node:
        return OPERATORS["+"](self, other)

    def __radd__(self, other: float) -> Node:
        return OPERATORS["+"](other, self)

    def __sub__(self, other: Operand) -> Node:
        return OPERATORS["-"](self, other)

    def __rsub__(self, other: float) -> Node:
        return OPERATORS["-"](other, self)

    def __mul__(self, other: Operand) -> Node:
        return OPERATORS["*"](self, other)

    def __rmul__(self, other: float) -> Node:
        return OPERATORS["*"](other, self)

    def __truediv__(self, other: Operand) -> Node:
        return OPERATORS["/"](self, other)

    def __rtruediv__(self, other: float) -> Node:
        return OPERATORS["/"](other, self)

    def __pow__(self, other: Operand) -> Node:
        return OPERATORS["^"](self, other)

    def __neg__(self) -> Node:
        return OPERATORS["unary -"](self)

    def __lt__(self, other: Operand) -> Node:
        return OPERATORS["<"](self, other)

    def __le__(self, other: Operand) -> Node:
        return OPERATORS["<="](self, other)

    def __gt__(self, other: Operand) -> Node:
        return OPERATORS["<"](other, self)

    def __ge__(self, other: Operand) -> Node:
        return OPERATORS["<="](other, self)

    def __and__(self, other: Operand) -> Node:
        return OPERATORS["and"](self, other)

    def __or__(self, other: Operand) -> Node:
        return OPERATORS["or"](self, other)


Operand = Node | float


def describe_shape(shape: Shape) -> str:
    if not shape:
        return "one number"
    return f"a vector of {shape[0]}" if len(shape) == 1 else f"a {' by '.join(map(str, shape))} matrix"


def common_shape(nodes: Iterable[Node]) -> Shape:
    shapes = list(dict.fromkeys(node.shape for node in nodes))
    try:
        return shapes[0] if len(shapes) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        described = " and ".join(describe_shape(shape) for shape in shapes if shape)
        raise InvalidInput(f"The shapes do not match: {described}. Give them the same length.") from None


def in_order(
    roots: Iterable[Node], children: Callable[[Node], Iterable[Node]] = lambda node: node.arguments
) -> list[Node]:
    """Every node under the roots, once, each after its children. Not recursive: graphs can be deep."""
    ordered: dict[Node, None] = {}
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            ordered[node] = None
        elif node not in ordered:
            pending.append((node, True))
            pending.extend((child, False) for child in reversed(list(children(node))))
    return list(ordered)


def substitute(roots: Sequence[Node], replacements: Mapping[Node, Node]) -> list[Node]:
    """The roots, rebuilt with some nodes replaced by others."""
    rebuilt = dict(replacements)
    for node in in_order(roots, lambda node: () if node in replacements else node.arguments):
        if node not in rebuilt:
            arguments = tuple(rebuilt[argument] for argument in node.arguments)
            rebuilt[node] = node if arguments == node.arguments else node.with_arguments(arguments)
    return [rebuilt[root] for root in roots]


def rewritten(roots: Sequence[Node], rule: Callable[[Node], Node | None]) -> list[Node]:
    """The roots, with a rule applied to each node after its arguments. It gives None to keep a node."""
    rebuilt: dict[Node, Node] = {}
    for node in in_order(roots):
        arguments = tuple(rebuilt[argument] for argument in node.arguments)
        same = node if arguments == node.arguments else node.with_arguments(arguments)
        rebuilt[node] = rule(same) or same
    return [rebuilt[root] for root in roots]
