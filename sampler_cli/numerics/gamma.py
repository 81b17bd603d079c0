"""Gamma draws whose shapes differ. NumPy sets up each one apart, which takes longer than the draw."""

import numpy as np

from sampler_cli.arrays import Array, Shape

_MANY = 2000


def standard_gamma(rng: np.random.Generator, shapes: Array, size: Shape) -> Array:
    """One round of Marsaglia and Tsang's (2000) rejection for all. NumPy draws the few that it rejects."""
    if shapes.size < _MANY or not (shapes.min() >= 1 and shapes.max() < 1e9):
        return np.asarray(rng.standard_gamma(shapes, size))
    reduced, z = shapes - 1 / 3, rng.standard_normal(size)
    root = z / np.sqrt(9 * reduced)
    root += 1
    cube = root * root
    cube *= root
    log_chance = np.log(np.maximum(cube, 1e-300))
    log_chance += 1 - cube
    log_chance *= reduced
    log_chance += 0.5 * z * z
    rejected = (log_chance + rng.standard_exponential(size) < 0) | (root <= 0)
    cube *= reduced
    cube[rejected] = rng.standard_gamma(np.broadcast_to(shapes, size)[rejected])
    return np.asarray(cube)
