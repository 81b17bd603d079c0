"""The memory of one generated function, and its ways back into Python.

The code holds no address. Its first parameter is a table of them, so it can be used again for other data.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.formula.backends.compiled.ir import BITS, CONDITION, FLOAT, Code, Function, Index, Value
from sampler_cli.formula.graph import Node
from sampler_cli.formula.ops import Elementwise

_ALIGNMENT = 64  # bytes, so that no vector straddles two lines of the cache
_WORK_BETWEEN_SIGNALS = 4_000_000  # elements, which take some tens of milliseconds
_COPIED_IN_LINE = 2  # elements. Each loop takes a millisecond to compile, so longer copies share one.
WORK_COUNTER = "work_since_signals"  # `machine` gives this symbol an address
_CALL = Function("PyObject_CallNoArgs", "ptr", ["ptr"])
_RELEASE = Function("Py_DecRef", "void", ["ptr"])
_LEAVE_PYTHON = Function("PyEval_SaveThread", "ptr", [])
_ENTER_PYTHON = Function("PyEval_RestoreThread", "void", ["ptr"])
_CHECK_SIGNALS = Function("PyErr_CheckSignals", "i32", [])
PYTHON_FUNCTIONS = (_CALL, _RELEASE, _LEAVE_PYTHON, _ENTER_PYTHON, _CHECK_SIGNALS)


class Storage(NamedTuple):
    """The elements of a value in memory. Each is a vector, or one number if the whole batch shares it."""

    code: Code
    pointer: str
    is_shared: bool = False
    offset: int = 0  # in elements

    def shifted(self, elements: int) -> "Storage":
        return self._replace(offset=self.offset + elements)

    def address(self, index: Index = 0) -> str:
        if (place := self.code.linear(index, 1, self.offset)) == 0:
            return self.pointer
        element = FLOAT if self.is_shared else self.code.vector()
        return self.code.emit(f"getelementptr {element}, ptr {self.pointer}, i64 {place}")

    def starting_at(self, index: Index) -> "Storage":
        return Storage(self.code, self.address(index), self.is_shared)

    def load(self, index: Index = 0) -> Value:
        code, address = self.code, self.address(index)
        if not self.is_shared:
            return code.value(f"load {code.vector()}, ptr {address}, align 8")
        first = Value(code, "poison").with_lane(0, code.emit(f"load double, ptr {address}"))
        return code.value(f"shufflevector {first}, {first.type} poison, {code.vector('i32')} zeroinitializer")

    def store(self, index: Index, value: Value) -> None:
        number = value.choose(1, 0) if value.kind == CONDITION else value
        self.code.do(f"store {number}, ptr {self.address(index)}, align 8")

    def fill(self, size: int, number: float) -> None:
        with self.code.repeat(size) as index:
            self.store(index, self.code.spread(number))

    def copy_from(self, source: "Storage", size: int, stride: Index = 1, source_stride: Index = 1) -> None:
        code = self.code
        if size > _COPIED_IN_LINE:
            copy = _copying(code.width, source.is_shared)
            code.call(copy, self.address(), stride, source.address(), source_stride, size)
            return
        for index in range(size):
            self.store(code.linear(stride, index), source.load(code.linear(source_stride, index)))

    def _cells(self, positions: Value) -> list[str]:
        code, start, whole = self.code, self.address(), positions.cast(BITS, "fptosi")
        cells = (
            whole.lane(lane) if self.is_shared else code.linear(whole.lane(lane), code.width, lane)
            for lane in range(code.width)
        )
        return [code.emit(f"getelementptr double, ptr {start}, i64 {cell}") for cell in cells]

    def gather(self, positions: Value) -> Value:
        """Each lane's own element. The caller has checked the positions."""
        result = Value(self.code, "poison")
        for lane, cell in enumerate(self._cells(positions)):
            result = result.with_lane(lane, self.code.emit(f"load double, ptr {cell}"))
        return result

    def scatter(self, positions: Value, values: Value) -> None:
        for lane, cell in enumerate(self._cells(positions)):
            self.code.do(f"store double {values.lane(lane)}, ptr {cell}")


@cache
def _copying(width: int, is_shared: bool) -> Function:
    code = Code(width)
    with code.repeat("%a4") as index:
        value = Storage(code, "%a2", is_shared).load(code.linear(index, "%a3"))
        Storage(code, "%a0").store(code.linear(index, "%a1"), value)
    return code.function("void", ["ptr", "i64", "ptr", "i64", "i64"], "")


class _Pool:
    """Constant arrays, end to end."""

    def __init__(self, dtype: type) -> None:
        self._parts: list[Array] = [np.zeros(0, dtype)]
        self._size = 0

    def add(self, array: Array) -> int:
        self._parts.append(array.ravel().astype(self._parts[0].dtype))
        self._size += array.size
        return self._size - array.size

    def joined(self) -> Array:
        return np.concatenate(self._parts)


@cache
def _signals() -> Function:
    """Lets other threads run, and Python handle Ctrl-C. It returns false if that raised an exception."""
    code = Code(1)
    code.do(f"store i64 0, ptr @{WORK_COUNTER}")
    code.call(_ENTER_PYTHON, code.call(_LEAVE_PYTHON))
    return code.function("i1", [], code.emit(f"icmp eq i32 {code.call(_CHECK_SIGNALS)}, 0"))


class Frame:
    """One function's code, with the workspace, constants and tables of positions that it reads."""

    def __init__(self, width: int) -> None:
        self.code = Code(width)
        self._workspace_size = 0
        self._constants, self._tables = _Pool(float), _Pool(np.int32)
        self._objects: list[Frame | Callable[[], None]] = []
        self._workspace_pointer, self._constants_pointer, self._tables_pointer = map(self._slot, range(3))

    def _slot(self, number: int) -> str:
        place = self.code.emit(f"getelementptr ptr, ptr %a0, i64 {number}", at_entry=True)
        return self.code.emit(f"load ptr, ptr {place}", at_entry=True)

    def pointer_to(self, target: "Frame | Callable[[], None]") -> str:
        """A pointer to another function's table of addresses, or to a Python object."""
        self._objects.append(target)
        return self._slot(2 + len(self._objects))

    def buffer(self, size: int) -> Storage:
        self._workspace_size += size
        return Storage(self.code, self._workspace_pointer, False, self._workspace_size - size)

    def constant(self, array: Array) -> Storage:
        return Storage(self.code, self._constants_pointer, True, self._constants.add(array))

    def looked_up(self, table: Array, index: Index) -> Index:
        if isinstance(index, int):
            return int(table[index])
        place = self.code.linear(index, 1, self._tables.add(table))
        address = self.code.emit(f"getelementptr i32, ptr {self._tables_pointer}, i64 {place}")
        return self.code.emit(f"zext i32 {self.code.emit(f'load i32, ptr {address}')} to i64")

    def heed_signals(self, work: int) -> None:
        """Count the work of a loop's step, and look for Ctrl-C once enough has been done."""
        code = self.code
        total = code.linear(code.emit(f"load i64, ptr @{WORK_COUNTER}"), 1, work)
        code.do(f"store i64 {total}, ptr @{WORK_COUNTER}")
        with code.when(code.emit(f"icmp ugt i64 {total}, {_WORK_BETWEEN_SIGNALS}")):
            code.stop_unless(code.call(_signals()))

    def _in_workspace(self, storage: Storage, size: int) -> Storage:
        return storage if storage.pointer == self._workspace_pointer else self.buffer(size)

    def call_numpy(self, node: Node, arguments: Sequence[Storage], out: Storage) -> None:
        """Compute a node by its NumPy function, which sees only the workspace."""
        offsets = {}
        for argument, storage in zip(node.arguments, arguments, strict=True):
            if argument.value is None:
                if (own := self._in_workspace(storage, argument.size)) is not storage:
                    own.copy_from(storage, argument.size)
                offsets[argument] = own.offset
        result = self._in_workspace(out, node.size)
        function = node.function
        is_lone = self.code.width == 1 and isinstance(node.operation, Elementwise)

        def array_of(each: Node, offset: int | None) -> Array:
            if each.value is not None:
                return each.value[..., None] if each.shape else each.value
            assert offset is not None
            return self._workspace[offset : offset + each.size].reshape(*each.shape, -1)

        def compute() -> None:
            arrays = (array_of(each, offsets.get(each)) for each in node.arguments)
            if is_lone:  # some special functions round differently when given one number
                arrays = (each.repeat(2, -1) if each.ndim else each for each in arrays)
            array_of(node, result.offset)[...] = function(*arrays)[..., : self.code.width]

        returned = self.code.call(_CALL, self.pointer_to(compute))
        self.code.stop_unless(self.code.emit(f"icmp ne ptr {returned}, null"))
        self.code.call(_RELEASE, returned)
        if result is not out:
            out.copy_from(result, node.size)

    def finish(self, parameters: Sequence[str]) -> Function:
        """Allocate the memory, and return the function. That returns false if Python raised an error."""
        size = self._workspace_size * self.code.width
        memory = np.zeros(size + _ALIGNMENT // 8)
        self._workspace = memory[-memory.ctypes.data % _ALIGNMENT // 8 :][:size].reshape(-1, self.code.width)
        self._arrays = (self._workspace, self._constants.joined(), self._tables.joined())
        del self._constants, self._tables
        addresses = [array.ctypes.data for array in self._arrays]
        addresses += [each.address if isinstance(each, Frame) else id(each) for each in self._objects]
        self._addresses = np.array(addresses, np.uintp)
        self.address: int = self._addresses.ctypes.data
        return self.code.function("i1", ["ptr", *parameters], "true")
