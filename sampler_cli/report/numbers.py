"""Numbers as text, with no more digits than their Monte Carlo error justifies."""

import math
from typing import Any

MISSING = "-"


def _last_place(error: float) -> int:
    """The power of ten of the last digit shown: the error's first, or its second after a 1 or a 2."""
    digits, _, exponent = f"{error:.1e}".partition("e")
    return int(exponent) - (digits[0] in "12")


def _parts(value: float, error: float) -> tuple[str, str, str]:
    size = math.floor(math.log10(max(abs(value), error)))
    exponent = 0 if -4 <= size < 7 else size
    place = max(_last_place(error), size - 12) - exponent
    scale = 10.0 ** max(exponent, -307)
    shown = [f"{round(number / scale, -place) + 0.0:.{max(-place, 0)}f}" for number in (value, error)]
    return shown[0], shown[1], f"e{exponent:+03d}" if exponent else ""


def rounded(value: float | None, error: float | None) -> str:
    if value is None or not error:
        return plain(value, 4 if error is None else 6)
    digits, _, exponent = _parts(value, error)
    return digits + exponent


def with_error(value: float | None, error: float | None) -> str:
    if value is None or not error:
        return rounded(value, error)
    digits, error_digits, exponent = _parts(value, error)
    return f"({digits} ± {error_digits}){exponent}" if exponent else f"{digits} ± {error_digits}"


def beside(exact: float | None, error: float | None) -> str:
    """An exact value, to one digit more than the estimate that it stands beside."""
    if not exact or not error:
        return plain(exact, 6)
    if abs(exact) < 1e-5 * error:  # zero, but for rounding or the error of a quadrature
        return "0"
    return plain(exact, min(max(math.floor(math.log10(abs(exact))) - _last_place(error) + 2, 2), 13))


def plain(value: Any, digits: int = 5) -> str:
    if value is None:
        return MISSING
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float) and 1 <= abs(value) < 1e7:
        digits = max(digits, len(str(int(abs(value)))))
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def count(value: float | None) -> str:
    return MISSING if value is None else f"{value:,.0f}"


def autocorrelation_time(estimate: dict[str, Any], steps: int) -> float | None:
    """The integrated autocorrelation time in steps, from the Monte Carlo error of the mean."""
    if estimate.get("mcse") and estimate.get("sd"):
        return float(steps * (estimate["mcse"] / estimate["sd"]) ** 2)
    return steps / estimate["ess"] if estimate.get("ess") else None
