"""Respells the names in a formula, a model or a distribution. Other text and every line break is kept."""

import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, field

from sampler_cli.config.spellings import DISTRIBUTIONS, FUNCTIONS, KEYWORDS
from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.errors import shortened
from sampler_cli.formula.build import OF_A_DISTRIBUTION
from sampler_cli.formula.syntax.tokens import WORD, plain_signs

MODULE = r"(?:np|numpy|math)\."
_NUMBERS = {"pi": repr(math.pi), "e": repr(math.e), "inf": "1e999"}
_UNLIKE_NUMPY = {  # by the function and its number of arguments
    ("var", 1): "divides by n - 1, where NumPy divides by n",
    ("cov", 2): "is one number, and no matrix",
    ("max", 2): "takes the larger of two values, where NumPy takes the second for an axis",
    ("min", 2): "takes the smaller of two values, where NumPy takes the second for an axis",
}
_PIECE = re.compile(
    r"""\#[^\n]*|`[^`\n]*`|"[^"\n]*"|'[^'\n]*'|“[^”\n]*”|\d[\w.]*"""
    rf"|(?P<module>(?<!\.){MODULE})?(?P<name>{WORD})(?P<next>[ \t]*(?:\(|=(?!=))|\.)?|\S"
)
_WORTH_READING = re.compile(r"\(|\.\D")  # most values are plain numbers or names


@dataclass
class _Bracket:
    opened: int  # where its current argument starts in the text
    name: str = ""  # as written before it
    family: str | None = None  # the distribution whose arguments it holds
    module: str | None = None  # such as np., if that stood before the name
    arguments: list[str] = field(default_factory=list)  # so far, as written


class FormulaRespelling:
    def __init__(
        self, warnings: list[str], is_free: Callable[[str], bool], own_functions: Collection[str] = ()
    ) -> None:
        """`is_free` says whether a name such as pi is sure to have its built-in meaning in this config."""
        self.own_functions = own_functions
        self.warnings = warnings
        self.is_free = is_free

    def __call__(self, written: str, is_distribution: bool = False) -> str:
        text = plain_signs(written)
        if not _WORTH_READING.search(text):
            return written
        self.brackets: list[_Bracket] = []
        self.expects_distribution = is_distribution
        result = _PIECE.sub(self._piece, text)
        return written if result == text else result

    def _piece(self, piece: re.Match[str]) -> str:
        if piece[0].startswith("#"):
            return piece[0]
        is_distribution = self.expects_distribution
        self.expects_distribution = piece[0] in "~∼〜"
        if piece["name"]:
            return self._name(piece, is_distribution)
        if piece[0] in "([":
            self.brackets.append(_Bracket(piece.end()))
        elif piece[0] in ",)]" and self.brackets:
            inner = self.brackets[-1]
            inner.arguments.append(piece.string[inner.opened : piece.start()].strip())
            inner.opened = piece.end()
            self.expects_distribution = piece[0] == "," and _takes_a_distribution(inner)
            if piece[0] != ",":
                self.warnings += _doubts(self.brackets.pop())
        return piece[0]

    def _name(self, piece: re.Match[str], is_distribution: bool) -> str:
        """Only a name that is called is respelt, so a variable called N or sigmoid stays one."""
        module, name, follows = piece["module"], piece["name"], piece["next"] or ""
        if follows.endswith("("):
            aliases = DISTRIBUTIONS if is_distribution else {} if name in self.own_functions else FUNCTIONS
            usual = aliases.get(name, name)
            self.brackets.append(
                _Bracket(piece.end(), name, usual.lower() if is_distribution else None, module)
            )
            return usual + follows
        if module and name in _NUMBERS and not follows:
            return name if self.is_free(name) else _NUMBERS[name]
        if follows.endswith("=") and not module and self.brackets:
            return KEYWORDS.get(self.brackets[-1].family or "", {}).get(name, name) + follows
        return piece[0]


def _takes_a_distribution(call: _Bracket) -> bool:
    """Whether its next argument is one."""
    if call.family is None:
        return call.name in OF_A_DISTRIBUTION
    first = CATALOGUE[call.family].first_component if call.family in CATALOGUE else None
    return first is not None and len(call.arguments) >= first


def _doubts(call: _Bracket) -> list[str]:
    """Warnings about a call that some readers would take for something else."""
    if call.module and (difference := _UNLIKE_NUMPY.get((call.name, len(call.arguments)))):
        return [f"{call.module}{call.name} is read as {call.name}, which {difference}."]
    written = shortened(f"{call.name}({', '.join(call.arguments)})")
    keywords = [found[1] if (found := re.match(r"(\w+)\s*=(?!=)", each)) else "" for each in call.arguments]
    if call.family == "normal" and call.name == "N" and keywords[1:2] == [""]:
        sd = shortened(call.arguments[1])
        fix = "" if sd == "1" else f" If it is the variance, write normal with sqrt({sd})."
        return [f"In {written}, {sd} is read as the standard deviation (sd).{fix}"]
    if call.family == "uniform" and all(keywords):
        given = set(keywords)
        if ("lower" in given and "low" not in given) or ("upper" in given and "high" not in given):
            return [
                f"In {written}, `lower` and `upper` only truncate, and an end that is not given is that of"
                " uniform(0, 1). For other ends, write `low` and `high`."
            ]
    return []
