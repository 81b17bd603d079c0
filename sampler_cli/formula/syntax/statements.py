"""Splits a model into statements, each with a left side, a sign and a right side."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from sampler_cli.errors import InvalidInput, at, collecting, raise_together, shortened
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tokens import WORD, plain_signs
from sampler_cli.formula.syntax.tree import Call, Chain, Index, Name, Syntax
from sampler_cli.formula.syntax.walking import names_in

# A piece is quoted text, a comment, a sign of two characters, or else one character.
_PIECE = re.compile(r"`[^`\n]*`|'[^'\n]*'|\"[^\"\n]*\"|#[^\n]*|\+=|[<>=!]=|.", re.DOTALL)
# How a model in Stan or BUGS begins a block, a loop or a declaration. One message covers all of its lines.
_STAN_BLOCK = re.compile(
    r"(?m)^ *((data|parameters|model) *\{|for *\(\w+ in |(real|int|vector)(<\w+ *=.*?>)?(\[\w+\])? +\w+ *;)"
)
_GOES_ON = tuple("+-*/^@,~=")
_FOR = re.compile(rf"(?<![\w`'\"])for\s+({WORD})\s+in\b(.*)", re.DOTALL)
_RANGE_BELOW = re.compile(rf"\n[ \t]*for {WORD} in range\(.*\)[ \t]*(#.*)?$", re.MULTILINE)
DERIVATIVE = "d/dt"
TIME = "t"


class Repetition(NamedTuple):
    """The end of a recurrence's rule: `for variable in range(arguments)`."""

    variable: str
    arguments: tuple[Syntax, ...]


class Statement(NamedTuple):
    line: int  # from 0
    text: str
    left: Syntax  # for a derivative, the name of the state
    sign: str  # ~, =, += or DERIVATIVE
    right: Syntax
    repetition: Repetition | None = None

    @property
    def formulas(self) -> list[Syntax]:
        return [self.left, self.right, *(self.repetition.arguments if self.repetition else ())]

    @property
    def names(self) -> list[str]:
        """The names that it mentions, apart from its own loop variable or time."""
        own = self.repetition.variable if self.repetition else TIME if self.sign == DERIVATIVE else None
        names = [name for side in (self.left, self.right) for name in names_in(side) if name != own]
        return list(dict.fromkeys([*names, *(name for each in self.formulas[2:] for name in names_in(each))]))

    @property
    def left_text(self) -> str:
        return self.text.partition("~")[0].strip()

    @contextmanager
    def located(self) -> Iterator[None]:
        try:
            yield
        except InvalidInput as error:
            raise self.refusal(error.message) from None

    def refusal(self, problem: str) -> InvalidInput:
        return InvalidInput(f"In `{shortened(self.text, 70)}`: {problem}", (self.line,))


def parse_statements(text: str) -> list[Statement]:
    """A model's statements.

    Each ends at a newline or a semicolon, unless a bracket or an operator is open.
    """
    if block := _STAN_BLOCK.search(text):
        raise InvalidInput(
            "A model has no blocks, loops or declarations. Write only its statements, on whole vectors, as"
            " in `y ~ normal(mu, s)`, with any bounds in the prior, as in `s ~ cauchy(0, 1, lower=0)`.",
            (text.count("\n", 0, block.start()),),
        )
    statements = []
    mistakes: list[InvalidInput] = []
    for each in _split(plain_signs(text).replace("∼", "~").replace("〜", "~")):
        with collecting(mistakes):
            statements.append(_statement(*each))
    raise_together(mistakes)
    return statements


def _split(text: str) -> Iterator[tuple[int, list[str], list[int]]]:
    """Each statement's first line, its pieces without comments, and which of those are its ~, = or +=."""
    pieces: list[str] = []
    signs: list[int] = []
    line = first_line = depth = 0
    last = ""
    for found in _PIECE.finditer(text):
        piece = found[0]
        depth += (piece in "([") - (piece in ")]")
        may_end = piece in "\n;" and depth <= 0 and not last.endswith(_GOES_ON)
        if may_end and not _RANGE_BELOW.match(text, found.start()):
            if pieces:
                yield first_line, pieces, signs
            pieces, signs, depth = [], [], 0
        elif not piece.startswith("#") and (pieces or piece.strip()):
            first_line = first_line if pieces else line
            if depth == 0 and piece in ("~", "=", "+="):
                signs.append(len(pieces))
            pieces.append(piece)
            last = piece.strip() or last
        line += piece == "\n"
    if pieces:
        yield first_line, pieces, signs


def _statement(line: int, pieces: list[str], signs: list[int]) -> Statement:
    text = "".join(pieces).strip()
    with at(line):
        if pieces.count("(") + pieces.count("[") > pieces.count(")") + pieces.count("]"):
            raise InvalidInput(f"A bracket is left open in `{shortened(text)}`. Close it.")
        if text.startswith("//"):
            raise InvalidInput("A comment starts with #, not //.")
        if len(signs) != 1:
            fix = (
                "Put each on its own line, in a block that starts with |."
                if signs
                else "Write `name ~ distribution`, `name = formula` or `log_density += formula`."
            )
            raise InvalidInput(f"`{shortened(text)}` is not one statement. {fix}")
        left, sign, right = "".join(pieces[: signs[0]]), pieces[signs[0]], "".join(pieces[signs[0] + 1 :])
        repetition = None
        # Only quoted text is longer than a sign. It is blanked, so that a `for` inside it is not found.
        unquoted = "".join(each if len(each) < 3 else "_" * len(each) for each in pieces[signs[0] + 1 :])
        if found := _FOR.search(unquoted):
            right, repetition = right[: found.start()], _repetition(found[1], right[found.start(2) :])
        statement = Statement(line, text, parse(left), sign, parse(right), repetition)
    if sign == "+=" and statement.left != Name("log_density"):
        raise statement.refusal("Only log_density can be added to.")
    if repetition and not (sign == "=" and isinstance(statement.left, Index)):
        raise statement.refusal(
            "`for` is only for the rule of a recurrence, as in v[t] = a * v[t-1] for t in range(1, n). Other"
            " statements work on whole vectors, as in y[1:] ~ normal(a * y[:-1], s)."
        )
    return _definition(statement) if sign == "=" else statement


def _repetition(variable: str, written: str) -> Repetition:
    call = parse(written) if written.strip().startswith("range") else None
    if not isinstance(call, Call) or call.name != "range" or call.keywords or not 0 < len(call.arguments) < 4:
        raise InvalidInput(
            f"Write `for {variable} in range(start, stop)`. As in Python, it ends before stop."
        )
    return Repetition(variable, call.arguments)


def _definition(statement: Statement) -> Statement:
    match statement.left:
        case Name() | Index(Name(), (_,)):
            return statement
        case Call(_, (_,), keywords) if not keywords:
            return statement
        case Chain(Name(name), (("/", Name("dt")),)) if name.startswith("d") and name != "d":
            return statement._replace(left=Name(name[1:]), sign=DERIVATIVE)
        case Chain(Call("d", (Name(name),)), (("/", Name("dt")),)):
            return statement._replace(left=Name(name), sign=DERIVATIVE)
    raise statement.refusal(
        "The left of = is a name, an element of a recurrence such as v[t], a derivative such as dx/dt, or a"
        " starting value such as x(0)."
    )
