"""The syntax tree that the parser makes."""

from __future__ import annotations

from typing import NamedTuple


class Number(NamedTuple):
    value: float
    written: str = ""


class Name(NamedTuple):
    name: str


class Quoted(NamedTuple):
    text: str


class Unary(NamedTuple):
    operator: str
    operand: Syntax


class Chain(NamedTuple):
    """Operators of one precedence, left to right. Flat, so that a long sum is not a deep tree."""

    first: Syntax
    rest: tuple[tuple[str, Syntax], ...]


class Vector(NamedTuple):
    items: tuple[Syntax, ...]


class Slice(NamedTuple):
    start: Syntax | None
    stop: Syntax | None
    step: Syntax | None


class Index(NamedTuple):
    base: Syntax
    subscripts: tuple[Syntax | Slice, ...]


class Call(NamedTuple):
    name: str
    arguments: tuple[Syntax, ...]
    keywords: dict[str, Syntax]


Syntax = Number | Name | Quoted | Unary | Chain | Vector | Index | Call
