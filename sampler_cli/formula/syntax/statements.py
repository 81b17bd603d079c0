"""Splits a model into statements: `left ~ distribution`, `name = formula` and `log_density += formula`."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sampler_cli.errors import InvalidInput, at, collecting, raise_together, shortened
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tokens import plain_signs
from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Slice, Syntax, Unary, Vector

_PIECE = re.compile(r"`[^`\n]*`|'[^'\n]*'|\"[^\"\n]*\"|#[^\n]*|\+=|[<>=!]=|.", re.DOTALL)
# How a model in Stan or BUGS begins a block, a loop or a declaration. One message covers all of its lines.
_STAN_BLOCK = re.compile(
    r"(?m)^ *((data|parameters|model) *\{|for *\(\w+ in |(real|int|vector)(<\w+ *=.*?>)?(\[\w+\])? +\w+ *;)"
)
_GOES_ON = tuple("+-*/^@,~=")


class Statement(NamedTuple):
    line: int  # from 0
    text: str
    left: Syntax
    sign: str
    right: Syntax

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except InvalidInput as error:
            raise self.refusal(error.message) from None

    def refusal(self, problem: str) -> InvalidInput:
        return InvalidInput(f"In `{shortened(self.text, 70)}`: {problem}", (self.line,))


def parse_statements(text: str) -> list[Statement]:
    """A statement ends with its line, or at a semicolon, unless a bracket is open or an operator dangles."""
    if block := _STAN_BLOCK.search(text):
        raise InvalidInput(
            "A model has no blocks, loops or declarations. Write only its statements, on whole vectors, as"
            " in `y ~ normal(mu, s)`, with any bounds in the prior, as in `s ~ cauchy(0, 1, lower=0)`.",
            (text.count("\n", 0, block.start()),),
        )
    split: list[tuple[int, list[str], list[int]]] = []
    pieces: list[str] = []
    signs: list[int] = []
    line = first_line = depth = 0
    last = ""
    for piece in _PIECE.findall(plain_signs(text).replace("∼", "~").replace("〜", "~")):
        depth += (piece in "([") - (piece in ")]")
        if piece in "\n;" and depth <= 0 and not last.endswith(_GOES_ON):
            if pieces:
                split.append((first_line, pieces, signs))
            pieces, signs, depth = [], [], 0
        elif not piece.startswith("#") and (pieces or piece.strip()):
            first_line = first_line if pieces else line
            if depth == 0 and piece in ("~", "=", "+="):
                signs.append(len(pieces))
            pieces.append(piece)
            last = piece.strip() or last
        line += piece == "\n"
    statements = []
    mistakes: list[InvalidInput] = []
    for each in split + ([(first_line, pieces, signs)] if pieces else []):
        with collecting(mistakes):
            statements.append(_statement(*each))
    raise_together(mistakes)
    return statements


def _statement(line: int, pieces: list[str], signs: list[int]) -> Statement:
    text = "".join(pieces).strip()
    with at(line):
        if text.count("(") + text.count("[") > text.count(")") + text.count("]"):
            raise InvalidInput(f"A bracket is left open in `{shortened(text)}`. Close it.")
        if text.startswith("//"):
            raise InvalidInput("A comment starts with #, not //.")
        if len(signs) != 1:
            fix = (
                "Put each on its own line, in a block that starts with |."
                if signs
                else ("Write `name ~ distribution`, `name = formula` or `log_density += formula`.")
            )
            raise InvalidInput(f"`{shortened(text)}` is not one statement. {fix}")
        left, sign, right = "".join(pieces[: signs[0]]), pieces[signs[0]], "".join(pieces[signs[0] + 1 :])
        statement = Statement(line, text, parse(left), sign, parse(right))
    if sign == "+=" and statement.left != Name("log_density"):
        raise statement.refusal("Only log_density can be added to.")
    if sign == "=" and not isinstance(statement.left, Name):
        raise statement.refusal(
            "The left of = is a plain name. Formulas work on whole vectors, without an index."
        )
    return statement


def parts_of(tree: Syntax | Slice | None) -> Iterator[Syntax]:
    """The tree and everything in it, outermost first."""
    children: tuple[Syntax | Slice | None, ...] = ()
    match tree:
        case Slice():
            children = tuple(tree)
        case Unary(_, operand):
            children = (operand,)
        case Chain(first, rest):
            children = (first, *(operand for _, operand in rest))
        case Vector(items):
            children = items
        case Index(base, subscripts):
            children = (base, *subscripts)
        case Call(_, arguments, keywords):
            children = (*arguments, *keywords.values())
    if tree is not None and not isinstance(tree, Slice):
        yield tree
    for child in children:
        yield from parts_of(child)


def names_in(tree: Syntax | Slice) -> list[str]:
    return list(dict.fromkeys(part.name for part in parts_of(tree) if isinstance(part, Name)))
