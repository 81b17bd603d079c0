"""The frames of a sweep's slider: a point's draws, and beside them what the method did to get them."""

from typing import Any, Literal

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from sampler_cli.arrays import Array
from sampler_cli.report.figures import chains, options, rendering, style
from sampler_cli.report.figures.direct import draw_envelope
from sampler_cli.report.figures.draws import draw_histogram
from sampler_cli.report.figures.sweep_points import PointView

_DPI = 100
# A frame keeps the axes of the one before unless an end would move further than these shares of the range.
_MOST_CUT = 0.03
_MOST_SPARE = 0.2
_TITLES = {"path": "One chain, burn-in in orange", "nothing": "No draws"}
_Mechanism = Literal["envelope", "traces", "histogram"] | None


def _mechanism(view: PointView) -> _Mechanism:
    if "envelope" in view.run.figures:
        return "envelope"
    if view.has_traces:
        return "traces"
    return "histogram" if view.picture == "scatter" else None


def _blank(view: PointView) -> Figure:
    """A figure with a plot for the draws, and those for the mechanism above one another beside it."""
    if not (mechanism := _mechanism(view)):
        return style.single(6, 3.1)[0]
    figure, cells = style.grid(1, 2, (3.7, 3.1), width_ratios=[3, 4])
    if mechanism == "traces" and len(view.traced) > 1:
        upper, _ = cells[0, 1].get_subplotspec().subgridspec(2, 1, hspace=0.12).subplots()
        upper.xaxis.set_visible(False)
        cells[0, 1].remove()
    return figure


def _paint(figure: Figure, view: PointView) -> None:
    draws, *beside = figure.axes
    view.draw(draws)
    draws.set_title(_TITLES.get(view.picture, "Draws"))
    match _mechanism(view):
        case "envelope":
            beside[0].set_title("Proposals under the envelope")
            draw_envelope(beside[0], view.run)
        case "histogram":
            draw_histogram(beside[0], view.run, view.run.reported[0])
        case "traces":
            for axes, element in zip(beside, view.traced, strict=True):
                chains.draw_trace(axes, view.chain, element)
            chains.label_burn_in(beside[0], view.chain)
            beside[0].set_title("Its trace" if view.picture == "path" else "One chain")
            beside[-1].set_xlabel("step")


def _contents(axes: Axes) -> list[Artist]:
    drawn = (*axes.images, *axes.patches, *axes.collections, *axes.lines, *axes.texts)
    return sorted(drawn, key=Artist.get_zorder)


def _can_keep(ranges: Array, kept: Array) -> bool:
    """Whether the ranges in `kept` can stand for `ranges`. The last axis of each holds the two ends."""
    beyond = (ranges - kept) * [-1, 1] / np.diff(kept)
    return bool(((beyond > -_MOST_SPARE) & (beyond < _MOST_CUT)).all())


class _Canvas:
    """A figure for points that are alike. It keeps its axes, which is quicker and steadies the slider."""

    def __init__(self, figure: Figure) -> None:
        self.figure = figure
        figure.set_dpi(_DPI)
        self.canvas: Any = FigureCanvasAgg(figure)
        self.background: Any = None
        self.ranges: Array = np.empty(0)
        self.labels: list[tuple[str, str]] = []

    def rendered(self, view: PointView) -> bytes:
        cells = self.figure.axes
        for axes in cells:
            for artist in _contents(axes):
                artist.remove()
            axes.relim()
            axes.set_autoscale_on(True)
        _paint(self.figure, view)
        contents = [artist for axes in cells for artist in _contents(axes)]
        ranges = np.array([(axes.get_xlim(), axes.get_ylim()) for axes in cells])
        labels = [(axes.get_xlabel(), axes.get_ylabel()) for axes in cells]
        if labels == self.labels and _can_keep(ranges, self.ranges):
            for axes, (across, up) in zip(cells, self.ranges, strict=True):
                axes.set(xlim=across, ylim=up)
            self.canvas.restore_region(self.background)
        else:
            for artist in contents:
                artist.set_visible(False)
            rendering.finish(self.figure)
            self.canvas.draw()
            self.background = self.canvas.copy_from_bbox(self.figure.bbox)
            self.ranges = ranges
            self.labels = labels
        for artist in contents:
            artist.set_visible(True)
            self.figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")
        return rendering.encoded_png(image, _DPI)


class Frames:
    """Renders each point's frame as a PNG."""

    def __init__(self) -> None:
        self._canvases: dict[str, _Canvas] = {}

    def rendered(self, view: PointView) -> bytes:
        with style.for_a_screen():
            return self._rendered(view)

    def _rendered(self, view: PointView) -> bytes:
        settings = options.current()
        is_styled = settings.style != "screen" or settings.title or settings.labels or settings.limits
        # Those options are applied to a figure only once, and the other pictures set ticks of their own.
        if is_styled or view.picture not in ("path", "scatter", "histogram"):
            _paint(figure := _blank(view), view)
            return rendering.rendered(figure, "png", _DPI)
        traced = [element.name for element in view.traced]
        kind = repr((view.picture, _mechanism(view), view.run.summary["variables"], traced))
        if kind not in self._canvases:
            self._canvases[kind] = _Canvas(_blank(view))
        return self._canvases[kind].rendered(view)
