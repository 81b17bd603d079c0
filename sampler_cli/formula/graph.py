"""The expression graph. Constants fold and equal parts are shared as it is built.

A node's `shape` is that of its value in one draw. When run, values gain a last axis over the batch.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from sampler_cli import limits
from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.operations import COMPARISONS, ELEMENTWISE, LOGIC, OPERATIONS, Function

_ALWAYS_NONNEGATIVE = {"exp", "square", "sqrt", "abs", "cosh", "number"}
_KEEP_SIGN = {"add", "multiply", "divide", "minimum", "log1p", "expm1", "tanh", "sinh", "floor", "ceil"}
_KEEP_SIGN |= {
    "where",
    "sum",
    "prod",
    "min",
    "max",
    "stack",
    "take",
    "reshape",
    "transpose",
    "cumsum",
    "sort",
}


class Node:
    """Build nodes with the functions below and the arithmetic operators, never directly."""

    __slots__ = (
        "__weakref__",
        "arguments",
        "boolean",
        "detail",
        "levels",
        "nonnegative",
        "operation",
        "shape",
        "states",
        "value",
    )
    __array_ufunc__ = None  # so that NumPy scalars defer to the operators here

    def __init__(self, operation: str, arguments: tuple[Node, ...], shape: Shape, detail: Any = None) -> None:
        self.operation = operation
        self.arguments = arguments
        self.shape = shape
        self.detail = detail
        self.value: Array | None = None
        # The groups that a vector's elements stand for. Elementwise results keep them.
        alike = [argument for argument in arguments if argument.shape == shape and operation in ELEMENTWISE]
        self.levels: Any = next((argument.levels for argument in alike if argument.levels), None)
        self.states: Any = None  # names that its values can be compared with
        self.boolean = operation in COMPARISONS or operation in LOGIC
        self.nonnegative = self.boolean or self._cannot_be_negative()

    def _cannot_be_negative(self) -> bool:
        signs = [argument.nonnegative for argument in self.arguments]
        match self.operation:
            case "variable":
                return bool(self.detail.nonnegative)
            case "maximum":
                return any(signs)
            case "power":
                exponent = self.arguments[1].scalar
                return signs[0] or (exponent is not None and exponent % 2 != 1)
            case name:
                return name in _ALWAYS_NONNEGATIVE or (name in _KEEP_SIGN and all(signs))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def scalar(self) -> float | None:
        """The value, if this is one constant number."""
        return None if self.value is None or self.shape else float(self.value)

    @property
    def function(self) -> Function:
        function = OPERATIONS[self.operation]
        return function if self.detail is None else partial(function, self.detail)

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return apply("subtract", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("subtract", other, self)

    def __mul__(self, other: Operand) -> Node:
        return apply("multiply", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("multiply", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return apply("divide", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("divide", other, self)

    def __pow__(self, other: Operand) -> Node:
        return apply("power", self, other)

    def __neg__(self) -> Node:
        return apply("negative", self)

    def __lt__(self, other: Operand) -> Node:
        return apply("less", self, other)

    def __le__(self, other: Operand) -> Node:
        return apply("less_equal", self, other)

    def __gt__(self, other: Operand) -> Node:
        return apply("less", other, self)

    def __ge__(self, other: Operand) -> Node:
        return apply("less_equal", other, self)

    def __and__(self, other: Operand) -> Node:
        return apply("logical_and", self, other)

    def __or__(self, other: Operand) -> Node:
        return apply("logical_or", self, other)


Operand = Node | float
_shared: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()


def constant(value: Any) -> Node:
    array = np.array(value, order="C")
    array = array if array.dtype == bool else array.astype(float)
    key = (array.dtype.kind, array.shape, array.tobytes())
    if (node := _shared.get(key)) is None:
        node = _shared[key] = Node("constant", (), array.shape)
        node.value = array
        node.boolean = array.dtype == bool
        node.nonnegative = bool((array >= 0).all())
    return node


def placeholder(shape: Shape = ()) -> Node:
    """A new input, to be given when a program is run."""
    return Node("input", (), shape)


def as_node(operand: Operand) -> Node:
    return operand if isinstance(operand, Node) else constant(operand)


def as_number(node: Node) -> Node:
    if node.operation == "text":
        raise InvalidInput(node.detail.problem)
    return make("number", (node,), node.shape) if node.boolean else node


def as_condition(node: Node) -> Node:
    return node if node.boolean else apply("not_equal", node, 0)


def make(operation: str, arguments: Sequence[Node], shape: Shape, detail: Hashable = None) -> Node:
    """The shared node for this operation, or its value if every argument is constant."""
    key = (operation, detail, *map(id, arguments))
    if (node := _shared.get(key)) is not None:
        return node
    limits.VECTOR_LENGTH.enforce(math.prod(shape), "Use shorter vectors")
    node = Node(operation, tuple(arguments), shape, detail)
    values = [argument.value[..., None] for argument in arguments if argument.value is not None]
    if len(values) == len(arguments):
        with np.errstate(all="ignore"):
            return constant(node.function(*values)[..., 0])
    _shared[key] = node
    return node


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


def apply(operation: str, *operands: Operand, detail: Hashable = None) -> Node:
    """An elementwise operation."""
    arguments = [as_node(operand) for operand in operands]
    shape = common_shape(arguments)
    if operation in LOGIC:
        arguments = [as_condition(argument) for argument in arguments]
    elif operation == "where":
        arguments = [as_condition(arguments[0]), *map(as_number, arguments[1:])]
    else:
        arguments = [as_number(argument) for argument in arguments]
    simpler = _simplified(operation, *arguments)
    if simpler is not None and simpler.shape == shape:
        return simpler
    return make(operation, arguments, shape, detail)


def _simplified(operation: str, *arguments: Node) -> Node | None:
    first, last = arguments[0], arguments[-1]
    match operation, first.scalar, last.scalar:
        case ("add" | "subtract", _, 0) | ("multiply" | "divide" | "power" | "logical_and", _, 1):
            return first
        case ("add", 0, _) | ("multiply" | "logical_and", 1, _):
            return last
        case ("subtract", 0, _) | ("multiply", -1, _):
            return -last
        case "negative" | "log", _, _ if first.operation == {"negative": "negative", "log": "exp"}[operation]:
            return first.arguments[0]
        # A condition times a value is 0 where it is false, even if the value is undefined there.
        case "multiply", _, _ if first.operation == "number":
            return where(first.arguments[0], last, 0)
        case "multiply", _, _ if last.operation == "number":
            return where(last.arguments[0], first, 0)
        case "power", None, 2:
            return apply("square", first)
        case "power", None, 3:
            return apply("square", first) * first
        case "power", None, 4:
            return apply("square", apply("square", first))
        case "power", math.e, None:
            return apply("exp", last)
        case "where", float(condition), _:
            return arguments[1] if condition else last
        case "where", _, _ if first.value is not None and first.value.all():
            return arguments[1]
        case "xlogy", float(factor), _:
            return first * apply("log", last) if factor else first
        case "xlogy", None, _ if last.operation in ("exp", "where") or first.value is not None:
            return apply("weighted", first, apply("log", last))
        # Two logarithms are cheaper than one for every row.
        case "log", _, _ if (
            first.operation == "where" and first.shape and not any(a.shape for a in first.arguments[1:])
        ):
            return where(first.arguments[0], *(apply("log", side) for side in first.arguments[1:]))
        case "weighted", _, _ if first.value is not None and first.value.all():
            return first * last
        case "logaddexp", _, float(term) if term == -math.inf:
            return first
    return None


def where(condition: Operand, if_true: Operand, if_false: Operand) -> Node:
    return apply("where", condition, if_true, if_false)


def special(function: Callable[..., Array], *operands: Operand) -> Node:
    return apply("special", *operands, detail=function)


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
    """The roots, rebuilt with some nodes replaced by others of the same shape."""
    rebuilt = dict(replacements)
    for node in in_order(roots, lambda node: () if node in replacements else node.arguments):
        if node in rebuilt:
            continue
        arguments = [rebuilt[argument] for argument in node.arguments]
        if all(new is old for new, old in zip(arguments, node.arguments, strict=True)):
            rebuilt[node] = node
        elif node.operation in ELEMENTWISE and node.operation != "number":
            rebuilt[node] = apply(node.operation, *arguments, detail=node.detail)
        else:
            rebuilt[node] = make(node.operation, arguments, node.shape, node.detail)
    return [rebuilt[root] for root in roots]
