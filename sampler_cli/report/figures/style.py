"""The look that all figures share."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from itertools import accumulate
from typing import Any, Literal, NamedTuple
from unicodedata import east_asian_width

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from sampler_cli.arrays import Array
from sampler_cli.config.figures import Figures
from sampler_cli.report.figures import options
from sampler_cli.report.figures.options import label as label
from sampler_cli.report.figures.rendering import rendered as rendered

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
    "text.hinting": "none",  # quicker, and text is as wide at any resolution as when it was measured
    "axes.formatter.use_mathtext": False,
    "pdf.fonttype": 42,  # text stays text, in a kind of font that journals accept
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titley": 1.0,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
}
# In points, on the screen. They grow and shrink with a style's text.
_SIZES = {
    "font.size": 10,
    "axes.titlesize": 10.5,
    "legend.fontsize": 9,
    "axes.titlepad": 6,
    "axes.labelpad": 4,
    "axes.linewidth": 0.8,
    **{
        f"{axis}tick.{kind}.{part}": size
        for axis in "xy"
        for kind in ("major", "minor")
        for part, size in (("size", 3.5), ("pad", 3.5), ("width", 0.8))
    },
}
# In units of the font's size: the width of a letter, and of a legend's symbol with its gaps.
_LETTER = 0.58
_LEGEND_KEY = 3.3
_MOST_LEGEND_COLUMNS = 6
# In points. Matplotlib keeps part of a three-dimensional label's distance fixed, whatever the text's size.
_LABEL_PAD_3D = 18
_OWN_PAD_3D = 14
_SMALLEST_PLOT = 0.55  # inches on the screen; a figure outgrows its page rather than go below this


class Drawing(NamedTuple):
    name: str
    figure: Figure
    caption: str
    animation: bytes | None = None  # a GIF, which is saved beside the figure and shown after it


@contextmanager
def applied(settings: Figures | None = None) -> Iterator[None]:
    """Put these options in force, with the fonts and Matplotlib settings that go with them."""
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)  # it remarks on every substitute
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in CJK_FONTS if name in installed)]
    if settings and settings.format == "svg":
        fonts.append("sans-serif")  # for a viewer that has none of the others
    with options.in_force(settings or Figures()), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # cramped layouts, and each missing glyph
        sizes = {key: size * options.look().text for key, size in _SIZES.items()}
        own: dict[Any, Any] = sizes | {"font.family": fonts}
        with matplotlib.rc_context(_SETTINGS | own):
            yield


def for_a_screen() -> AbstractContextManager[None]:
    """Draw something that is never printed: in the screen's style in place of the paper's."""
    settings = options.current()
    return (
        applied(settings.model_copy(update={"style": "screen"}))
        if settings.style == "paper"
        else nullcontext()
    )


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
    margins = Margins(*(inches * options.look().text for inches in margins))
    around = (
        margins.left + margins.right + (columns - 1) * margins.across,
        margins.top + margins.bottom + (rows - 1) * margins.down,
    )
    size = _on_the_page(size, around, (columns, rows))
    width = around[0] + columns * size[0]
    height = around[1] + rows * size[1]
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


def _on_the_page(
    size: tuple[float, float], around: tuple[float, float], counts: tuple[int, int]
) -> tuple[float, float]:
    """A plot's size in the current style. A square plot stays square, and a wide one does not turn tall."""
    look = options.look()
    width, height = (
        max(min(side * factor, (page - taken) / count), min(side, _SMALLEST_PLOT) * look.text)
        for side, factor, page, taken, count in zip(size, look.plots, look.page, around, counts, strict=True)
    )
    if size[0] == size[1]:
        return min(width, height), min(width, height)
    return width, min(height, width * max(1, size[1] / size[0]))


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
    if options.current().style == "paper":
        columns = 1 if count <= 3 and columns < 4 else 2
    rows = math.ceil(count / columns)
    size = size if count > 1 else (max(size[0], 5.8), 3.3)
    figure, table = grid(rows, math.ceil(count / rows), size, margins, **sharing)
    cells = list(table.ravel())
    for spare in cells[count:]:
        spare.remove()
    return figure, cells[:count]


def flat_and_3d(**view: Any) -> tuple[Figure, Axes, Any]:
    """A figure with a square plot and a three-dimensional one."""
    figure, (flat, spare) = panels(2, size=(3.9, 3.9), margins=Margins(right=0.65, across=0.45, down=0.75))
    place = spare.get_position().expanded(1.06, 1.06)  # its corners are empty
    axes_3d: Any = figure.add_axes(place.bounds, projection="3d", **view)
    spare.remove()
    axes_3d.set_facecolor("none")
    for axis in (axes_3d.xaxis, axes_3d.yaxis, axes_3d.zaxis):
        axis.labelpad = _LABEL_PAD_3D * options.look().text - _OWN_PAD_3D
    return figure, flat, axes_3d


def legend_above(figure: Figure, axes: Axes) -> None:
    """Put the legend above the plots, where it hides nothing."""
    handles, labels = axes.get_legend_handles_labels()
    if not handles:
        return
    em = _SIZES["legend.fontsize"] * options.look().text / 72
    widths = sorted((em * (_LETTER * width_of(text) + _LEGEND_KEY) for text in labels), reverse=True)
    totals = accumulate(widths[:_MOST_LEGEND_COLUMNS])
    columns = max(1, sum(total <= figure.get_figwidth() for total in totals))
    # The screen's margins leave room for two rows. Other styles add room above the figure.
    extra = (math.ceil(len(labels) / columns) - 1) * 1.5 * em if options.current().style != "screen" else 0
    legend = figure.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 1 + extra / figure.get_figheight()),
        ncols=columns,
        handlelength=1.6,
        handletextpad=0.5,
        columnspacing=1.4,
    )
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
    # The narrower the range, the more ticks it needs between the powers of ten to be read at all.
    between = (2, 3, 4, 6, 8) if high < 4 * low else (2, 5) if high < 30 * low else (3,)
    axis.set_minor_locator(LogLocator(subs=between) if high < 100 * low else NullLocator())
    axis.set_minor_formatter(short_ticks())


def width_of(text: str) -> float:
    """The width of some text, in units of a lower-case Latin letter."""
    return sum(
        1.75 if east_asian_width(letter) in "WF" else 1.15 if letter.isupper() else 1 for letter in text
    )


def slanted(names: list[str]) -> dict[str, Any]:
    """How to set names along the bottom of a plot, so that they do not run together."""
    crowded = len(names) * max(map(len, names)) > 36
    return {"rotation": 20, "ha": "right", "rotation_mode": "anchor", "fontsize": "small"} if crowded else {}
