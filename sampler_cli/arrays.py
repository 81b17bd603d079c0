"""Names for array types. Batches of points are shaped (dimension, points): the batch axis is last."""

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]
Shape = tuple[int, ...]
BatchFunction = Callable[[Array], Array]
