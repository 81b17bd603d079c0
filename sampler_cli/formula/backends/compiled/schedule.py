"""Orders the work of a graph into loops over flat arrays, and joins loops of equal length.

Fixed indexing and broadcasting make no work: they only change the positions at which a value is read. A value
that is read only in its own loop, at the loop's own position, never goes to memory.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Self

import numpy as np

from sampler_cli.arrays import Array, Shape
from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled.elementwise import ELEMENTWISE, REDUCTIONS
from sampler_cli.formula.graph import Node, in_order

_JOINS = (ops.stack, ops.concatenate)


class Positions(NamedTuple):
    """A position for each step of a loop: evenly spaced, or else from a table."""

    start: int = 0
    stride: int = 1
    table: Array | None = None

    @classmethod
    def of(cls, array: Array) -> Self:
        flat = array.ravel()
        strides = np.diff(flat)
        stride = int(strides[0]) if len(strides) else 1
        return cls(int(flat[0]), stride) if (strides == stride).all() else cls(table=flat)

    def array(self, size: int) -> Array:
        return self.start + self.stride * np.arange(size) if self.table is None else self.table

    @property
    def is_contiguous(self) -> bool:
        return self.table is None and self.stride == 1

    def is_all_of(self, node: Node, size: int) -> bool:
        return self.is_contiguous and node.size == size


class Read(NamedTuple):
    node: Node
    at: Positions = Positions()


class Kind(Enum):
    ELEMENT = auto()  # computes its node's element at the loop's position
    STORE = auto()  # copies what it reads to positions in its node
    ACCUMULATE = auto()  # combines what it reads with positions in its node
    WHOLE = auto()  # has loops of its own


@dataclass(eq=False)
class Task:
    kind: Kind
    node: Node
    size: int = 0  # of its loop
    reads: list[Read] = field(default_factory=list)  # an element at each step
    wholes: list[Read] = field(default_factory=list)  # each contiguous, and complete before the task begins
    into: Positions = field(default_factory=Positions)
    stage: int = 0  # tasks of one stage and one size share a loop


def _is_view(node: Node) -> bool:
    return isinstance(node.operation, ops.Indexing) and node.operation not in _JOINS


def _numbered(node: Node) -> Array:
    return np.arange(node.size).reshape(node.shape)


def _read(node: Node, shape: Shape | None = None) -> Read:
    """Where the node's elements come from, when it is broadcast to a shape."""
    is_broadcast = shape is not None and shape != node.shape
    if is_broadcast and node.size == 1:
        source = _read(node)
        return Read(source.node, Positions(source.at.start, 0 if np.prod(shape or 1) > 1 else 1))
    if not (is_broadcast or _is_view(node) or node.operation is ops.output):
        return Read(node)
    positions = np.broadcast_to(_numbered(node), shape or node.shape)
    while True:
        if node.operation is ops.output:
            positions = positions + ops.places_of(node.arguments[0], node.parameters).start
            node = node.arguments[0]
        elif _is_view(node):
            positions = np.ravel(node.function(_numbered(node.arguments[0])[..., None]))[positions]
            node = node.arguments[0]
        elif node.operation in _JOINS:
            starts = np.cumsum([0, *(part.size for part in node.arguments)])
            first, last = starts.searchsorted([positions.min(), positions.max()], "right") - 1
            if first != last:  # they come from several parts, so the joined vector is needed
                break
            positions = positions - starts[first]
            node = node.arguments[first]
        else:
            break
    return Read(node, Positions.of(np.asarray(positions)))


def _whole(node: Node) -> Read:
    return read if (read := _read(node)).at.is_contiguous else Read(node)


class Schedule:
    """`loops` lists the tasks, loop by loop. `stored` has the nodes that need memory.

    `outputs` has a node for each output, which is to be computed straight into that output's memory.
    """

    def __init__(self, outputs: Sequence[Node]) -> None:
        self._uses = Counter([*outputs, *(each for node in in_order(outputs) for each in node.arguments)])
        self._tasks: dict[Node, list[Task]] = {}
        self.initial: dict[Node, float] = {}  # what a node is filled with before its first task
        self.outputs: list[Node] = []
        for output in outputs:
            source = _read(output)
            is_own = source.node.arguments and not isinstance(source.node.operation, ops.LoopOperation)
            if is_own and source.at.is_all_of(source.node, output.size) and source.node not in self.outputs:
                self.outputs.append(source.node)
            else:
                self.outputs.append(copy := ops.placeholder(output.shape))
                self._tasks[copy] = [Task(Kind.STORE, copy, output.size, [source])]
        tasks = [task for node in in_order(self.outputs, self._sources) for task in self._tasks[node]]
        self.stored = set(self.outputs)
        self._set_stages(tasks)
        loops: dict[object, list[Task]] = {}
        for task in sorted(tasks, key=lambda task: task.stage):
            loops.setdefault(task if task.kind is Kind.WHOLE else (task.stage, task.size), []).append(task)
        self.loops = list(loops.values())

    def _sources(self, node: Node) -> list[Node]:
        if node not in self._tasks:
            self._tasks[node] = self._tasks_for(node)
        return [read.node for task in self._tasks[node] for read in (*task.reads, *task.wholes)]

    def _tasks_for(self, node: Node) -> list[Task]:
        operation, arguments = node.operation, node.arguments
        if not arguments:
            return []
        if _is_view(node):
            return [Task(Kind.STORE, node, node.size, [_read(node)])]
        if operation in _JOINS:
            starts = np.cumsum([0, *(part.size for part in arguments)]).tolist()
            return [
                Task(Kind.STORE, node, part.size, [_read(part)], into=Positions(start))
                for part, start in zip(arguments, starts, strict=False)
            ]
        if operation in REDUCTIONS:
            self.initial[node] = REDUCTIONS[operation][1]
            size = arguments[0].size
            into = Positions.of(np.arange(size) % node.size) if node.size > 1 else Positions(0, 0)
            return [Task(Kind.ACCUMULATE, node, size, [_read(arguments[0])], into=into)]
        if terms := self._scattered_terms(node):
            return self._scattering(node, terms)
        if operation in ELEMENTWISE or operation is ops.search_sorted:
            return [Task(Kind.ELEMENT, node, node.size, [_read(each, node.shape) for each in arguments])]
        if operation in (ops.gather, ops.segment):
            table, index = arguments if operation is ops.gather else arguments[::-1]
            return [Task(Kind.ELEMENT, node, node.size, [_read(index)], [_whole(table)])]
        if operation is ops.matrix_vector and arguments[0].operation is ops.transpose:
            arguments = (arguments[0].arguments[0], arguments[1])  # it is read by columns
        return [Task(Kind.WHOLE, node, wholes=list(map(_whole, arguments)))]

    def _scattered_terms(self, node: Node) -> list[Node]:
        """The terms of a sum that holds scatters, as a gradient does. Each touches only its own places."""
        if node.operation is ops.scatter:
            return [node]
        if node.operation is not ops.add or not node.shape:
            return []
        terms, pending = [], list(node.arguments)
        while pending:
            term = pending.pop()
            if term.operation is ops.add and term.shape == node.shape and self._uses[term] == 1:
                pending += term.arguments
            else:
                terms.append(term)
        return terms if any(self._is_own_scatter(term, node) for term in terms) else []

    def _is_own_scatter(self, term: Node, node: Node) -> bool:
        is_own = term is node or (self._uses[term] == 1 and term.shape == node.shape)
        return term.operation is ops.scatter and is_own

    def _scattering(self, node: Node, terms: Sequence[Node]) -> list[Task]:
        parts = []
        for term in terms:
            if self._is_own_scatter(term, node):
                places = np.asarray(_numbered(node)[term.parameters.key])
                parts.append((_read(term.arguments[0], places.shape), places.ravel()))
            else:
                parts.append((_read(term, node.shape), np.arange(node.size)))
        counts = np.bincount(np.concatenate([places for _, places in parts]), minlength=node.size)
        if (counts != 1).any():
            self.initial[node] = 0.0
        kind = Kind.ACCUMULATE if counts.max() > 1 else Kind.STORE
        return [Task(kind, node, len(places), [read], into=Positions.of(places)) for read, places in parts]

    def _links(self, task: Task) -> list[tuple[Task, int]]:
        """The tasks that it reads from, each with the stages that must pass in between."""
        links = [(source, 1) for read in task.wholes for source in self._tasks[read.node]]
        for read in task.reads:
            is_in_step = read.at.is_all_of(read.node, task.size)
            links += [
                (source, 0 if is_in_step and source.kind is Kind.ELEMENT else 1)
                for source in self._tasks[read.node]
            ]
        return links

    def _set_stages(self, tasks: Sequence[Task]) -> None:
        """Do each task as early as it can be, and then put off elements until the loop that reads them."""
        links = {task: self._links(task) for task in tasks}
        for task in tasks:
            task.stage = max((source.stage + gap for source, gap in links[task]), default=0)
        latest: dict[Task, int] = {}
        read_in_step: set[tuple[Task, int]] = set()
        for task in reversed(tasks):
            if task in latest and (task, latest[task]) in read_in_step:
                task.stage = latest[task]
            for source, gap in links[task]:
                latest[source] = min(latest.get(source, task.stage), task.stage - gap)
                if not gap:
                    read_in_step.add((source, task.stage))
        self.stored |= {
            source.node for task in tasks for source, _ in links[task] if source.stage < task.stage
        }
