"""What the record of an operation holds, the families of operations, and the leaves of a graph.

Calling a record makes a node. Constants fold, and equal nodes are one object.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, NoReturn
from weakref import WeakValueDictionary

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.graph import OPERATORS, Function, Levels, Node, Operand, common_shape

OPERATIONS: dict[str, Operation] = {}
PIECEWISE_CONSTANT = None  # in place of a gradient rule

Multiply = Callable[[Node, Node], Node]

_shared: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def always(*arguments: Any) -> bool:
    return True


def never(*arguments: Any) -> bool:
    return False


def if_all_are(*arguments: Any) -> bool:
    """The sign rule of an operation that is nonnegative if all its arguments are."""
    return all(argument.nonnegative for argument in arguments if isinstance(argument, Node))


def as_node(operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else constant(operand)


def as_number(node: Node) -> Node:
    if (text := text_of(node)) is not None:
        raise InvalidInput(text.problem)
    return number(node) if node.boolean else node


def as_condition(node: Node) -> Node:
    return node if node.boolean else OPERATORS["!="](node, 0)


def broadcast(node: Node, shape: Shape) -> Node:
    return node if node.shape == shape else node * constant(np.ones(shape))


def _numbers(*arguments: Node) -> list[Node]:
    return [as_number(argument) for argument in arguments]


def _unchanged(*arguments: Node) -> Sequence[Node]:
    return arguments


@dataclass(frozen=True, eq=False, repr=False)
class Operation:
    """All that is known of one operation. What a record leaves out is assumed not to hold.

    `evaluate`, `shape`, `nonnegative` and `simplify` take the arguments, after the node's parameters if it
    has any. `gradient` takes the node, an argument's position and the node's adjoint, and gives that
    argument's share of the adjoint, or None for an index.
    """

    name: str
    evaluate: Function  # on NumPy arrays whose last axis is the batch
    gradient: Function | None
    _: KW_ONLY
    shape: Callable[..., Shape]
    symbol: str | None = None  # of its operator
    in_formulas: str | None = None  # the names of its arguments, if users can call it by its name
    convert: Callable[..., Sequence[Node]] = _numbers  # makes the arguments numbers or conditions
    boolean: bool = False
    smooth: bool = False  # it has no jump and no kink
    nonnegative: Callable[..., bool] = never
    simplify: Callable[..., Node | None] | None = None
    # It may ignore an argument altogether, whose own gradient may then be undefined.
    selects: Callable[[Node], bool] = never
    restricted_domain: bool = False  # some finite arguments give NaN

    def __post_init__(self) -> None:
        assert self.name not in OPERATIONS
        OPERATIONS[self.name] = self
        if self.symbol:
            OPERATORS[self.symbol] = self

    def __repr__(self) -> str:
        return self.name

    def __call__(self, *operands: Operand, parameters: Any = None) -> Node:
        arguments = tuple(map(as_node, operands))
        if not any(argument.fitted for argument in arguments):
            return self._simplified(arguments, parameters)
        # What holds for these data may not hold for other rows, so only the bound node is simplified.
        fitted = self(*(argument.bound for argument in arguments), parameters=parameters)
        return replace(fitted, operation=self, arguments=arguments, parameters=parameters, fitted=fitted)

    def _simplified(self, arguments: Sequence[Node], parameters: Any) -> Node:
        shape = self.shape(*_for_rules(arguments, parameters))
        arguments = self.convert(*arguments)
        simpler = self.simplify(*_for_rules(arguments, parameters)) if self.simplify else None
        if simpler is not None and simpler.shape == shape:
            return simpler
        return self.node(arguments, shape, parameters)

    def node(self, arguments: Sequence[Node], shape: Shape, parameters: Hashable = None) -> Node:
        """The node exactly as given, or its value if every argument is constant."""
        key = (self, parameters, *map(id, arguments))
        if (node := _shared.get(key)) is not None:
            return node
        limits.VECTOR_LENGTH.enforce(math.prod(shape), "Use shorter vectors")
        nonnegative = self.boolean or self.nonnegative(*_for_rules(arguments, parameters))
        levels = self.levels(arguments, shape)
        node = Node(self, tuple(arguments), shape, parameters, self.boolean, nonnegative, levels=levels)
        values = [argument.value[..., None] for argument in arguments if argument.value is not None]
        if len(values) == len(arguments):
            with np.errstate(all="ignore"):
                return constant(node.function(*values)[..., 0])
        _shared[key] = node
        return node

    def levels(self, arguments: Sequence[Node], shape: Shape) -> Levels | None:
        """The groups that the result's elements stand for."""
        return None

    def pullback(self, node: Node, position: int, adjoint: Node, multiply: Multiply) -> Node | None:
        """One argument's share of the adjoint. An adjoint with too few axes stands for its broadcast."""
        assert self.gradient is not None
        share: Node | None = self.gradient(node, position, broadcast(adjoint, node.shape))
        return share

    def least_read(self, node: Node, marks: Sequence[Array]) -> Array:
        """For each element of the node, the least mark among the arguments' elements that it may read.

        `marks` has a number for each element of each argument. `passes.dependence` traces elements by them.
        """
        return np.full(node.shape, min(mark.min() for mark in marks))

    def cost(self, node: Node) -> int:
        """Roughly, the numbers computed for one point."""
        return node.size


def _for_rules(arguments: Sequence[Node], parameters: Any) -> Sequence[Any]:
    return arguments if parameters is None else (parameters, *arguments)


def _broadcast_shape(*arguments: Any) -> Shape:
    return common_shape(argument for argument in arguments if isinstance(argument, Node))


class Elementwise(Operation):
    """Its arguments broadcast. `gradient` takes the result and them, and lists the partial derivatives."""

    def __init__(self, name: str, evaluate: Function, gradient: Function | None, **properties: Any) -> None:
        properties.setdefault("shape", _broadcast_shape)
        super().__init__(name, evaluate, gradient, **properties)

    def levels(self, arguments: Sequence[Node], shape: Shape) -> Levels | None:
        return next((each.levels for each in arguments if each.levels and each.shape == shape), None)

    def pullback(self, node: Node, position: int, adjoint: Node, multiply: Multiply) -> Node | None:
        assert self.gradient is not None
        return multiply(adjoint, as_node(self.gradient(node, *node.arguments)[position]))

    def least_read(self, node: Node, marks: Sequence[Array]) -> Array:
        return np.asarray(np.minimum.reduce([np.broadcast_to(mark, node.shape) for mark in marks]))


class Reduction(Operation):
    """Reduces over the first axis of its one argument."""

    def __init__(self, name: str, evaluate: Function, gradient: Function, **properties: Any) -> None:
        super().__init__(name, evaluate, gradient, shape=lambda values: values.shape[1:], **properties)

    def least_read(self, node: Node, marks: Sequence[Array]) -> Array:
        return np.asarray(marks[0].min(axis=0))


class Indexing(Operation):
    """Copies elements of its arguments to places that do not depend on any value."""

    def __init__(self, name: str, evaluate: Function, gradient: Function, **properties: Any) -> None:
        super().__init__(name, evaluate, gradient, smooth=True, **properties)

    def least_read(self, node: Node, marks: Sequence[Array]) -> Array:
        return np.asarray(node.function(*(mark[..., None] for mark in marks))[..., 0])


def _not_computed(*arguments: Any) -> NoReturn:
    raise AssertionError("A program was given a node that only stands for a value.")


class Composite(Operation):
    """Stands for other operations, which `evaluate` chooses by looking at the arguments' nodes.

    The choice may depend on data. So it stays one node in an unbound graph, and is expanded in its bound
    form.
    """

    def _simplified(self, arguments: Sequence[Node], parameters: Any) -> Node:
        expanded: Node = self.evaluate(*_for_rules(arguments, parameters))
        return expanded


def composite(expand: Callable[..., Node]) -> Composite:
    return Composite(expand.__name__.strip("_"), expand, _not_computed, shape=_not_computed)


class Leaf(Operation):
    """A node with no arguments, whose value is given and not computed."""

    def __init__(self, name: str) -> None:
        super().__init__(name, _not_computed, PIECEWISE_CONSTANT, shape=_not_computed, smooth=True)


CONSTANT = Leaf("constant")
INPUT = Leaf("input")
DATA = Leaf("data")
TEXT = Leaf("text")
FUNCTION = Leaf("function")

number = Elementwise(
    "number",
    lambda condition: np.asarray(condition, float),
    PIECEWISE_CONSTANT,
    convert=_unchanged,
    nonnegative=always,
)


def constant(value: Any) -> Node:
    array = np.array(value, order="C")
    array = array if array.dtype == bool else array.astype(float)
    key = (array.dtype.kind, array.shape, array.tobytes())
    if (node := _shared.get(key)) is None:
        node = _shared[key] = Node(
            CONSTANT,
            (),
            array.shape,
            boolean=array.dtype == bool,
            nonnegative=bool((array >= 0).all()),
            value=array,
        )
    return node


def placeholder(shape: Shape = (), levels: Levels | None = None) -> Node:
    """A new input, to be given when a program is run."""
    return Node(INPUT, (), shape, levels=levels)


def data_input(name: str, fitted: Node) -> Node:
    """A column of a model's data. Graphs in it show what was computed from which columns."""
    return replace(fitted, operation=DATA, arguments=(), parameters=name, fitted=fitted)


class Text(NamedTuple):
    """A column that cannot be computed with. `cells` is None if it cannot name groups either."""

    problem: str
    cells: Array | None
    numbers: Array | None = None  # with NaN in the gaps, if those are its only fault


def text_node(problem: str, cells: Array | None, shape: Shape, numbers: Array | None = None) -> Node:
    return Node(TEXT, (), shape, Text(problem, cells, numbers))


def text_of(node: Node) -> Text | None:
    """What a column of text holds. None unless the node is one."""
    return node.bound.parameters if node.bound.operation is TEXT else None


class Defined(NamedTuple):
    """A function that a config or a model defines, such as the solution of an ODE."""

    call: Callable[..., Node]
    usage: str  # what to write, for someone who leaves its arguments out
    takes_names: bool = False  # its arguments are passed as they are written, and not as graphs
    on_unknown: Callable[..., None] | None = None  # see `formula.supports`


def function_node(call: Callable[..., Node], usage: str, **options: Any) -> Node:
    return Node(FUNCTION, (), (), Defined(call, usage, **options))


def function_of(node: Node) -> Defined | None:
    """The function that the node stands for, if it stands for one."""
    return node.parameters if node.operation is FUNCTION else None
