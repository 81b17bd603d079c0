"""Reads a list of values for a sweep."""

import re
from typing import Any

import numpy as np

from sampler_cli import limits
from sampler_cli.config.fields import number, whole
from sampler_cli.config.overrides import parse_value
from sampler_cli.errors import InvalidInput
from sampler_cli.formula.syntax.tokens import NUMBER, plain_signs
from sampler_cli.runs.respelling.formulas import MODULE, FormulaRespelling


def split_at_commas(text: str) -> list[str]:
    """Split text at the commas that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    for piece in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def read_values(written: Any) -> list[Any]:
    """Read values from a list, text with commas, or linspace(first, last, count) and geomspace(...)."""
    if isinstance(written, str):
        values = [value for part in split_at_commas(plain_signs(written)) for value in _expanded(part)]
    else:
        values = written if isinstance(written, list) else []
    if not values:
        raise InvalidInput(
            "Give at least one value, as in 0.1,1,10 or linspace(1,10,4) or geomspace(0.1,100,7)."
        )
    limits.SWEEP_POINTS.enforce(len(values), "Use fewer values")
    return [_typed(value) for value in values]


def _expanded(part: str) -> list[Any]:
    call = re.fullmatch(rf"(?:{MODULE})?(linspace|geomspace)\s*\((.*)\)", part, re.DOTALL)
    if call is None:
        return [parse_value(part, part)]
    arguments = split_at_commas(FormulaRespelling([], is_free=lambda _: True)(call[2]))
    if len(arguments) != 3 or (count := whole(arguments[2], {})) < 1:
        raise InvalidInput(f"Write {call[1]}(first, last, count), with a count of at least 1.")
    limits.SWEEP_POINTS.enforce(count, "Use fewer values")
    first, last = number(arguments[0], {}), number(arguments[1], {})
    if call[1] == "geomspace" and not first * last > 0:
        raise InvalidInput("geomspace needs two ends of the same sign, and neither can be 0.")
    spaced = np.linspace(first, last, count) if call[1] == "linspace" else np.geomspace(first, last, count)
    return [f"{value:.12g}" for value in spaced]


def _typed(value: Any) -> Any:
    """Turn numerals, which were read as text, into numbers for the summary."""
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if (
        not isinstance(value, str)
        or not re.fullmatch(rf"[-+]?{NUMBER}", value)
        or not np.isfinite(float(value))
    ):
        return value
    return whole(value, {}) if float(value).is_integer() and 1 <= abs(float(value)) < 1e20 else float(value)
