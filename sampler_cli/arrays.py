"""Array types and layouts. Batches of points are shaped (dimension, points): the batch axis is last."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
BatchFunction = Callable[[Array], Array]

# Elements of a long series to work on at once, so that no temporary copy of it is made.
CHUNK = 1 << 17


def chunks(length: int) -> list[slice]:
    return [slice(first, first + CHUNK) for first in range(0, length, CHUNK)]


def by_step(steps: int, shape: Shape, dtype: DTypeLike = float) -> Array:
    """An empty array for a value at each step. The padding keeps steps from sharing one line of the cache."""
    size = math.prod(shape)
    return np.empty((steps, size + 8 if size % 16 == 0 else size), dtype)[:, :size].reshape(steps, *shape)
