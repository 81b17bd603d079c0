"""Respells the names in a formula, a model or a distribution. Other text and every line break is kept."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from sampler_cli.errors import shortened
from sampler_cli.formula.syntax.tokens import WORD, plain_signs

DISTRIBUTIONS = {"N": "normal", "U": "uniform"}
FUNCTIONS = {"inv_logit": "expit", "sigmoid": "expit"}
# Other keywords that a config may use, as SciPy and textbooks do. Each means exactly what ours does.
KEYWORDS = {
    "normal": {
        "loc": "mean",
        "mu": "mean",
        "μ": "mean",
        "scale": "sd",
        "sigma": "sd",
        "σ": "sd",
        "std": "sd",
    },
    "half_normal": {"scale": "sd", "sigma": "sd"},
    "multivariate_normal": {"cov": "covariance"},
}
_NUMBERS = {"pi": repr(math.pi), "e": repr(math.e), "inf": "1e999"}
_SAMPLE_MOMENTS = ("var", "cov")  # NumPy's functions of these names differ from ours
_TILDES = "~∼〜"
_PIECE = re.compile(
    r"""\#[^\n]*|`[^`\n]*`|"[^"\n]*"|'[^'\n]*'|“[^”\n]*”|\d[\w.]*"""
    rf"|(?P<module>(?<!\.)(?:np|numpy|math)\.)?(?P<name>{WORD})(?P<next>[ \t]*(?:\(|=(?!=))|\.)?|\S"
)
# Most text holds none of these, and need not be read piece by piece.
_WORTH_READING = re.compile(r"\b(np|numpy|math|N|U|inv_logit|sigmoid)\b|=")


@dataclass
class _Bracket:
    family: str | None  # the distribution whose arguments it holds
    start: int  # of the call, in the text
    opened: int  # where its current argument starts
    positional: int = 0  # finished arguments without a keyword
    is_keyword: bool = False  # the current argument has one
    is_letter: bool = False  # it was written as N or U


def respelt_formula(
    written: str, warnings: list[str], is_free: Callable[[str], bool], is_distribution: bool = False
) -> str:
    """`is_free` says whether a name such as pi is sure to have its built-in meaning in this config."""
    text = plain_signs(written)
    if not _WORTH_READING.search(text):
        return written
    brackets: list[_Bracket] = []
    expects_distribution = is_distribution

    def respelt(piece: re.Match[str]) -> str:
        nonlocal expects_distribution
        if piece[0].startswith("#"):
            return piece[0]
        names_family, expects_distribution = expects_distribution, piece[0] in _TILDES
        inner = brackets[-1] if brackets else None
        name, follows = piece["name"], piece["next"] or ""
        if follows.endswith("("):
            name = DISTRIBUTIONS.get(name, name) if names_family else FUNCTIONS.get(name, name)
            family = name.lower() if names_family else None
            brackets.append(
                _Bracket(family, piece.start(), piece.end(), is_letter=piece["name"] in DISTRIBUTIONS)
            )
            if piece["module"] and name in _SAMPLE_MOMENTS:
                warnings.append(_moment_warning(piece["module"], name))
            return name + follows
        if piece["module"] and name in _NUMBERS and not follows:
            return name if is_free(name) else _NUMBERS[name]
        if follows.endswith("=") and inner and inner.family and not piece["module"]:
            inner.is_keyword = True
            return KEYWORDS.get(inner.family, {}).get(name, name) + follows
        if piece[0] in ("(", "["):
            brackets.append(_Bracket(None, piece.start(), piece.end()))
        elif inner and piece[0] in (",", ")", "]"):
            argument = text[inner.opened : piece.start()].strip()
            inner.positional += bool(argument) and not inner.is_keyword
            if (
                inner.family == "normal"
                and inner.is_letter
                and inner.positional == 2
                and argument
                and not inner.is_keyword
            ):
                warnings.append(_sd_warning(text[inner.start : piece.start()], argument))
            inner.opened, inner.is_keyword = piece.end(), False
            expects_distribution = piece[0] == "," and inner.family == "mixture"
            if piece[0] != ",":
                brackets.pop()
        return piece[0]

    result = _PIECE.sub(respelt, text)
    return written if result == text else result


def _sd_warning(call: str, sd: str) -> str:
    return (
        f"In {shortened(call)}), {shortened(sd)} is read as the standard deviation (sd). If it is the"
        f" variance, write sqrt({shortened(sd)}). Write normal for N to leave out this warning."
    )


def _moment_warning(module: str, name: str) -> str:
    own = "divides by n - 1, where NumPy divides by n" if name == "var" else "is one number, and no matrix"
    return f"{module}{name} is read as {name}, which {own}."
