"""A model's differential equations. Each state becomes a function of the time, and perhaps of a level."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.errors import InvalidInput
from sampler_cli.formula import ode, ops, vectors
from sampler_cli.formula.build import Scope, build
from sampler_cli.formula.graph import Levels, Node, common_shape, describe_shape, substitute
from sampler_cli.formula.groups import group_positions
from sampler_cli.formula.hoisting import Hoisted
from sampler_cli.formula.levels import labelled, levels_of
from sampler_cli.formula.ops import as_number, function_node, placeholder, text_node
from sampler_cli.formula.passes.dependence import spans
from sampler_cli.formula.passes.inspection import bound_tests
from sampler_cli.formula.syntax.statements import DERIVATIVE, TIME, Statement
from sampler_cli.formula.syntax.tree import Call, Name, Syntax
from sampler_cli.formula.syntax.walking import names_in, with_children


def _name_of(statement: Statement) -> str:
    assert isinstance(statement.left, Name | Call)
    return statement.left.name


class System:
    """Equations that use each other's states. Its statements may also name parts of their right sides."""

    def __init__(self, statements: Sequence[Statement], scope: Scope, tolerance: float) -> None:
        self.tolerance = tolerance
        self.states = [_name_of(each) for each in statements if each.sign == DERIVATIVE]
        self._own = {TIME, *map(_name_of, statements)}
        self.hoisted = Hoisted(dict(scope))
        self.starts: dict[str, Statement] = {}
        self.derivatives: dict[str, Statement] = {}
        self.parts: dict[str, Statement] = {}
        for statement in statements:
            with statement.located():
                if isinstance(statement.left, Call):
                    self._add_start(statement, statement.left, scope)
                else:
                    kind = self.derivatives if statement.sign == DERIVATIVE else self.parts
                    kind[_name_of(statement)] = statement._replace(right=self._hoist(statement.right))
        for name, derivative in self.derivatives.items():
            if name not in self.starts:
                raise derivative.refusal(f"{name} has no starting value. Add one, as in {name}(0) = 1.")
        self._bound: dict[tuple[Node, ...], _Equations] = {}
        self._as_fitted()  # so that any mistake is found at its own line

    def _add_start(self, statement: Statement, left: Call, scope: Scope) -> None:
        time = as_number(build(left.arguments[0], scope)).scalar
        if time is None or not np.isfinite(time):
            raise InvalidInput("The starting time must be one fixed number.")
        if self.starts and time != self.start:
            raise InvalidInput(f"All states must start at one time, but another starts at {self.start:g}.")
        self.start: float = time
        self.starts[left.name] = statement._replace(right=self._hoist(statement.right, {TIME}))

    def _hoist(self, tree: Syntax, outer: set[str] | frozenset[str] = frozenset()) -> Syntax:
        """Puts a name in place of each part that depends on neither the time nor the states."""
        if (self._own - outer).isdisjoint(names_in(tree)):
            return self.hoisted(tree)
        return with_children(tree, partial(self._hoist, outer=outer))

    def bound(self, nodes: Sequence[Node]) -> "_Equations":
        if (key := tuple(nodes)) not in self._bound:
            self._bound[key] = _Equations(self, nodes)
        return self._bound[key]

    def _as_fitted(self) -> "_Equations":
        return self.bound([node.bound for node in self.hoisted.nodes])

    def names(self) -> dict[str, Node]:
        """The names that the rest of the model sees: a function of the time for each state."""
        usage = "'{0}' is the state of an ODE. Give it the times, as in {0}(times)."
        inner = (
            "'{0}' changes with the ODE's time or states, so only the right side of a derivative can use it."
        )
        functions = {
            name: function_node(partial(self._call, name), usage.format(name)) for name in self.states
        }
        return functions | {name: text_node(inner.format(name), None, ()) for name in self.parts}

    def _call(self, name: str, *arguments: Node) -> Node:
        if not arguments:
            raise InvalidInput(f"Give {name} its times, as in {name}(times).")
        times, *groups = arguments
        levels = self._as_fitted().levels[name]
        if groups and levels is None and groups[0].shape:
            levels = levels_of(groups[0])
        if groups and len(groups) != max(len(levels.factors) if levels else 1, 1):
            raise InvalidInput(
                f"Write {name}(times), or {name}(times, id) for a state with an element for each id."
            )
        positions = [group_positions(levels, groups)] if groups and levels else groups
        count = len(levels.names) if groups and levels else None
        return solution_at(times, *positions, *self.hoisted.nodes, parameters=_Wanted(self, name, count))


@dataclass(frozen=True)
class _Wanted:
    system: System
    state: str
    levels: int | None  # how many the rows were looked up among, if they were


@ops.composite
def solution_at(wanted: _Wanted, times: Node, *others: Node) -> Node:
    system, name = wanted.system, wanted.state
    split = len(others) - len(system.hoisted.nodes)
    equations = system.bound(others[split:])
    values = as_number(times).value
    if values is None or values.ndim > 1 or not np.isfinite(values).all():
        raise InvalidInput(
            f"The times in {name}(times) must be finite numbers or data, with no unknown in them."
        )
    if values.min() < system.start:
        raise InvalidInput(
            f"{name} is wanted at the time {values.min():g}, before its start at {system.start:g}. Start"
            " earlier."
        )
    shape = equations.shapes[name]
    if not split or not shape:
        return equations.at(name, np.broadcast_to(values, common_shape([times, *others[:split]])))
    elements = as_number(others[0]).value
    if elements is None or (equations.levels[name] is None and wanted.levels not in (None, shape[0])):
        raise InvalidInput(
            f"{name} is {describe_shape(shape)}, and not a vector with an element for each level. Write a"
            " column in its equations as by(COLUMN, id), and its unknowns as k[levels(id)]."
        )
    if not np.isin(elements, np.arange(shape[0])).all():
        raise InvalidInput(f"{name} is {describe_shape(shape)}, whose elements are numbered from 0.")
    rows = common_shape([times, others[0]])
    return equations.for_elements(
        name, np.broadcast_to(values, rows), np.broadcast_to(elements, rows).astype(int)
    )


class _Equations:
    """A system with values for all that it reads."""

    def __init__(self, system: System, nodes: Sequence[Node]) -> None:
        self._system = system
        self._scope = scope = system.hoisted.scope_with(nodes)
        self._known_levels = [node.levels for node in nodes if node.levels and len(node.shape) == 1]
        self._solutions: dict[tuple[Shape, bytes], Node] = {}
        firsts = {name: _built(system.starts[name], scope) for name in system.states}
        self.shapes = {name: first.shape for name, first in firsts.items()}
        self._time = placeholder()
        while True:  # a state that starts as one number may have a derivative for each level
            self._states = {name: placeholder(shape) for name, shape in self.shapes.items()}
            self._derivatives = self._derivatives_at(self._time)
            shapes = {name: self._shape_of(name) for name in system.states}
            if shapes == self.shapes:
                break
            self.shapes = shapes
        self.levels = {name: self._levels_for(shape) for name, shape in shapes.items()}
        self._first = vectors.concatenate([ops.broadcast(firsts[name], shapes[name]) for name in shapes])
        sizes = (state.size for state in self._states.values())
        self._offsets = dict(zip(shapes, accumulate(sizes, initial=0), strict=False))

    def _shape_of(self, name: str) -> Shape:
        with self._system.derivatives[name].located():
            if len(shape := common_shape([self._states[name], self._derivatives[name]])) > 1:
                raise InvalidInput(f"A state is a number or a vector, but this is {describe_shape(shape)}.")
            return shape

    def _derivatives_at(self, time: Node) -> dict[str, Node]:
        scope = {**self._scope, TIME: time}
        for name, state in self._states.items():
            scope[name] = labelled(state, self._levels_for(state.shape))
        for name, statement in self._system.parts.items():
            with statement.located():
                scope[name] = build(statement.right, scope)
        derivatives = [_built(self._system.derivatives[name], scope) for name in self._states]
        plain = substitute(derivatives, {scope[name]: state for name, state in self._states.items()})
        return dict(zip(self._states, plain, strict=True))

    def _levels_for(self, shape: Shape) -> Levels | None:
        return next((levels for levels in self._known_levels if shape == (len(levels.names),)), None)

    def _grid(self, times: Array) -> Array:
        """The times to stop at, which include any at which a derivative switches."""
        tests = bound_tests(list(self._derivatives.values()), self._time)
        switches = np.concatenate([[], *(test.limit.ravel() for test in tests)])
        switches = switches[(switches > self._system.start) & (switches < times.max(initial=-np.inf))]
        return np.unique(np.concatenate([[self._system.start], times.ravel(), switches]))

    def _solved(self, grid: Array) -> Node:
        if (key := (grid.shape, grid.tobytes())) not in self._solutions:
            time = placeholder(grid.shape[1:])
            state, derivatives = placeholder(self._first.shape), self._derivatives_at(time)
            parts = {
                own: vectors.reshape(vectors.take(state, slice(start, start + own.size)), own.shape)
                for own, start in zip(self._states.values(), self._offsets.values(), strict=True)
            }
            derivative = vectors.concatenate(
                [ops.broadcast(derivatives[name], self.shapes[name]) for name in derivatives]
            )
            (derivative,) = substitute([derivative], parts)
            self._solutions[key] = ode.solved(
                state, time, derivative, self._first, grid, self._system.tolerance
            )
        return self._solutions[key]

    def at(self, name: str, times: Array) -> Node:
        """With a row for each time, if the state is a vector."""
        grid, shape = self._grid(times), self.shapes[name]
        rows = grid.searchsorted(times).reshape(times.shape + (1,) * len(shape))
        places = (
            rows * self._first.size
            + self._offsets[name]
            + np.arange(np.prod(shape, dtype=int)).reshape(shape)
        )
        picked = _picked(self._solved(grid), places)
        return labelled(picked, self.levels[name]) if shape and not times.shape else picked

    def for_elements(self, name: str, times: Array, elements: Array) -> Node:
        grid = self._grid(times)
        rows = np.asarray(grid.searchsorted(times))
        if self._are_separate(count := self.shapes[name][0]):
            grids = [self._grid(times[elements == element]) for element in range(count)]
            if (longest := max(map(len, grids))) < len(grid):
                grid = np.transpose([np.pad(own, (0, longest - len(own)), "edge") for own in grids])
                for element, own in enumerate(grids):
                    rows[elements == element] = own.searchsorted(times[elements == element])
        return _picked(self._solved(grid), rows * self._first.size + self._offsets[name] + elements)

    def _are_separate(self, count: int) -> bool:
        """Whether each element's equations stand alone, so that it need stop only at its own times."""
        if set(self.shapes.values()) != {(count,)}:
            return False
        time = placeholder((count,))
        try:
            derivatives = list(self._derivatives_at(time).values())
        except InvalidInput:
            return False
        own = np.arange(count)
        for source in (time, *self._states.values()):
            found = spans(derivatives, source)
            for span in (found[derivative] for derivative in derivatives if derivative in found):
                if span.first.shape != own.shape or (span.first < own).any() or (span.last > own).any():
                    return False
        return True


def _picked(solution: Node, places: Array) -> Node:
    return vectors.take(vectors.flattened(solution), np.asarray(places) if np.ndim(places) else int(places))


def _built(statement: Statement, scope: Scope) -> Node:
    with statement.located():
        return as_number(build(statement.right, scope))
