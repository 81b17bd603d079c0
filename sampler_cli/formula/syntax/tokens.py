"""Splits a formula into tokens, reading pasted and full-width signs as their plain forms."""

import re
from typing import Literal, NamedTuple
from unicodedata import normalize

from sampler_cli.errors import InvalidInput

_FULL_WIDTH = {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_SIGNS = {"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/", "≤": "<=", "≥": ">=", "≠": "!="}
_PLAIN = _FULL_WIDTH | str.maketrans(_SIGNS | {"【": "[", "】": "]", "、": ","})
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁻"
_LOWERED = str.maketrans(_SUPERSCRIPTS, "0123456789-")
_DIGITS = r"[0-9]+(?:_[0-9]+)*"
NUMBER = rf"(?:{_DIGITS}(?:\.(?:{_DIGITS})?)?|\.{_DIGITS})(?:[eE][-+]?[0-9]+)?"
WORD = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<space>\s+|\#[^\n]*)|(?P<number>{NUMBER})|(?P<name>{WORD}|`[^`\n]+`)"
    r"""|(?P<text>"[^"\n]*"|'[^'\n]*'|“[^”\n]*”)"""
    r"|(?P<sign>\*\*|[<>=!]=|[-+*/^@<>=()\[\],:])"
)
_DOTTED = re.compile(rf"({WORD}(?:\.+\w+)+)( *\()?")
_KEYWORDS = {"and", "or", "not"}
_ADVICE = {
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(...) for an absolute value.",
    "!": "Write 'not', or exp(lgamma(n + 1)) for a factorial.",
    "%": "Write mod(a, b).",
    "{": "Group with round brackets.",
    ".": "Operators work on each element already, so write * for .* and ^ for .^",
    "~": "Statements with ~ go under `model`, as in target: {model: ...}.",
    "'": "Close the quotes, or remove them.",
    '"': "Close the quotes, or remove them.",
}


class Token(NamedTuple):
    kind: Literal["number", "name", "text", "sign", "end"]
    text: str
    column: int


def plain_signs(text: str) -> str:
    text = text.translate(_PLAIN)
    return re.sub(f"[{_SUPERSCRIPTS}]+", lambda power: "^" + power[0].translate(_LOWERED), text)


def syntax_error(text: str, column: int, problem: str) -> InvalidInput:
    start = max(0, column - 50)
    excerpt = re.sub(r"\s", " ", text[start : column + 30])
    return InvalidInput(f"{problem}\n    {excerpt}\n    {' ' * (column - start)}^")


def _dotted_advice(name: str, is_call: bool) -> str:
    """Advice on a name with dots in it, which may be a column, a module's function or a method."""
    first, *_, last = name.split(".")
    if first in ("scipy", "stats", "st", "ss", "sp") or ".random." in name:
        return (
            f"'{name}' cannot be called here. Write a distribution by its own name, as in normal(0, 1), and"
            " check its arguments with `sampler list distributions`."
        )
    if not is_call:
        return f"A name with a dot in it goes in backticks: write `{name}`."
    return f"Functions have no prefix: write {last}(x), not {name}(...)."


def tokenise(text: str) -> list[Token]:
    tokens = []
    column = 0
    while column < len(text):
        match = _TOKEN.match(text, column)
        if match is None:
            advice = _ADVICE.get(text[column], "Remove it.")
            raise syntax_error(text, column, f"The character {text[column]!r} has no meaning here. {advice}")
        if (
            match.lastgroup == "name"
            and match[0] not in _KEYWORDS
            and (dotted := _DOTTED.match(text, column))
        ):
            raise syntax_error(text, column, _dotted_advice(dotted[1], is_call=bool(dotted[2])))
        if match.lastgroup == "number":
            tokens.append(Token("number", match[0], column))
        elif match.lastgroup == "sign" or match[0] in _KEYWORDS:
            tokens.append(Token("sign", "^" if match[0] == "**" else match[0], column))
        elif match.lastgroup == "text":
            tokens.append(Token("text", normalize("NFC", match[0][1:-1]), column))
        elif match.lastgroup == "name":
            tokens.append(Token("name", normalize("NFC", match[0].strip("`")), column))
        column = match.end()
    return [*tokens, Token("end", "", len(text))]
