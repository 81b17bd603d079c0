"""Numbers as text, with no more digits than their Monte Carlo error justifies."""

import math
from typing import Any

MISSING = "-"
_TYPED_DIGITS = 8  # linspace and geomspace give 12


def _last_place(error: float) -> int:
    """The power of ten of the last digit shown: the error's first, or its second after a 1 or a 2."""
    digits, _, exponent = f"{error:.1e}".partition("e")
    return int(exponent) - (digits[0] in "12")


def _parts(value: float, error: float, is_count: bool) -> tuple[str, str, str]:
    """The digits of the value and of the error, and any exponent. A count has no decimals that are zero."""
    size = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -4 <= size < 7 else size
    place = max(_last_place(error), size - 12) - exponent
    scale = 10.0 ** max(exponent, -307)
    decimals = max(-place, 0)
    value, error = (round(number / scale, -place) + 0.0 for number in (value, error))  # so that -0 is 0
    own_decimals = 0 if is_count and not exponent and value.is_integer() else decimals
    return f"{value:.{own_decimals}f}", f"{error:.{decimals}f}", f"e{exponent:+03d}" if exponent else ""


def rounded(value: float | None, error: float | None, is_count: bool = False) -> str:
    """The value alone, to the digits that its error justifies."""
    if value is None or not error:
        return plain(value, 4 if error is None else 6)
    digits, _, exponent = _parts(value, error, is_count)
    return digits + exponent


def with_error(value: float | None, error: float | None, is_count: bool = False) -> str:
    if value is None or not error:
        return rounded(value, error)
    digits, error_digits, exponent = _parts(value, error, is_count)
    return f"({digits} ± {error_digits}){exponent}" if exponent else f"{digits} ± {error_digits}"


def beside(exact: float | None, error: float | None) -> str:
    """An exact value, to one digit more than the estimate that it stands beside."""
    if not exact or not error:
        return plain(exact, 6)
    if abs(exact) < 1e-5 * error:  # zero, but for rounding or the error of a quadrature
        return "0"
    return plain(exact, min(max(math.floor(math.log10(abs(exact))) - _last_place(error) + 2, 2), 13))


def plain(value: Any, digits: int = 5) -> str:
    """Any value as text. A float has this many significant digits, or more if that spares an exponent."""
    if value is None:
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and 1 <= abs(value) < 1e7:
        digits = max(digits, len(str(round(abs(value)))))
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def near_one(probability: float, digits: int) -> str:
    """A probability, with more than this many digits if it takes them to show its distance from 1."""
    if probability < 1:
        digits = max(digits, -_last_place(1 - probability))
    return plain(probability, digits)


def count(value: float | None) -> str:
    return MISSING if value is None else f"{value:,.0f}"


def setting(value: Any, digits: int = 4) -> str:
    """A swept value. One that is short enough to have been typed keeps all its digits, so none look alike."""
    is_typed = isinstance(value, float) and float(f"{value:.{_TYPED_DIGITS}g}") == value
    return plain(value, _TYPED_DIGITS if is_typed else digits)


def describe_values(values: dict[str, Any]) -> str:
    """Named values, such as those of a sweep's point, as in "M = 2, seed = 1"."""
    return ", ".join(f"{name} = {setting(value)}" for name, value in values.items())


def autocorrelation_time(estimate: dict[str, Any], steps: int) -> float | None:
    """The integrated autocorrelation time in steps, from the Monte Carlo error of the mean."""
    if estimate.get("mcse") and estimate.get("sd"):
        return float(steps * (estimate["mcse"] / estimate["sd"]) ** 2)
    return steps / estimate["ess"] if estimate.get("ess") else None
