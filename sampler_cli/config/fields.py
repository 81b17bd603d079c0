"""The types of a config's values, each read from text."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from sampler_cli.config.keys import canonical, is_word
from sampler_cli.errors import InvalidInput, at, shortened
from sampler_cli.formula.build import Scope, fixed_value
from sampler_cli.formula.syntax.integers import LARGEST_EXACT_FLOAT, exact_integer
from sampler_cli.formula.syntax.parser import parse
from sampler_cli.formula.syntax.tokens import NUMBER, plain_signs

ON = ("on", "true", "yes")
OFF = ("off", "false", "no")


@dataclass(frozen=True)
class SweepRange:
    """Marks a parameter with the values that a sweep tries when it is given none."""

    values: tuple[Any, ...]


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


def _read_vector(value: Any, constants: Scope) -> Any:
    result = evaluated(value, constants)
    items = result if isinstance(result, list) else [result]
    if any(isinstance(item, list) for item in items):
        raise InvalidInput(f"Expected a list of numbers, as in [1, 2], not '{shortened(value)}'.")
    return items


def _read_matrix(value: Any, constants: Scope) -> Any:
    result = evaluated(value, constants)
    rows = result if isinstance(result, list) else [[result]]
    if not all(isinstance(row, list) for row in rows):
        raise InvalidInput(f"Expected a list of rows, as in [[1, 0], [0, 1]], not '{shortened(value)}'.")
    return rows


def _read_switch(value: Any, constants: Scope) -> bool:
    if not is_word(str(value), *ON, *OFF):
        raise InvalidInput(f"Must be true or false, not '{shortened(value)}'.")
    return is_word(str(value), *ON)


def with_aliases(**aliases: str) -> BeforeValidator:
    """Makes a validator that takes a choice in any case, or by one of these other names."""
    return BeforeValidator(
        lambda value: aliases.get(canonical(value), canonical(value)) if isinstance(value, str) else value
    )


Number = Annotated[float, reading(number)]
Whole = Annotated[int, reading(whole)]
Vector = Annotated[list[Number], reading(_read_vector)]
Matrix = Annotated[list[list[Number]], reading(_read_matrix)]
OneOrMore = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Names = Annotated[list[str], BeforeValidator(lambda value: [value] if isinstance(value, str) else value)]
Choice = with_aliases()
Switch = Annotated[bool, reading(_read_switch)]
