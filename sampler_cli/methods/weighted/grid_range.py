"""The ends of a grid's axes: as the user gives them, or else around the target's mass."""

import math
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.modes.approximation import marginal_quantiles
from sampler_cli.targets.density import DensityTarget

_TAILS = (1e-10, 1e-8, 1e-6, 1e-5, 1e-4)  # the mass that a default range may leave out on each side
_MARGIN = 0.05  # of its width, added on each side


def grid_ends(target: DensityTarget, written: Any, counts: list[int]) -> Array:
    """Returns a row of [low, high] for each axis, from the `range` parameter as far as it is given."""
    if isinstance(written, dict):
        if not written.keys() <= target.rows.keys():
            raise InvalidInput(f"Name only the target's variables: {listed(target.rows)}.")
        pairs = [written.get(variable.name) for variable in target.variables for _ in range(variable.size)]
    elif isinstance(written, list) and len(written) == target.dimension and isinstance(written[0], list):
        pairs = written
    else:
        pairs = [written] * target.dimension
    for pair in (pair for pair in pairs if pair is not None):
        is_pair = isinstance(pair, list) and len(pair) == 2 and all(isinstance(end, float) for end in pair)
        if not is_pair or not -math.inf < pair[0] < pair[1] < math.inf:
            raise InvalidInput("A range is two finite numbers in order, as in [-10, 10].")
    ends = within_bounds(
        target, np.array([pair or _default_range(target, row, counts[row]) for row, pair in enumerate(pairs)])
    )
    if (ends[:, 0] + ~target.discrete * np.spacing(ends[:, 1]) > ends[:, 1]).any():
        raise InvalidInput("The range lies outside the target's bounds. Move it.")
    return ends


def within_bounds(target: DensityTarget, ends: Array) -> Array:
    low, high = np.maximum(ends[:, 0], target.lower), np.minimum(ends[:, 1], target.upper)
    discrete = target.discrete
    return np.column_stack([np.where(discrete, np.ceil(low), low), np.where(discrete, np.floor(high), high)])


def _default_range(target: DensityTarget, row: int, count: int) -> list[float]:
    """Chooses the widest range in which `count` points still resolve the bulk of the mass."""
    tails = np.append(_TAILS, 0.25)  # the last gives the interquartile range
    lows, highs = marginal_quantiles(target, row, np.concatenate([tails, 1 - tails])).reshape(2, -1)
    affordable = highs - lows <= max(count / 3, 8) * (highs - lows)[-1]
    choice = 0 if target.discrete[row] else min(int(affordable.argmax()), len(_TAILS) - 1)
    if not target.discrete[row] and highs[choice] - lows[choice] <= np.spacing(abs(highs[choice])):
        raise InvalidInput(
            f"The mass of {target.names[row]} is so concentrated, at {highs[choice]:.6g}, that no"
            " range could be chosen for it. Give a `range`, or use `method: auto`."
        )
    margin = _MARGIN * (highs - lows)[choice]
    return [float(lows[choice] - margin), float(highs[choice] + margin)]
