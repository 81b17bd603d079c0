"""The look that all figures share."""

import io
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from sampler_cli.errors import shortened

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F7F7F", "#000000")
DRAWS, ACCENT, GOOD, BAD, MUTED, EXACT = PALETTE[0], PALETTE[1], PALETTE[2], PALETTE[5], "#9A9A9A", "#1A1A1A"
MOST_PANELS = 6

_CJK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "PingFang SC",
    "SimHei",
    "WenQuanYi Zen Hei",
)
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's name is not mathematics
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.use": True,
}


class Drawing(NamedTuple):
    name: str
    figure: Figure
    caption: str


@contextmanager
def applied() -> Iterator[None]:
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts: dict[Any, Any] = {
        "font.family": ["DejaVu Sans", *(name for name in _CJK_FONTS if name in installed)]
    }
    with matplotlib.rc_context(_SETTINGS | fonts), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, and cramped layouts
        yield


def rendered(figure: Figure, file_format: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi)
    return buffer.getvalue()


def single(width: float = 6.8, height: float = 4.2) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height))
    return figure, figure.add_subplot()


def panels(
    count: int, columns: int = 3, size: tuple[float, float] = (3.9, 3.1), **sharing: Any
) -> tuple[Figure, list[Axes]]:
    """`size` is that of one panel among several."""
    if count == 1:
        figure, axes = single(max(size[0], 6.8), max(size[1], 3.0) * 1.3)
        return figure, [axes]
    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = Figure(figsize=(size[0] * columns, size[1] * rows))
    cells = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in cells[count:]:
        spare.remove()
    return figure, cells[:count]


def legend_above(figure: Figure, axes: Axes) -> None:
    """Outside the plot, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        legend = figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), 4))
        for handle in legend.legend_handles:
            if hasattr(handle, "set_markersize") and handle is not None:
                handle.set_markersize(6)
                handle.set_alpha(1)


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(
        FuncFormatter(lambda value, _: f"{value:,.0f}" if 1 <= value <= 1e6 else f"{value:g}")
    )
    low, high = axis.get_view_interval()
    some = FuncFormatter(
        lambda value, _: f"{value:g}" * (f"{value:.0e}"[0] in ("25" if high > 4 * low else "23468"))
    )
    axis.set_minor_formatter(NullFormatter() if high > 30 * low else some)


def label(text: object) -> str:
    return shortened(text, 32)
