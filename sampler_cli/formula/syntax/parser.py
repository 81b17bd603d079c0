"""A precedence-climbing parser for formulas."""

from collections.abc import Callable
from typing import TypeVar

from sampler_cli import limits
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.syntax.tokens import Token, plain_signs, syntax_error, tokenise
from sampler_cli.formula.syntax.tree import (
    Call,
    Chain,
    Index,
    Name,
    Number,
    Quoted,
    Slice,
    Syntax,
    Unary,
    Vector,
)

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6, "@": 6}
# The precedences of the two prefixes.
_NOT = 3
_NEGATION = 7
Item = TypeVar("Item")


def parse(text: str) -> Syntax:
    limits.FORMULA_LENGTH.enforce(len(text), "Shorten it")
    return _Parser(plain_signs(text)).whole()


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = tokenise(text)
        self.position = 0
        self.depth = 0

    @property
    def token(self) -> Token:
        return self.tokens[self.position]

    @property
    def sign(self) -> str:
        return self.token.text if self.token.kind == "sign" else ""

    def is_before(self, sign: str) -> bool:
        following = self.tokens[self.position + 1]
        return following.kind == "sign" and following.text == sign

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, sign: str) -> bool:
        found = self.sign == sign
        if found:
            self.advance()
        return found

    def error(self, problem: str) -> InvalidInput:
        return syntax_error(self.text, self.token.column, problem)

    def unexpected(self, wanted: str) -> InvalidInput:
        if self.token.kind == "end":
            return self.error(f"The formula ends where {wanted} should follow.")
        if self.token.kind != "sign" or self.sign == "(":
            return self.error(f"An operator is missing before '{self.token.text}'. Write products with *.")
        if self.sign == "=":
            return self.error("Write only the right-hand side of a formula, and == to compare.")
        return self.error(f"Found '{self.sign}' where {wanted} should be.")

    def whole(self) -> Syntax:
        tree = self.expression()
        if self.token.kind != "end":
            raise self.unexpected("an operator or the end")
        return tree

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > 2 * limits.NESTING:
            raise self.error(f"The formula is nested past the limit of {limits.NESTING} levels. Flatten it.")

    def expression(self, weakest: int = 1) -> Syntax:
        outer_depth = self.depth
        self.deeper()
        tree = self.operand()
        while (level := _PRECEDENCE.get(self.sign, 0)) >= weakest:
            rest = []
            while _PRECEDENCE.get(self.sign) == level:
                rest.append((self.advance().text, self.expression(level + 1)))
            tree = Chain(tree, tuple(rest))
        self.depth = outer_depth
        return tree

    def operand(self) -> Syntax:
        if self.accept("not"):
            return Unary("not", self.expression(_NOT))
        if self.sign in ("-", "+"):
            return Unary(self.advance().text, self.expression(_NEGATION))
        tree = self.atom()
        while self.accept("["):
            self.deeper()
            tree = Index(tree, self.items(self.subscript, "]"))
        if self.accept("^"):
            return Chain(tree, (("^", self.expression(_NEGATION)),))
        return tree

    def atom(self) -> Syntax:
        if self.token.kind == "number":
            written = self.advance().text
            return Number(float(written), written)
        if self.token.kind == "name":
            name = self.advance().text
            return self.call(name) if self.accept("(") else Name(name)
        if self.token.kind == "text":
            return Quoted(self.advance().text)
        if self.accept("["):
            return Vector(self.items(self.expression, "]"))
        if not self.accept("("):
            raise self.unexpected("a number, a name or '('")
        tree = self.expression()
        if not self.accept(")"):
            raise self.unexpected("')'")
        return tree

    def items(self, item: Callable[[], Item], closer: str) -> tuple[Item, ...]:
        found = []
        while not self.accept(closer):
            found.append(item())
            if not self.accept(",") and self.sign != closer:
                raise self.unexpected(f"',' or '{closer}'")
        return tuple(found)

    def call(self, name: str) -> Call:
        arguments: list[Syntax] = []
        keywords: dict[str, Syntax] = {}

        def argument() -> None:
            if self.token.kind == "name" and self.is_before("="):
                keyword = self.token.text
                if keyword in keywords:
                    raise self.error(f"'{keyword}' is given twice. Remove one.")
                self.position += 2
                keywords[keyword] = self.expression()
            elif keywords:
                raise self.error("An argument without a name follows a named one. Name it too.")
            else:
                arguments.append(self.expression())

        self.items(argument, ")")
        return Call(name, tuple(arguments), keywords)

    def subscript(self) -> Syntax | Slice:
        def bound() -> Syntax | None:
            return None if self.sign in (":", ",", "]") else self.expression()

        start = None if self.sign == ":" else self.expression()
        if start is not None and self.sign != ":":
            return start
        self.advance()
        stop = bound()
        return Slice(start, stop, bound() if self.accept(":") else None)
