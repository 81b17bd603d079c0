"""Few ticks. Making and measuring them takes most of the time that a figure of many small plots needs."""

from collections.abc import Sequence

from matplotlib.ticker import MaxNLocator


class FewTicks(MaxNLocator):
    """Round values, without the two beyond the axis that Matplotlib would make and then hide."""

    def __init__(self, most_intervals: int, integer: bool = False) -> None:
        super().__init__(most_intervals, steps=[1, 2, 5, 10], integer=integer)

    def tick_values(self, vmin: float, vmax: float) -> Sequence[float]:
        low, high = sorted((vmin, vmax))
        return [value for value in super().tick_values(vmin, vmax) if low <= value <= high]
