"""One-sided confidence bounds on a number in the summary, for its Monte Carlo error alone."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sampler_cli.diagnostics.estimates import POISSON_BOUNDS
from sampler_cli.diagnostics.subjects import value_and_error
from sampler_cli.numerics.special import normal_limit, scipy_special


def confidence_bound(
    summary: Mapping[str, Any], path: tuple[str, ...], side: int, confidence: float
) -> float:
    """The upper bound if `side` is 1, and the lower if it is -1. NaN where the number has no error."""
    value, error = value_and_error(summary, path)
    is_estimate = path[0] == "estimates"
    entry = summary["estimates"].get(path[1], {}) if is_estimate and path[2] == "mean" else {}
    if "upper_bound" in entry:
        return _of_scarce_event(entry["hits"], entry["upper_bound"], side, confidence)
    if "lower_bound" in entry:
        return 1 - _of_scarce_event(entry["hits"], 1 - entry["lower_bound"], -side, confidence)
    z = side * normal_limit(1 - confidence)
    is_probability = entry.get("event") or (is_estimate and path[2] == "probabilities")
    if is_probability and error > 0 and 0 <= value <= 1:
        return _wilson(value, error, z)
    return value + z * error


def _of_scarce_event(hits: int, usual_bound: float, side: int, confidence: float) -> float:
    """The exact bound for a Poisson count, on the scale of the event's 95% upper bound."""
    if usual_bound >= 1:
        return float(side > 0)
    if side < 0:
        count = float(scipy_special().gammaincinv(hits, 1 - confidence)) if hits else 0.0
    elif confidence == 0.95:
        return usual_bound
    else:
        count = float(scipy_special().gammainccinv(hits + 1, 1 - confidence))
    return min(count * usual_bound / POISSON_BOUNDS[hits], 1.0)


def _wilson(share: float, error: float, z: float) -> float:
    """Wilson's bound, which allows for the error of a probability changing with that probability."""
    size = share * (1 - share) / error**2 or 1 / error
    spread = z * math.sqrt(share * (1 - share) * size + z * z / 4)
    return float(np.clip((share * size + z * z / 2 + spread) / (size + z * z), 0, 1))
