"""Writes a function in LLVM's intermediate representation (IR), as text."""

from __future__ import annotations

import hashlib
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

Index = int | str  # a 64-bit integer: a constant, or the name of a register
FLOAT, CONDITION, BITS = "double", "i1", "i64"
_ON_BITS = {"fadd": "add", "fsub": "sub", "fmul": "mul"}


@dataclass(frozen=True, eq=False)
class Function:
    """Its name is a hash of its text, so equal functions are compiled once in a process."""

    name: str
    result: str
    parameters: Sequence[str]
    body: str = ""  # empty if it is defined elsewhere, as in the C library
    callees: Sequence[Function] = field(default=(), repr=False)

    @property
    def declaration(self) -> str:
        return f"declare {self.result} @{self.name}({', '.join(self.parameters)})"

    @property
    def definition(self) -> str:
        parameters = ", ".join(f"{kind} %a{place}" for place, kind in enumerate(self.parameters))
        return f"define {self.result} @{self.name}({parameters}) nounwind {{\n{self.body}\n}}"


class Value:
    """A vector of floats, conditions or integers, with a lane for each member of the batch."""

    __slots__ = ("code", "kind", "name")

    def __init__(self, code: Code, name: str, kind: str = FLOAT) -> None:
        self.code = code
        self.name = name
        self.kind = kind

    @property
    def type(self) -> str:
        return self.code.vector(self.kind)

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def _with(self, instruction: str, other: Operand, kind: str | None = None) -> Value:
        instruction = instruction if self.kind == FLOAT else _ON_BITS.get(instruction, instruction)
        return self.code.value(
            f"{instruction} {self}, {self.code.spread(other, self.kind).name}", kind or self.kind
        )

    def __add__(self, other: Operand) -> Value:
        return self._with("fadd", other)

    def __sub__(self, other: Operand) -> Value:
        return self._with("fsub", other)

    def __mul__(self, other: Operand) -> Value:
        return self._with("fmul", other)

    def __truediv__(self, other: Operand) -> Value:
        return self._with("fdiv", other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __rsub__(self, other: float) -> Value:
        return self.code.spread(other, self.kind) - self

    def __rtruediv__(self, other: float) -> Value:
        return self.code.spread(other) / self

    def __neg__(self) -> Value:
        return self.code.value(f"fneg {self}")

    def __abs__(self) -> Value:
        return self.intrinsic("fabs")

    def __lt__(self, other: Operand) -> Value:
        return self._with("fcmp olt", other, CONDITION)

    def __le__(self, other: Operand) -> Value:
        return self._with("fcmp ole", other, CONDITION)

    def __gt__(self, other: Operand) -> Value:
        return self._with("fcmp ogt", other, CONDITION)

    def __ge__(self, other: Operand) -> Value:
        return self._with("fcmp oge", other, CONDITION)

    def equals(self, other: Operand) -> Value:
        return self._with("fcmp oeq", other, CONDITION)

    def differs(self, other: Operand) -> Value:
        """True for NaN, as in NumPy."""
        return self._with("fcmp une", other, CONDITION)

    def __and__(self, other: Operand) -> Value:
        return self._with("and", other)

    def __or__(self, other: Operand) -> Value:
        return self._with("or", other)

    def __invert__(self) -> Value:
        return self._with("xor", 1)

    def __lshift__(self, bits: int) -> Value:
        return self._with("shl", bits)

    def __rshift__(self, bits: int) -> Value:
        return self._with("lshr", bits)

    def cast(self, kind: str, instruction: str = "bitcast") -> Value:
        return self.code.value(f"{instruction} {self} to {self.code.vector(kind)}", kind)

    def intrinsic(self, name: str, *others: Value) -> Value:
        function = Function(f"llvm.{name}.v{self.code.width}f64", self.type, [self.type] * (1 + len(others)))
        return Value(self.code, self.code.call(function, self.name, *(other.name for other in others)))

    def choose(self, if_true: Operand, if_false: Operand) -> Value:
        first, second = self.code.spread(if_true), self.code.spread(if_false)
        return self.code.value(f"select {self}, {first}, {second}", first.kind)

    def any(self) -> str:
        """Whether this condition holds in some lane, as one bit."""
        bits = self.code.emit(f"bitcast {self} to i{self.code.width}")
        return self.code.emit(f"icmp ne i{self.code.width} {bits}, 0")

    def smallest(self) -> Value:
        """The least of the lanes, in every lane. It may steer a loop, but must never reach a result."""
        least, width = self, self.code.width
        for shift in (1 << power for power in range(width.bit_length() - 1)):
            order = ", ".join(f"i32 {lane ^ shift}" for lane in range(width))
            other = self.code.value(
                f"shufflevector {least}, {self.type} poison, {self.code.vector('i32')} <{order}>"
            )
            least = (other < least).choose(other, least)
        return least

    def lane(self, lane: Index) -> str:
        return self.code.emit(f"extractelement {self}, i64 {lane}")

    def with_lane(self, lane: Index, number: str) -> Value:
        return self.code.value(f"insertelement {self}, {self.kind} {number}, i64 {lane}", self.kind)


Operand = Value | float


class Variable(NamedTuple):
    """A value that can change, as in a loop. LLVM keeps it in a register."""

    code: Code
    address: str
    kind: str

    def get(self) -> Value:
        return self.code.value(f"load {self.code.vector(self.kind)}, ptr {self.address}", self.kind)

    def set(self, value: Value) -> None:
        self.code.do(f"store {value}, ptr {self.address}")


class Code:
    """The instructions of one function. Its parameters are %a0, %a1 and so on."""

    def __init__(self, width: int) -> None:
        self.width = width
        self._entry: list[str] = []
        self._lines: list[str] = []
        self._callees: dict[str, Function] = {}
        self._count = 0

    def vector(self, kind: str = FLOAT) -> str:
        return f"<{self.width} x {kind}>"

    def _name(self) -> str:
        self._count += 1
        return f"v{self._count}"

    def do(self, instruction: str) -> None:
        self._lines.append(instruction)

    def emit(self, instruction: str, at_entry: bool = False) -> str:
        name = f"%{self._name()}"
        (self._entry if at_entry else self._lines).append(f"{name} = {instruction}")
        return name

    def value(self, instruction: str, kind: str = FLOAT) -> Value:
        return Value(self, self.emit(instruction), kind)

    def spread(self, number: Operand, kind: str = FLOAT) -> Value:
        if isinstance(number, Value):
            return number
        written = "0x" + struct.pack(">d", number).hex() if kind == FLOAT else int(number)
        return Value(self, f"splat ({kind} {written})", kind)

    def variable(self, initial: Value) -> Variable:
        variable = Variable(self, self.emit(f"alloca {initial.type}", at_entry=True), initial.kind)
        variable.set(initial)
        return variable

    def linear(self, index: Index, factor: Index = 1, offset: Index = 0) -> Index:
        """index * factor + offset."""
        if isinstance(index, int) and isinstance(factor, int):
            product: Index = index * factor
        elif factor == 0:
            product = 0
        else:
            product = index if factor == 1 else self.emit(f"mul nsw i64 {index}, {factor}")
        if isinstance(product, int) and isinstance(offset, int):
            return product + offset
        return product if offset == 0 else self.emit(f"add nsw i64 {product}, {offset}")

    def call(self, function: Function, *arguments: Index) -> str:
        self._callees[function.name] = function
        typed = (f"{kind} {argument}" for kind, argument in zip(function.parameters, arguments, strict=True))
        instruction = f"call {function.result} @{function.name}({', '.join(typed)})"
        if function.result != "void":
            return self.emit(instruction)
        self.do(instruction)
        return ""

    def _start(self, label: str) -> None:
        self.do(f"br label %{label}\n{label}:")

    @contextmanager
    def when(self, condition: str) -> Iterator[None]:
        inside, after = self._name(), self._name()
        self.do(f"br i1 {condition}, label %{inside}, label %{after}\n{inside}:")
        yield
        self._start(after)

    @contextmanager
    def repeat(self, count: Index) -> Iterator[Index]:
        """A loop over range(count). The count must be at least 1."""
        if count == 1:
            yield 0
            return
        before, inside, last, after, index, following = (self._name() for _ in range(6))
        self._start(before)
        self._start(inside)
        self.do(f"%{index} = phi i64 [0, %{before}], [%{following}, %{last}]")
        yield f"%{index}"
        self._start(last)
        self.do(f"%{following} = add nuw nsw i64 %{index}, 1")
        is_done = self.emit(f"icmp eq i64 %{following}, {count}")
        self.do(f"br i1 {is_done}, label %{after}, label %{inside}\n{after}:")

    @contextmanager
    def repeat_while(self, condition: Callable[[], str]) -> Iterator[None]:
        test, inside, after = (self._name() for _ in range(3))
        self._start(test)
        self.do(f"br i1 {condition()}, label %{inside}, label %{after}\n{inside}:")
        yield
        self.do(f"br label %{test}\n{after}:")

    def stop_unless(self, condition: str) -> None:
        """Return false, which says that Python has raised an exception."""
        stop, after = self._name(), self._name()
        self.do(f"br i1 {condition}, label %{after}, label %{stop}\n{stop}:\nret i1 false\n{after}:")

    def function(self, result: str, parameters: Sequence[str], returned: str) -> Function:
        body = "\n".join([*self._entry, *self._lines, f"ret {result} {returned}"])
        name = "f" + hashlib.sha256(f"{parameters}{body}".encode()).hexdigest()[:32]
        return Function(name, result, parameters, body, list(self._callees.values()))
