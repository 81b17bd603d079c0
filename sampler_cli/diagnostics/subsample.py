"""The draws at which a check evaluates a formula, when it cannot afford them all."""

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.display.selection import typical_draws
from sampler_cli.result import Draws

WORK = 2e6  # numbers computed, which keeps a check to a few milliseconds


def subsample(draws: Draws, work_per_point: int, fewest: int, most: int) -> tuple[Array, Array]:
    """Points that look like the target, and their positions among the draws."""
    count = int(np.clip(WORK // work_per_point, fewest, most))
    positions = typical_draws(draws.count, draws.weights, count)
    return draws.flat[:, positions].astype(float), positions
