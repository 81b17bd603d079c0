"""The look that all figures share."""

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, NamedTuple
from unicodedata import east_asian_width

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from sampler_cli.arrays import Array
from sampler_cli.config.figures import Figures
from sampler_cli.report.figures import options
from sampler_cli.report.figures.options import label as label

# Okabe and Ito's palette, which colour-blind readers can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#7F7F7F", "#000000")
DRAWS = PALETTE[0]
ACCENT = PALETTE[1]
GOOD = PALETTE[2]
BAD = PALETTE[5]
MUTED = "#9A9A9A"
EXACT = "#1A1A1A"
MOST_PANELS = 6

CJK_FONTS = (
    "Noto Sans CJK SC",
    "Noto Sans CJK JP",
    "Microsoft YaHei",
    "PingFang SC",
    "Noto Sans SC",
    "Source Han Sans SC",
    "Hiragino Sans GB",
    "SimHei",
    "SimSun",
    "Arial Unicode MS",
    "WenQuanYi Micro Hei",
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
    "axes.titley": 1.0,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.fontsize": 9,
}


class Drawing(NamedTuple):
    name: str
    figure: Figure
    caption: str
    animation: bytes | None = None  # a GIF, which is saved beside the figure and shown after it


@contextmanager
def applied(settings: Figures | None = None) -> Iterator[None]:
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # it remarks on every substitute
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts: dict[Any, Any] = {
        "font.family": ["DejaVu Sans", *(name for name in CJK_FONTS if name in installed)]
    }
    with (
        options.in_force(settings or Figures()),
        matplotlib.rc_context(_SETTINGS | fonts),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", UserWarning)  # missing glyphs, and cramped layouts
        yield


def rendered(figure: Figure, file_format: str, dpi: int) -> bytes:
    buffer = io.BytesIO()
    extra: dict[str, Any] = {"pil_kwargs": {"compress_level": 3}} if file_format == "png" else {}
    figure.savefig(buffer, format=file_format, dpi=dpi, **extra)
    return buffer.getvalue()


class Margins(NamedTuple):
    """Margins in inches. They are fixed because measuring the labels takes longer than drawing."""

    left: float = 0.85
    right: float = 0.25
    top: float = 0.45
    bottom: float = 0.6
    across: float = 0.85
    down: float = 0.7


def grid(
    rows: int, columns: int, size: tuple[float, float], margins: Margins = Margins(), **sharing: Any
) -> tuple[Figure, Array]:
    """A figure with a grid of plots. `size` is that of one plot, without its labels."""
    width = margins.left + margins.right + columns * size[0] + (columns - 1) * margins.across
    height = margins.top + margins.bottom + rows * size[1] + (rows - 1) * margins.down
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(
        margins.left / width,
        margins.bottom / height,
        1 - margins.right / width,
        1 - margins.top / height,
        margins.across / size[0],
        margins.down / size[1],
    )
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def single(width: float = 5.8, height: float = 3.3, margins: Margins = Margins()) -> tuple[Figure, Axes]:
    figure, cells = grid(1, 1, (width, height), margins)
    return figure, cells[0, 0]


def panels(
    count: int,
    columns: int = 3,
    size: tuple[float, float] = (3.1, 2.4),
    margins: Margins = Margins(),
    **sharing: Any,
) -> tuple[Figure, list[Axes]]:
    """A figure with this many plots, in rows. A plot on its own is drawn larger."""
    rows = math.ceil(count / columns)
    size = size if count > 1 else (max(size[0], 5.8), 3.3)
    figure, table = grid(rows, math.ceil(count / rows), size, margins, **sharing)
    cells = list(table.ravel())
    for spare in cells[count:]:
        spare.remove()
    return figure, cells[:count]


def legend_above(figure: Figure, axes: Axes) -> None:
    """Put the legend above the plots, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if handles:
        legend = figure.legend(handles, labels, loc="upper center", ncols=min(len(labels), 4))
        for handle in legend.legend_handles:
            if hasattr(handle, "set_markersize") and handle is not None:
                handle.set_markersize(6)
                handle.set_alpha(1)


def short(value: float) -> str:
    if 1e6 <= value < 1e9:
        return f"{value / 1e6:g}M"
    return f"{value / 1e3:g}k" if 1e3 <= value < 1e6 else f"{value:g}"


def short_ticks() -> FuncFormatter:
    return FuncFormatter(lambda value, _: short(value))


def log_scale(axes: Axes, which: Literal["x", "y"]) -> None:
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_major_formatter(short_ticks())
    low, high = axis.get_view_interval()
    labelled = "25" if high > 4 * low else "23468"  # the first digits of the minor ticks that get a label
    some = FuncFormatter(lambda value, _: short(value) if f"{value:.0e}"[0] in labelled else "")
    axis.set_minor_formatter(NullFormatter() if high > 30 * low else some)


def width_of(text: str) -> float:
    """The width of some text, in units of a lower-case Latin letter."""
    return sum(
        1.75 if east_asian_width(letter) in "WF" else 1.15 if letter.isupper() else 1 for letter in text
    )


def slanted(names: list[str]) -> dict[str, Any]:
    """How to set names along the bottom of a plot, so that they do not run together."""
    crowded = len(names) * max(map(len, names)) > 36
    return {"rotation": 20, "ha": "right", "rotation_mode": "anchor", "fontsize": 8} if crowded else {}
