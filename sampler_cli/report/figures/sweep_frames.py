"""The frames of a sweep's slider: a point's draws, and beside them what the method did to get them."""

from typing import Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sampler_cli.report.figures import chains, options, style
from sampler_cli.report.figures.direct import draw_envelope
from sampler_cli.report.figures.draws import draw_histogram
from sampler_cli.report.figures.sweep_points import PointView

_DPI = 100
_Mechanism = Literal["envelope", "traces", "histogram"] | None


def _mechanism(view: PointView) -> _Mechanism:
    if "envelope" in view.run.figures:
        return "envelope"
    if view.has_traces:
        return "traces"
    return "histogram" if view.picture == "scatter" else None


def _blank(beside: int) -> Figure:
    """A figure with a plot for the draws, and this many above one another beside it."""
    if not beside:
        return style.single(6, 3.1)[0]
    figure, cells = style.grid(1, 2, (3.7, 3.1), width_ratios=[3, 4])
    if beside > 1:
        cells[0, 1].get_subplotspec().subgridspec(beside, 1, hspace=0.12).subplots(sharex=True)
        cells[0, 1].remove()
        for axes in figure.axes[1:-1]:
            axes.xaxis.set_visible(False)
    return figure


class Frames:
    """Renders frames. Axes take longer to make than to draw, so points that are alike use the same ones."""

    def __init__(self) -> None:
        self._figures: dict[str, Figure] = {}

    def rendered(self, view: PointView) -> bytes:
        mechanism = _mechanism(view)
        traced = view.traced if mechanism == "traces" else []
        kind = repr((view.picture, mechanism, view.run.summary["variables"], [each.name for each in traced]))
        settings = options.current()
        # These options are applied to a figure only the first time that it is rendered.
        is_styled = settings.style != "screen" or settings.title or settings.labels or settings.limits
        if is_styled or kind not in self._figures:
            self._figures[kind] = _blank(len(traced) or int(mechanism is not None))
        figure = self._figures[kind]
        for axes in figure.axes:
            _empty(axes)
        draws, *beside = figure.axes
        view.draw(draws)
        draws.set_title(
            {"path": "One chain, burn-in in orange", "nothing": "No draws"}.get(view.picture, "Draws")
        )
        if mechanism == "envelope":
            beside[0].set_title("Proposals under the envelope")
            draw_envelope(beside[0], view.run)
        elif mechanism == "histogram":
            draw_histogram(beside[0], view.run, view.run.reported[0])
        elif mechanism == "traces":
            for axes, element in zip(beside, traced, strict=True):
                chains.draw_trace(axes, view.chain, element)
            chains.label_burn_in(beside[0], view.chain)
            beside[0].set_title("Its trace" if view.picture == "path" else "One chain")
            beside[-1].set_xlabel("step")
        return style.rendered(figure, "png", _DPI)


def _empty(axes: Axes) -> None:
    """Remove what was drawn. `Axes.clear` would make the ticks again too, which is the slow part."""
    for artist in (*axes.lines, *axes.patches, *axes.collections, *axes.images, *axes.texts):
        artist.remove()
    axes.containers.clear()
    axes.relim()
    axes.set_autoscale_on(True)
