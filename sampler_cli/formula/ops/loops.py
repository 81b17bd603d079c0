"""Loops and calls, whose parameter is a graph of its own. `formula/loops.py` builds them.

Each has several values. Its node stands for all their elements in one vector, which only `output` reads.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.formula.graph import Function, Node, in_order
from sampler_cli.formula.ops.base import Operation, always, constant
from sampler_cli.formula.ops.gathering import with_row
from sampler_cli.formula.ops.indexing import Subscript, reshape, scatter

_TYPICAL_REPEATS = 10  # of a while loop, whose true count is known only as it runs


@dataclass(frozen=True, eq=False)
class Body(ABC):
    """One step of a loop. Its graph reads only constants and the three kinds of input."""

    carried: tuple[Node, ...]  # from the step before
    sequences: tuple[Node, ...]  # a new value at each step
    fixed: tuple[Node, ...]  # the same value at every step
    following: tuple[Node, ...]  # the next step's `carried`
    recorded: tuple[Node, ...]  # kept from every step; in a while loop, at most the condition to go on
    typical_steps: int = _TYPICAL_REPEATS
    is_compiled: bool = False  # wherever it runs, and not only within a sampler's compiled loop

    @property
    def inputs(self) -> tuple[Node, ...]:
        return (*self.carried, *self.sequences, *self.fixed)

    @property
    def outputs(self) -> tuple[Node, ...]:
        return (*self.following, *self.recorded)

    @cached_property
    def in_place(self) -> Self:
        """For a while loop: the same, but for the last carried matrices, if each only has a row replaced.

        They become fixed inputs, and an index and a row for each are recorded after any condition. The loop
        then replaces those rows itself, and copies no matrix. If one starts as all NaN, its rows are
        undefined until they are replaced.
        """
        count = len(self.carried)
        while count and (new := self.following[count - 1]).operation is with_row:
            if new.arguments[0] is not self.carried[count - 1]:
                break
            count -= 1
        if count == len(self.carried):
            return self
        changes = (each for new in self.following[count:] for each in new.arguments[1:])
        fixed = (*self.carried[count:], *self.fixed)
        return type(self)(self.carried[:count], (), fixed, self.following[:count], (*self.recorded, *changes))

    @property
    @abstractmethod
    def on_numpy(self) -> Any:
        """The `Stepper` that runs it. Back ends import the operations, so it cannot be named here."""

    @abstractmethod
    def machine_code_for(self, inputs: Sequence[Node], outputs: Sequence[Node]) -> Callable[..., list[Array]]:
        """A graph that holds this loop, as a function of arrays."""

    @abstractmethod
    def scan_gradient(self, node: Node, position: int, adjoint: Node) -> Node | None: ...


class LoopOperation(Operation):
    """It is smooth if its body is. `with_bodies` lets a pass look there."""

    def __init__(self, name: str, gradient: Function, smooth: bool = True) -> None:
        """`name` is also that of the `Stepper`'s method that runs it."""
        super().__init__(
            name,
            lambda body, *arrays: getattr(body.on_numpy, name)(*map(np.atleast_1d, arrays)),
            gradient,
            shape=lambda body, *arguments: (sum(map(math.prod, self.shapes(body, arguments))),),
            convert=lambda *arguments: arguments,
            smooth=smooth,
            selects=always,
        )

    def steps(self, body: Body, arguments: Sequence[Node]) -> int:
        if self is scan:
            return arguments[len(body.carried)].shape[0]
        return body.typical_steps if self is while_loop else 1

    def values(self, body: Body) -> tuple[Node, ...]:
        """The nodes of the body that the loop's values come from."""
        return body.following if self is while_loop else body.outputs

    def shapes(self, body: Body, arguments: Sequence[Node]) -> list[Shape]:
        if self is not scan:
            return [node.shape for node in self.values(body)]
        steps = self.steps(body, arguments)
        return [node.shape for node in body.following] + [(steps, *node.shape) for node in body.recorded]

    def node(self, arguments: Sequence[Node], shape: Shape, parameters: Hashable = None) -> Node:
        if all(argument.value is not None for argument in arguments):  # `output` folds it
            return Node(self, tuple(arguments), shape, parameters)
        return super().node(arguments, shape, parameters)

    def cost(self, node: Node) -> int:
        body = node.parameters.in_place if self is while_loop else node.parameters
        inner = (each for each in in_order(body.outputs) if each.arguments)
        return self.steps(node.parameters, node.arguments) * sum(each.operation.cost(each) for each in inner)


def _no_gradient(node: Node, position: int, adjoint: Node) -> Node:
    raise NotImplementedError(f"A {node.operation.name} cannot be differentiated. A scan can.")


# Takes the first carried values, the sequences with their steps on the first axis, and the fixed values.
# Gives the last carried values, and the recorded ones with their steps on the first axis.
scan: LoopOperation = LoopOperation(
    "scan", lambda node, position, adjoint: node.parameters.scan_gradient(node, position, adjoint)
)
# Takes the most steps, the first carried values and the fixed ones. Each member of the batch keeps its
# carried values from the step at which it stops. It is not smooth, since the number of steps may jump.
while_loop: LoopOperation = LoopOperation("while_loop", _no_gradient, smooth=False)
# Takes the fixed values and gives the recorded ones. A body that is called in many places is compiled once.
call: LoopOperation = LoopOperation("call", _no_gradient)


def _shapes(loop: Node) -> list[Shape]:
    assert isinstance(loop.operation, LoopOperation)
    return loop.operation.shapes(loop.parameters, loop.arguments)


def places_of(loop: Node, position: int) -> slice:
    """Where one value lies in the vector that the loop's node stands for."""
    sizes = [math.prod(shape) for shape in _shapes(loop)]
    return slice(sum(sizes[:position]), sum(sizes[: position + 1]))


def _folded(position: int, loop: Node) -> Node | None:
    values = [each.value[..., None] for each in loop.arguments if each.value is not None]
    if len(values) < len(loop.arguments):
        return None
    with np.errstate(all="ignore"):
        return constant(_output(position, loop.function(*values))[..., 0])


def _output(position: int, values: Sequence[Array]) -> Array:
    return values[position]


def _output_gradient(node: Node, position: int, adjoint: Node) -> Node:
    (loop,) = node.arguments
    places = Subscript((places_of(loop, node.parameters),), loop.shape)
    return scatter(reshape(adjoint, parameters=(node.size,)), parameters=places)


output = Operation(
    "output",
    _output,
    _output_gradient,
    shape=lambda position, loop: _shapes(loop)[position],
    smooth=True,
    simplify=_folded,
    selects=always,
)


def outputs_of(loop: Node) -> list[Node]:
    return [output(loop, parameters=position) for position in range(len(_shapes(loop)))]


def with_bodies(roots: Iterable[Node]) -> list[Node]:
    """Every node under the roots, and in the bodies of their loops."""

    def children(node: Node) -> tuple[Node, ...]:
        has_body = isinstance(node.operation, LoopOperation)
        return (*node.arguments, *node.parameters.outputs) if has_body else node.arguments

    return in_order(roots, children)


def _solution_gradient(node: Node, position: int, adjoint: Node) -> Node | None:
    return node.parameters.gradient(node.arguments[1:], adjoint)[position - 1] if position else None


# Takes an ODE's solution and then what it was solved from. It passes the first on, and has a gradient, which
# the solver's while loop lacks. Its parameter is a `Solver` of `formula/ode.py`.
ode_solution = Operation(
    "ode_solution",
    lambda solver, solution, *inputs: solution,
    _solution_gradient,
    shape=lambda solver, solution, *inputs: solution.shape,
    selects=always,
)
