"""Which setting a sweep varies, and over which values."""

import re
from typing import Any

import numpy as np

from sampler_cli import limits
from sampler_cli.config.fields import SweepRange, canonical, number, whole
from sampler_cli.config.overrides import key_for, parse_value
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, Key, at, listed
from sampler_cli.formula.tokens import NUMBER, plain_signs
from sampler_cli.methods import registry


def split_at_commas(text: str) -> list[str]:
    """At those outside brackets and quotes."""
    parts, depth = [""], 0
    for piece in re.findall(r"\"[^\"]*\"|'[^']*'|.", text, re.DOTALL):
        depth += (piece in "([{") - (piece in ")]}")
        if piece == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts if part.strip()]


def read_values(written: Any) -> list[Any]:
    """From a list, text with commas, or linspace(first, last, count) and geomspace(...)."""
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
    call = re.fullmatch(r"(linspace|geomspace)\s*\((.*)\)", part, re.DOTALL)
    if call is None:
        return [parse_value(part, part)]
    arguments = split_at_commas(call[2])
    if len(arguments) != 3 or (count := whole(arguments[2], {})) < 1:
        raise InvalidInput(f"Write {call[1]}(first, last, count), with a count of at least 1.")
    limits.SWEEP_POINTS.enforce(count, "Use fewer values")
    first, last = number(arguments[0], {}), number(arguments[1], {})
    if call[1] == "geomspace" and not first * last > 0:
        raise InvalidInput("geomspace needs two ends of the same sign, and neither can be 0.")
    spaced = np.linspace(first, last, count) if call[1] == "linspace" else np.geomspace(first, last, count)
    return [f"{value:.12g}" for value in spaced]


def _typed(value: Any) -> Any:
    """Numbers were read as text. The summary shows them as numbers."""
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if (
        not isinstance(value, str)
        or not re.fullmatch(rf"[-+]?{NUMBER}", value)
        or not np.isfinite(float(value))
    ):
        return value
    return whole(value, {}) if float(value).is_integer() and 1 <= abs(float(value)) < 1e20 else float(value)


def same_key(first: Key, second: Key) -> bool:
    if first[0] == second[0] == "params":
        return [canonical(str(part)) for part in first] == [canonical(str(part)) for part in second]
    return first == second


def parameter_field(source: Source, key: Key) -> tuple[str, Any] | None:
    """The method's own spelling of the parameter at this key, and its declaration."""
    if len(key) != 2 or key[0] != "params" or not isinstance(written := source.get("method"), str):
        return None
    with source.locating(), at("method"):
        fields = registry.method_type(registry.method_name(written)).params_type.model_fields
    return next(((name, field) for name, field in fields.items() if same_key(key, ("params", name))), None)


def choose(source: Source, name: str | None, written: str | None) -> tuple[str, list[Any]]:
    """What the command line leaves out comes from the `sweep` block, or from the parameter's own range."""
    block = source.get("sweep") or {}
    with source.locating(), at("sweep"):
        if not isinstance(block, dict):
            raise InvalidInput("Give values by name, as in sweep: {sigma_q: [0.1, 1, 10]}.")
        if name is None and len(block) != 1:
            choices = f" It has ranges for {listed(block)}." if block else ""
            raise InvalidInput(f"Name one setting to sweep, as in --param sigma_q.{choices}")
    name = name or next(iter(block))
    key = key_for(source, name)
    declared = parameter_field(source, key)
    name = declared[0] if declared and not source.get("constants", declared[0]) else name
    if written is not None:
        try:
            return name, read_values(written)
        except InvalidInput as error:
            raise InvalidInput(f"--values {written}: {error}") from None
    for listed_name, values in block.items():
        if same_key(key_for(source, listed_name), key):
            with source.locating(), at("sweep", listed_name):
                return name, read_values(values)
    for mark in declared[1].metadata if declared else ():
        if isinstance(mark, SweepRange):
            return name, list(mark.values)
    return name, []
