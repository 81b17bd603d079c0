"""Applies the options to a painted figure, and encodes it as a file."""

import io
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection, PathCollection
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import AutoLocator, LogLocator, MaxNLocator
from matplotlib.transforms import Bbox, ScaledTranslation
from PIL import Image

from sampler_cli.report.figures import options
from sampler_cli.report.figures.fitting import fitted
from sampler_cli.report.figures.ticks import FewTicks

_MOST_INTERVALS = 6  # between the ticks of an axis
_MOST_INTERVALS_3D = 4  # in three dimensions, where axes are foreshortened
_BELOW_TICKS = 0.3  # inches from the axis to its label, on the screen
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
    canvas: Any = FigureCanvasAgg(figure)
    figure.savefig(io.BytesIO(), format="rgba", dpi=dpi, bbox_inches=page)
    return Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")


def _is_shaded(collection: Collection) -> bool:
    return collection.get_array() is not None and not isinstance(collection, ContourSet)


def finish(figure: Figure) -> Bbox | None:
    """Apply the limits, and once the style and the title. Returns the page in inches, if it has changed."""
    for axes in figure.axes:
        most = _MOST_INTERVALS_3D if axes.name == "3d" else _MOST_INTERVALS
        for axis in (axes.xaxis, axes.yaxis):
            _set_limits(axis)
            if type(axis.get_major_locator()) is AutoLocator:
                axis.set_major_locator(FewTicks(int(np.clip(axis.get_tick_space(), 3, most))))
    if figure not in _PAGES:
        settings = options.current()
        # The painters' fixed margins suit their own text, and measuring takes as long as drawing.
        if settings.style == "screen" and not settings.title and not settings.labels:
            _pin_labels(figure)
            _PAGES[figure] = None
        else:
            _scale_strokes(figure, options.look().strokes)
            _PAGES[figure] = fitted(figure, settings.title)
    return _PAGES[figure]


def _set_limits(axis: Axis) -> None:
    if isinstance(text := axis.get_label_text(), options.Label) and text.limits:
        axis.axes.set(**{"xlim" if axis is axis.axes.xaxis else "ylim": text.limits})


def _pin_labels(figure: Figure) -> None:
    """Place the axis labels whose place is known without measuring every tick: below numbers, or empty."""
    for axes in (axes for axes in figure.axes if axes.name != "3d"):
        if not axes.get_ylabel():
            axes.yaxis.set_label_coords(0, 0.5)
        if not axes.get_xlabel() or isinstance(axes.xaxis.get_major_locator(), MaxNLocator | LogLocator):
            below = axes.transAxes + ScaledTranslation(0, -_BELOW_TICKS, figure.dpi_scale_trans)
            axes.xaxis.set_label_coords(0.5, 0, below)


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
