"""The formulas for a series' moments and their errors, which hold for numbers and arrays alike."""

from typing import Any

import numpy as np

from sampler_cli.arrays import Array


def moments_with_errors(
    mean: Any, unit: Any, second: Any, third: Any, bessel: float, errors: tuple[Any, Any, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The named moments, of one series or of many, from the central moments of the values over `unit`.

    The error of each is that of the mean of its influence function: `errors` has those of the values, the
    squares and the `skewness_terms`.
    """
    variance = second * bessel
    values = {
        "mean": mean,
        "sd": unit * np.sqrt(variance),
        "variance": unit * variance * unit,
        "skewness": third / second**1.5,
    }
    return values, {
        "mean": errors[0],
        "sd": unit * errors[1] / (2 * np.sqrt(second)),
        "variance": unit * errors[1] * unit,
        "skewness": errors[2] / second**1.5,
    }


def skewness_terms(centred: Array, squares: Array, second: Any, third: Any) -> Array:
    return np.asarray((squares - 3 * second - 1.5 * third / second * centred) * centred)
