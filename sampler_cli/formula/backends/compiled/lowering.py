"""Writes the function for one body, loop by loop."""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from sampler_cli.formula import ops
from sampler_cli.formula.backends.compiled.arrays import ARRAY_RULES
from sampler_cli.formula.backends.compiled.control import Routine, lowered_loop
from sampler_cli.formula.backends.compiled.elementwise import ELEMENTWISE, REDUCTIONS, counted_below, gathered
from sampler_cli.formula.backends.compiled.expansion import expanded
from sampler_cli.formula.backends.compiled.frame import Frame, Storage
from sampler_cli.formula.backends.compiled.ir import Index, Value
from sampler_cli.formula.backends.compiled.schedule import Kind, Positions, Read, Schedule, Task
from sampler_cli.formula.graph import Node
from sampler_cli.formula.passes.cost import work_per_point
from sampler_cli.formula.passes.scaling import with_factors_gathered

_routines: WeakKeyDictionary[ops.Body, dict[tuple[int, ...], Routine]] = WeakKeyDictionary()


def routine_for(body: ops.Body, width: int, are_shared: tuple[bool, ...]) -> Routine:
    known = _routines.setdefault(body, {})
    if (key := (width, *are_shared)) not in known:
        frame = Frame(width)
        _Writer(frame, body, are_shared).write()
        function = frame.finish(["ptr"] * (len(body.inputs) + len(body.outputs)))
        known[key] = Routine(function, frame, work_per_point(body.inputs, body.outputs))
    return known[key]


class _Writer:
    def __init__(self, frame: Frame, body: ops.Body, are_shared: Sequence[bool]) -> None:
        self._frame = frame
        self._code = frame.code
        self._schedule = Schedule(expanded(with_factors_gathered(body.outputs)))
        layouts = [*are_shared, *[False] * len(body.outputs)]
        self._storages = {
            node: Storage(frame.code, f"%a{place + 1}", layouts[place])
            for place, node in enumerate((*body.inputs, *self._schedule.outputs))
        }

    def write(self) -> None:
        for tasks in self._schedule.loops:
            if tasks[0].kind is Kind.WHOLE:
                self._whole(tasks[0])
            else:
                self._loop(tasks)

    def _storage(self, node: Node) -> Storage:
        if node not in self._storages:
            assert node.arguments or node.value is not None, "A body reads an input that is not its own."
            frame = self._frame
            self._storages[node] = (
                frame.buffer(node.size) if node.value is None else frame.constant(node.value)
            )
        return self._storages[node]

    def _wholes(self, task: Task) -> list[Storage]:
        return [self._storage(read.node).shifted(read.at.start) for read in task.wholes]

    def _whole(self, task: Task) -> None:
        node, arguments = task.node, self._wholes(task)
        if isinstance(node.operation, ops.LoopOperation):
            self._storages[node] = lowered_loop(self._frame, node, arguments, routine_for)
        else:
            ARRAY_RULES.get(node.operation, Frame.call_numpy)(
                self._frame, node, arguments, self._storage(node)
            )

    def _position(self, at: Positions, index: Index) -> Index:
        if at.table is not None:
            return self._frame.looked_up(at.table, index)
        return self._code.linear(index, at.stride, at.start) if at.stride else at.start

    def _loaded(self, read: Read, index: Index) -> Value:
        node, position = read.node, self._position(read.at, index)
        if node.value is not None and isinstance(position, int):
            value = self._code.spread(float(node.value.flat[position]))
        else:
            value = self._storage(node).load(position)
        return value.differs(0) if node.boolean else value

    def _loop(self, tasks: Sequence[Task]) -> None:
        code, initial = self._code, self._schedule.initial
        sums = {
            task: code.variable(code.spread(initial.pop(task.node)))
            for task in tasks
            if task.node.operation in REDUCTIONS and task.node.size == 1
        }
        for task in tasks:
            if task.node in initial:
                self._storage(task.node).fill(task.node.size, initial.pop(task.node))
        # What every step reads is loaded once, before the loop. Nothing else knows that no store changes it.
        values = {
            _key(read): self._loaded(read, 0) for task in tasks for read in task.reads if not read.at.stride
        }
        with code.repeat(tasks[0].size) as index:
            for task in tasks:
                for read in task.reads:
                    if _key(read) not in values:
                        values[_key(read)] = self._loaded(read, index)
                node, arguments = task.node, [values[_key(read)] for read in task.reads]
                if task.kind is Kind.ELEMENT:
                    values[_key(Read(node))] = value = self._element(task, arguments)
                    if node in self._schedule.stored:
                        self._storage(node).store(index, value)
                    continue
                (value,) = arguments
                pairwise = REDUCTIONS[node.operation][0] if node.operation in REDUCTIONS else ops.add
                combine = ELEMENTWISE[pairwise]
                if task in sums:
                    sums[task].set(combine(sums[task].get(), value))
                else:
                    cell = self._storage(node).starting_at(self._position(task.into, index))
                    cell.store(0, combine(cell.load(), value) if task.kind is Kind.ACCUMULATE else value)
        for task, total in sums.items():
            self._storage(task.node).store(0, total.get())

    def _element(self, task: Task, arguments: Sequence[Value]) -> Value:
        node = task.node
        match node.operation:
            case ops.gather:
                return gathered(self._wholes(task)[0], node.arguments[0].size, arguments[0])
            case ops.segment:
                inner = self._wholes(task)[0].shifted(1)
                return counted_below(inner, node.arguments[1].size - 2, arguments[0], with_equals=True)
            case ops.search_sorted:
                table = node.parameters
                return counted_below(self._storage(table), table.size, arguments[0], with_equals=False)
        return ELEMENTWISE[node.operation](*arguments)


def _key(read: Read) -> tuple[Node, int, int, int]:
    return read.node, read.at.start, read.at.stride, id(read.at.table)
