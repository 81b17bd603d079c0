"""Applies the options to a painted figure, and encodes it as a file."""

import io
import textwrap
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection, PathCollection
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.ticker import AutoLocator, FixedLocator, LogLocator, MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation
from PIL import Image

from sampler_cli.report.figures import options
from sampler_cli.report.figures.ticks import FewTicks

_MOST_INTERVALS = 8  # between the ticks of an axis
_OVERHANG = 0.1  # inches by which a title or a label may be longer than its plot
_BELOW_TICKS = 0.3  # inches from the axis to its label, on the screen
_PADDING = 0.08  # inches
_SMALLEST_SHRINKAGE = 0.7  # of a word that cannot be wrapped
_WHITE = 252  # the palette averages the background with the palest edges, and this undoes that
_PAGES: WeakKeyDictionary[Figure, Bbox | None] = WeakKeyDictionary()


def rendered(figure: Figure, file_format: str, dpi: int) -> bytes:
    if file_format == "png":
        is_shaded = any(axes.images or any(map(_is_shaded, axes.collections)) for axes in figure.axes)
        return encoded_png(pixels(figure, dpi), dpi, is_shaded)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=file_format, dpi=dpi, bbox_inches=finish(figure))
    return buffer.getvalue()


def encoded_png(image: Image.Image, dpi: int = 100, is_shaded: bool = False) -> bytes:
    """A palette makes a PNG a third as large and is faster to encode, but it would band a colour map."""
    if not is_shaded:
        image = image.quantize(method=Image.Quantize.FASTOCTREE)
        image.putpalette([255 if level > _WHITE else level for level in image.getpalette() or ()])
    buffer = io.BytesIO()
    image.save(buffer, "png", compress_level=4, dpi=(dpi, dpi))
    return buffer.getvalue()


def pixels(figure: Figure, dpi: int) -> Image.Image:
    page = finish(figure)
    canvas = FigureCanvasAgg(figure)
    figure.savefig(io.BytesIO(), format="rgba", dpi=dpi, bbox_inches=page)
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _is_shaded(collection: Collection) -> bool:
    return collection.get_array() is not None and not isinstance(collection, ContourSet)


def finish(figure: Figure, titled: bool = True) -> Bbox | None:
    """Apply the limits, and once the style and the title. Returns the page in inches, if it has changed."""
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        _set_limits(axis)
        if type(axis.get_major_locator()) is AutoLocator:
            axis.set_major_locator(FewTicks(int(np.clip(axis.get_tick_space(), 3, _MOST_INTERVALS))))
    if figure not in _PAGES:
        settings = options.current()
        # The painters' fixed margins suit their own text, and measuring takes as long as drawing.
        is_plain = settings.style == "screen" and not settings.title and not settings.labels
        if is_plain:
            for axes in figure.axes:
                _pin_labels(axes)
        _PAGES[figure] = None if is_plain else _fitted(figure, settings.title if titled else None)
    return _PAGES[figure]


def _set_limits(axis: Axis) -> None:
    if isinstance(text := axis.get_label_text(), options.Label) and text.limits:
        axis.axes.set(**{"xlim" if axis is axis.axes.xaxis else "ylim": text.limits})


def _pin_labels(axes: Axes) -> None:
    """Place the axis labels whose place is known without measuring every tick: below numbers, or empty."""
    if axes.name == "3d":
        return
    if not axes.get_ylabel():
        axes.yaxis.set_label_coords(0, 0.5)
    if not axes.get_xlabel() or isinstance(axes.xaxis.get_major_locator(), MaxNLocator | LogLocator):
        below = axes.transAxes + ScaledTranslation(0, -_BELOW_TICKS, axes.figure.dpi_scale_trans)
        axes.xaxis.set_label_coords(0.5, 0, below)


def _fitted(figure: Figure, title: str | None) -> Bbox:
    FigureCanvasAgg(figure)
    look = options.look()
    _scale_strokes(figure, look.strokes)
    plots = [axes for axes in figure.axes if axes.axison and axes.name != "3d"]
    for axis in (axis for axes in figure.axes if axes.name == "3d" for axis in (axes.xaxis, axes.yaxis)):
        axis.set_major_locator(FewTicks(3))
    for axes in plots:
        width, height = axes.bbox.size + _OVERHANG * look.text * figure.dpi
        for text, room in ((axes.title, width), (axes.xaxis.label, width), (axes.yaxis.label, height)):
            _wrap(text, room)
        _separate_ticks(axes)
    if plots == figure.axes and all(axes.get_subplotspec() for axes in plots):
        legends = [legend.get_window_extent().y0 / figure.bbox.height for legend in figure.legends]
        figure.tight_layout(pad=0.7, rect=(0, 0, 1, min([1, *(foot for foot in legends if foot > 0.5)])))
        figure.set_layout_engine(None)
        for axes in plots:
            _separate_ticks(axes)
    page = Bbox.union([figure.bbox_inches, figure.get_tightbbox().padded(_PADDING * look.text / 2)])
    if not title:
        return page
    padding = _PADDING * look.text
    heading = figure.text(
        (page.x0 + page.x1) / 2,
        page.y1,
        title,
        transform=figure.dpi_scale_trans,
        ha="center",
        va="bottom",
        fontsize="large",
        fontweight="bold",
    )
    _wrap(heading, (page.width - 2 * padding) * figure.dpi)
    return Bbox.union([page, Bbox(heading.get_window_extent().get_points() / figure.dpi).padded(padding)])


def _scale_strokes(figure: Figure, factor: float) -> None:
    drawn = [each for axes in figure.axes for each in (*axes.lines, *axes.collections, *axes.patches)]
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        drawn += legend.findobj(Line2D)
    for artist in drawn:
        if isinstance(artist, Line2D | Patch | Collection):
            artist.set(linewidth=np.multiply(artist.get_linewidth(), factor))
        if isinstance(artist, Line2D):
            artist.set_markersize(artist.get_markersize() * factor)
            artist.set_markeredgewidth(artist.get_markeredgewidth() * factor)
        if isinstance(artist, PathCollection):
            artist.set_sizes(artist.get_sizes() * factor**2)


def _wrap(text: Text, room: float) -> None:
    """Break a text into lines of at most `room` pixels. A word that is longer is set smaller."""

    def length() -> float:
        box = text.get_window_extent()
        return box.height if text.get_rotation() == 90 else box.width

    lines = text.get_text().split("\n")
    if length() <= room:
        return
    letters = max(1, int(0.95 * max(map(len, lines)) * room / length()))
    has_spaces = not any(letter >= "⺀" for letter in text.get_text())  # Chinese breaks anywhere
    text.set_text("\n".join(textwrap.fill(line, letters, break_long_words=not has_spaces) for line in lines))
    text.set_fontsize(float(text.get_fontsize()) * float(np.clip(room / length(), _SMALLEST_SHRINKAGE, 1)))


def _separate_ticks(axes: Axes) -> None:
    """Where the labels along the bottom run together, turn names upright and leave out numbers."""
    axis = axes.xaxis
    if _are_crowded(axis.get_ticklabels(which="both")) and len(axis.get_majorticklabels()) > 1:
        axis.set_tick_params(which="minor", labelbottom=False)
    if not _are_crowded(labels := axis.get_majorticklabels()):
        return
    if isinstance(axis.get_major_locator(), FixedLocator):
        for text in labels:
            text.set(rotation=90, ha="center", va="top", rotation_mode="default")
    else:
        low, high = sorted(axis.get_view_interval())
        ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
        axis.set_ticks(ticks[:: max(2, len(ticks) // 2)])


def _are_crowded(labels: list[Text]) -> bool:
    level = [text for text in labels if text.get_text() and text.get_rotation() < 45]
    boxes = sorted((text.get_window_extent() for text in level), key=lambda box: box.x0)
    return any(right.x0 - left.x1 < 0.2 * left.height for left, right in pairwise(boxes))
