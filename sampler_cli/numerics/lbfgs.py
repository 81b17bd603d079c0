"""Limited-memory BFGS (Nocedal, 1980), whose cost is linear in the dimension.

SciPy's takes no preconditioner, and importing it takes longer than a search.
"""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sampler_cli.arrays import Array

_MEMORY = 12  # pairs of a step and its change in gradient
_BACKTRACKS = 0.25 ** np.arange(8)


class Iterate(NamedTuple):
    point: Array
    value: float
    gradient: Array
    preconditioner: Array  # a guess at the diagonal of the inverse of the negative Hessian


def ascent(evaluate: Callable[[Array], Iterate], here: Iterate, longest: Array) -> Iterator[Iterate]:
    """Ever higher points, until none is found. No step is longer than `longest` in any element."""
    pairs: deque[tuple[Array, Array, float]] = deque(maxlen=_MEMORY)
    while True:
        direction = _direction(here, pairs)
        direction = direction / max(np.abs(direction / longest).max(), 1)
        trials = (evaluate(here.point + length * direction) for length in _BACKTRACKS)
        there = next((trial for trial in trials if trial.value > here.value), None)
        if there is None:
            if not pairs:
                return
            pairs.clear()
            continue
        step, change = there.point - here.point, here.gradient - there.gradient
        if (curvature := float(step @ change)) > 0:
            pairs.append((step, change, curvature))
        else:  # the pairs are out of date, and would hold every further step as short as this one
            pairs.clear()
        here = there
        yield here


def _direction(here: Iterate, pairs: Sequence[tuple[Array, Array, float]]) -> Array:
    """The two-loop recursion."""
    direction = here.gradient.copy()
    weights = []
    for step, change, curvature in reversed(pairs):
        weights.append(step @ direction / curvature)
        direction -= weights[-1] * change
    direction *= here.preconditioner
    if pairs:
        _, change, curvature = pairs[-1]
        direction *= curvature / (change @ (change * here.preconditioner))
    for (step, change, curvature), weight in zip(pairs, reversed(weights), strict=True):
        direction += (weight - change @ direction / curvature) * step
    return direction
