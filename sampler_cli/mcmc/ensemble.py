"""The proposals of an ensemble sampler. Each moves some walkers, given others that stay where they are.

Points are shaped (dimension, walkers). Each proposal comes with its log Hastings correction.
"""

import math

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.mcmc.proposals import OPTIMAL_SCALE
from sampler_cli.mcmc.student_mixture import StudentMixture

_LONGEST_STRETCH = 2.0
_STEP_SPREAD = 0.3  # the sd of the log of a step's length
_WHOLE_DIFFERENCES = 0.05  # the share of steps that can carry a walker from one mode to another


def stretch(points: Array, others: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Move along the line through another walker (Goodman and Weare, 2010)."""
    dimension, count = points.shape
    pivots = others[:, rng.integers(others.shape[1], size=count)]
    factors = np.square(1 + (_LONGEST_STRETCH - 1) * rng.random(count)) / _LONGEST_STRETCH
    return pivots + factors * (points - pivots), (dimension - 1) * np.log(factors)


def differential_evolution(
    points: Array, others: Array, scale: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Move by a multiple of the difference between two other walkers (ter Braak, 2006)."""
    dimension, count = points.shape
    choices = others.shape[1]
    first = rng.integers(choices, size=count)
    second = (first + rng.integers(1, choices, size=count)) % choices
    factors = scale * OPTIMAL_SCALE / math.sqrt(2 * dimension) * rng.lognormal(0, _STEP_SPREAD, count)
    is_whole = rng.random(count) < _WHOLE_DIFFERENCES
    return points + np.where(is_whole, 1, factors) * (others[:, first] - others[:, second]), np.zeros(count)


def independence(points: Array, fit: StudentMixture, rng: np.random.Generator) -> tuple[Array, Array]:
    """A fresh draw from a fit to the burn-in."""
    proposed = fit.draw(points.shape[1], rng)
    return proposed, fit.log_density(points) - fit.log_density(proposed)
