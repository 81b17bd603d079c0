"""The building blocks of the schema: sections, and typed values read from text."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, ValidationInfo, model_validator

from sampler_cli.errors import InvalidInput, at, shortened, suggest
from sampler_cli.formula.build import Scope, fixed_value
from sampler_cli.formula.syntax.integers import LARGEST_EXACT_FLOAT, exact_integer
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tokens import NUMBER, plain_signs

# What other samplers call these keys. They are not accepted, but the error suggests the right key.
_SYNONYMS = {"warmup": "burn_in", "n": "iterations", "steps": "iterations", "draws": "iterations"}


@lru_cache(4096)
def canonical(name: str) -> str:
    """Normalises a key or a method's name, which may have any case, hyphens, spaces or a Greek sigma."""
    return re.sub(r"[-‐‑\s]+", "_", plain_signs(name).strip().casefold()).replace("σ", "sigma")


@dataclass(frozen=True)
class SweepRange:
    """Marks a parameter with the values that a sweep tries when it is given none."""

    values: tuple[Any, ...]


class Section(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, defer_build=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return {} if data is None else data
        fields = {canonical(name): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        for written, value in data.items():
            name = fields.get(canonical(written))
            if name is None:
                raise InvalidInput(cls.unknown_key(written), (written,))
            if name in matched:
                raise InvalidInput(f"'{name}' is given twice, in two spellings. Remove one.", (written,))
            matched[name] = value
        return {name: value for name, value in matched.items() if value is not None}

    @classmethod
    def unknown_key(cls, written: str) -> str:
        if ":" in written or "：" in written:
            return f"Unknown key '{written}'. Put a plain colon and a space between a key and its value."
        name = canonical(written)
        usual = _SYNONYMS.get(name, name)
        return (
            f"Unknown key '{written}'."
            f" {suggest(usual if usual in cls.model_fields else name, cls.model_fields)}"
        )


AnySection = TypeVar("AnySection", bound=Section)

_WORDING = {
    "missing": "This key is required. Add it.",
    "dict_type": "Expected 'key: value' pairs, not {input}.",
    "model_type": "Expected 'key: value' pairs, not {input}.",
    "list_type": "Expected a list such as [a, b], not {input}.",
    "string_type": "Expected one value, not {input}. Put a formula that starts with a bracket in quotes.",
    "greater_than": "Must be above {gt}, not {input}.",
    "greater_than_equal": "Must be at least {ge}, not {input}.",
    "less_than": "Must be below {lt}, not {input}.",
    "less_than_equal": "Must be at most {le}, not {input}.",
    "literal_error": "Must be {expected}, not {input}.",
    "too_short": "Needs at least {min_length} item(s).",
}


def validated(section: type[AnySection], data: Any, constants: Scope | None = None) -> AnySection:
    """Parses a section, and turns Pydantic's first error into an `InvalidInput` at its key."""
    try:
        return section.model_validate(data, context=constants or {})
    except ValidationError as failure:
        error = failure.errors()[0]
    context = error.get("ctx", {})
    if isinstance(cause := context.get("error"), InvalidInput):
        raise InvalidInput(cause.message, (*error["loc"], *cause.key))
    shown = "nothing" if error["input"] is None else f"'{shortened(error['input'])}'"
    wording = _WORDING.get(error["type"])
    raise InvalidInput(
        wording.format(input=shown, **context) if wording else f"{error['msg']}.", error["loc"]
    )


def evaluated(value: Any, constants: Scope) -> Any:
    """Evaluates a number, a formula in the constants, or nested lists of those, to floats."""
    if isinstance(value, list):
        items = []
        for position, item in enumerate(value):
            with at(position):
                items.append(evaluated(item, constants))
        return items
    if not isinstance(value, str | int | float):
        raise InvalidInput(f"Expected a number, not {'nothing' if value is None else shortened(value)}.")
    text = re.sub(r"^([-+]?)\.?inf(inity)?$", r"\1inf", plain_signs(str(value)).strip(), flags=re.I)
    if re.fullmatch(rf"[-+]?{NUMBER}", text):
        return float(text)
    if re.fullmatch(r"[-+\d.]+(,\d+)+", text):
        raise InvalidInput(f"Write the number '{text}' without commas, as in 2.5, 100000 or 1e5.")
    try:
        result = fixed_value(text, constants)
    except InvalidInput as error:
        if re.fullmatch(r"\w+", text) and not constants:
            raise InvalidInput(f"Expected a number, not '{text}'.") from None
        raise InvalidInput(f"Expected a number. {error.message}") from None
    if result.dtype == bool or (result != result).any():
        raise InvalidInput(f"Expected a number, not '{shortened(text)}'.")
    return result.tolist()


def number_or_infinity(value: Any, constants: Scope) -> float:
    result = evaluated(value, constants)
    if isinstance(result, list):
        raise InvalidInput("Expected one number, not a list.")
    return float(result)


def number(value: Any, constants: Scope) -> float:
    result = number_or_infinity(value, constants)
    if not math.isfinite(result):
        raise InvalidInput(f"Expected a finite number, not '{shortened(value)}'.")
    return result


def positive(value: Any, constants: Scope) -> float:
    result = number(value, constants)
    if result <= 0:
        raise InvalidInput(f"Must be above 0, not {result:g}.")
    return result


def whole(value: Any, constants: Scope) -> int:
    result = number(value, constants)
    # Written digits are taken exactly: a float would round a 64-bit seed.
    exact = Decimal(result)
    if re.fullmatch(rf"[-+]?{NUMBER}", str(value)):
        exact = Decimal(str(value))
    elif (computed := exact_integer(parse(str(value)))) is not None:
        return computed
    elif abs(result) > LARGEST_EXACT_FLOAT:
        raise InvalidInput(f"'{shortened(value)}' is too large to work out exactly. Write out its digits.")
    if exact != exact.to_integral_value():
        raise InvalidInput(f"Expected a whole number, not {result:g}.")
    return int(exact)


def reading(reader: Callable[[Any, Scope], Any]) -> BeforeValidator:
    """Makes a field validator that calls `reader` with the value and the config's constants."""

    def read(value: Any, info: ValidationInfo) -> Any:
        return reader(value, info.context or {})

    return BeforeValidator(read)


def is_word(value: Any, *words: str) -> bool:
    return isinstance(value, str) and canonical(value) in words


def _array(dimensions: int) -> Callable[[Any, Scope], Any]:
    def read(value: Any, constants: Scope) -> Any:
        result = evaluated(value, constants)
        for _ in range(0 if isinstance(result, list) else dimensions):
            result = [result]
        return result

    return read


Number = Annotated[float, reading(number)]
Whole = Annotated[int, reading(whole)]
Vector = Annotated[list[Number], reading(_array(1))]
Matrix = Annotated[list[list[Number]], reading(_array(2))]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Choice = BeforeValidator(lambda value: canonical(value) if isinstance(value, str) else value)


def with_aliases(**aliases: str) -> BeforeValidator:
    """As `Choice`, for choices that other tools call by other names."""
    return BeforeValidator(
        lambda value: aliases.get(canonical(value), canonical(value)) if isinstance(value, str) else value
    )
