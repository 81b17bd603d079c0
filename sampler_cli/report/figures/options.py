"""The options under `figures` that are in force: the style's sizes, and variables' labels and limits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from sampler_cli.config.figures import Figures
from sampler_cli.errors import shortened

_LONGEST_NAME = 32
_LONGEST_LABEL = 100


class Look(NamedTuple):
    """A style's sizes. The first three are multiples of the screen's, in which painters give theirs."""

    text: float  # and margins, which hold text
    strokes: float  # lines and markers
    plots: tuple[float, float]  # across and down
    page: tuple[float, float]  # in inches: plots shrink until the figure fits


_LOOKS = {
    "screen": Look(1, 1, (1, 1), (math.inf, math.inf)),
    "slide": Look(2, 1.8, (1.6, 1.5), (13.3, 7.5)),  # 20 pt on a 16:9 slide
    "paper": Look(0.75, 0.7, (1, 0.55), (3.3, 8.5)),  # 84 mm, the narrowest column in common use
}
_CURRENT: ContextVar[Figures] = ContextVar("figures")


@contextmanager
def in_force(settings: Figures) -> Iterator[None]:
    token = _CURRENT.set(settings)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current() -> Figures:
    return _CURRENT.get(None) or Figures()


def look() -> Look:
    return _LOOKS[current().style]


class Label(str):
    """A variable's label. An axis that is labelled with one takes the variable's limits."""

    __slots__ = ("limits",)
    limits: tuple[float, float] | None

    def __str__(self) -> str:
        return self  # Matplotlib stores str(text)


def label(name: object) -> Label:
    """The text to show for a variable, a quantity or a swept setting. `beta`'s label serves `beta[0]` too."""
    labels = current().labels
    family, bracket, index = str(name).partition("[")
    given = labels.get(str(name), labels[family] + bracket + index if family in labels else None)
    text = Label(shortened(name, _LONGEST_NAME) if given is None else shortened(given, _LONGEST_LABEL))
    text.limits = limits(str(name))
    return text


def limits(name: str) -> tuple[float, float] | None:
    given = current().limits
    ends = given.get(name) or given.get(name.partition("[")[0])
    return (ends[0], ends[1]) if ends else None
