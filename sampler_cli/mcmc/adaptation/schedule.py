"""When an adapter acts. Times are shares of the burn-in, so they suit a burn-in of any length."""

from collections.abc import Sequence
from typing import NamedTuple

# Before this share of the burn-in the chains may be far from the typical set, and the metric is poor.
SETTLED_AT = 0.3


class Window(NamedTuple):
    """A window of the burn-in, by the shares that were done at its start and at its end."""

    start: float
    end: float

    def passes(self, times: Sequence[float]) -> bool:
        return any(self.start < time <= self.end for time in times)

    @property
    def is_last(self) -> bool:
        return self.end == 1
