"""Array types and layouts. Batches of points are shaped (dimension, points): the batch axis is last."""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
BatchFunction = Callable[[Array], Array]
Name = TypeVar("Name")

# Elements of a long series to work on at once, so that no temporary copy of it is made.
CHUNK = 1 << 17


def chunks(length: int) -> list[slice]:
    return [slice(first, first + CHUNK) for first in range(0, length, CHUNK)]


def by_row(columns: Mapping[Name, Array]) -> list[dict[Name, Any]]:
    """Turn columns of one length into a mapping of plain numbers for each row."""
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def by_step(steps: int, shape: Shape, dtype: DTypeLike = float) -> Array:
    """An empty array for a value at each step. The padding keeps steps from sharing one line of the cache."""
    size = math.prod(shape)
    return np.empty((steps, size + 8 if size % 16 == 0 else size), dtype)[:, :size].reshape(steps, *shape)
