"""Measures a figure's text and makes room for it, for the styles and words that no painter could foresee."""

import textwrap
from itertools import pairwise
from unicodedata import east_asian_width

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator
from matplotlib.transforms import Bbox

from sampler_cli.report.figures import options

_PADDING = 0.08  # inches on the screen: around the page, and by which a label may be longer than its plot
_EDGE_3D = 0.6  # of the width of a three-dimensional plot
_SMALLEST_SHRINKAGE = 0.7  # of a word that cannot be wrapped


def fitted(figure: Figure, title: str | None) -> Bbox:
    """Lay the figure out, with the title above it. Returns a page, in inches, that holds all its text."""
    FigureCanvasAgg(figure)
    padding = _PADDING * options.look().text
    plots = [axes for axes in figure.axes if axes.axison and axes.name != "3d"]
    _spread(figure, plots)
    for axes in plots:
        width, height = np.add(axes.bbox.size, padding * figure.dpi)
        for text, room in ((axes.title, width), (axes.xaxis.label, width), (axes.yaxis.label, height)):
            _wrap(text, room)
        _separate_ticks(axes)
    for axes_3d in (axes for axes in figure.axes if axes.name == "3d"):
        for text in (axes_3d.xaxis.label, axes_3d.yaxis.label):
            _wrap(text, _EDGE_3D * axes_3d.bbox.width)
    _spread(figure, plots)
    page = Bbox.union([figure.bbox_inches, figure.get_tightbbox().padded(padding / 2)])
    if not title:
        return page
    middle = (page.x0 + page.x1) / 2
    foot = page.y1 + padding / 2
    heading = figure.text(middle, foot, title, transform=figure.dpi_scale_trans, ha="center", va="bottom")
    heading.set(fontsize="large", fontweight="bold")
    _wrap(heading, (page.width - 2 * padding) * figure.dpi)
    return Bbox.union([page, Bbox(heading.get_window_extent().get_points() / figure.dpi).padded(padding)])


def _spread(figure: Figure, plots: list[Axes]) -> None:
    """Give the plots all the room that their text leaves, unless the painter placed some by hand."""
    if plots == figure.axes and all(axes.get_subplotspec() for axes in plots):
        feet = [legend.get_window_extent().y0 / figure.bbox.height for legend in figure.legends]
        figure.tight_layout(pad=0.7, rect=(0, 0, 1, min([1, *(foot for foot in feet if foot > 0.5)])))
        figure.set_layout_engine(None)


def _wrap(text: Text, room: float) -> None:
    """Break a text into lines of at most `room` pixels. A word that is longer is set smaller."""

    def length() -> float:
        box = text.get_window_extent()
        return box.height if text.get_rotation() == 90 else box.width

    lines = text.get_text().split("\n")
    if length() <= room:
        return
    letters = max(1, int(0.95 * max(map(len, lines)) * room / length()))
    breaks_anywhere = any(east_asian_width(letter) == "W" for letter in text.get_text())  # as Chinese does
    text.set_text("\n".join(textwrap.fill(line, letters, break_long_words=breaks_anywhere) for line in lines))
    text.set_fontsize(float(text.get_fontsize()) * float(np.clip(room / length(), _SMALLEST_SHRINKAGE, 1)))


def _separate_ticks(axes: Axes) -> None:
    """Where the labels along the bottom run together, turn names upright and leave out numbers."""
    axis = axes.xaxis
    if _are_crowded(axis.get_ticklabels(which="both")) and len(axis.get_majorticklabels()) > 1:
        axis.set_tick_params(which="minor", labelbottom=False)
    if isinstance(locator := axis.get_major_locator(), MaxNLocator) and _are_crowded(axis.get_ticklabels()):
        locator.set_params(nbins=2)  # so that those left are still round
    if not _are_crowded(labels := axis.get_majorticklabels()):
        return
    if isinstance(locator, FixedLocator):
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
