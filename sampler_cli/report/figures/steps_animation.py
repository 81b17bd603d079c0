"""Single steps as a GIF: each proposal in the plot, and beside it α, u and the verdict."""

import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgb
from PIL import Image

from sampler_cli.errors import shortened
from sampler_cli.methods.steps import state_name
from sampler_cli.report.figures import options, rendering, style
from sampler_cli.report.figures.steps_scene import Marks, Scene, draw_scene, is_chain
from sampler_cli.store.reading import StoredRun

_MOST_STEPS = 100  # about two minutes
_SLOW_STEPS = 10  # these show the proposal and α first, so that a class can guess the verdict
# In milliseconds.
_SLOW_FRAME = 1600
_FRAME = 1100
_LAST_FRAME = 4000
_MOST_DPI = 96  # a slide is then 1,280 pixels wide; the time and the size grow with the pixels
_SHADES = 10  # of each colour, for smooth edges
_LONGEST_NAME = 10  # of a variable or a state, in the panel
_GAUGE = 0.36  # its height in the panel


def animated(run: StoredRun) -> bytes:
    with style.for_a_screen():
        frames, durations = zip(*_frames(run), strict=True)
    buffer = io.BytesIO()
    durations = (*durations[:-1], _LAST_FRAME)
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return buffer.getvalue()


def _frames(run: StoredRun) -> Iterator[tuple[Image.Image, int]]:
    """Yield each frame and its duration. The background is drawn once, and only what moves is drawn again."""
    figure, cells = style.grid(1, 2, (3.9, 4.2), style.Margins(across=0.35), width_ratios=[5, 3])
    plot, side = cells[0]
    scene = draw_scene(plot, run)
    marks = Marks(plot, scene)
    style.legend_above(figure, plot)
    proposal = _Proposal(plot, scene)
    panel = _Panel(side, run)
    moving = [*marks.artists, *proposal.artists, *panel.artists]
    dpi = min(options.current().dpi, _MOST_DPI)
    # A title makes the page larger than the figure.
    page = rendering.finish(figure) or figure.bbox_inches
    corner = round(-page.x0 * dpi), round((page.y1 - figure.get_figheight()) * dpi)
    background = rendering.pixels(figure, dpi)
    figure.set_dpi(dpi)
    canvas: Any = FigureCanvasAgg(figure)
    renderer = canvas.get_renderer()
    palette = _palette()
    for step in range(min(len(scene.accepted), _MOST_STEPS)):
        is_slow = step < _SLOW_STEPS
        for is_decided in (False, True) if is_slow else (True,):
            marks.show(step + is_decided)
            proposal.show(step, is_decided)
            panel.show(step, is_decided)
            renderer.clear()
            for artist in moving:
                artist.draw(renderer)
            layer = Image.fromarray(np.asarray(renderer.buffer_rgba()))
            frame = background.copy()
            frame.paste(layer, corner, layer)
            yield (
                frame.quantize(palette=palette, dither=Image.Dither.NONE),
                _SLOW_FRAME if is_slow else _FRAME,
            )


def _palette() -> Image.Image:
    """One palette for all frames, so that each need store only the pixels that changed."""
    inks = np.array([to_rgb(ink) for ink in (style.EXACT, style.DRAWS, style.ACCENT, style.BAD)])
    shades = 1 - np.linspace(0, 1, _SHADES + 1)[1:, None, None] * (1 - inks)
    palette = Image.new("P", (1, 1))
    palette.putpalette([255, 255, 255, *np.round(255 * shades).astype(int).ravel().tolist()])
    return palette


class _Proposal:
    """The step in hand, drawn over those before it."""

    def __init__(self, axes: Axes, scene: Scene) -> None:
        self._scene = scene
        (self._line,) = axes.plot([], [], linewidth=1.6)
        (self._origin,) = axes.plot([], [], "o", color=style.EXACT, markersize=7)
        (self._mark,) = axes.plot([], [], markersize=10, markeredgewidth=2)
        (self._guides,) = axes.plot([], [], ".:", color=style.EXACT, linewidth=0.8, markersize=7)
        self.artists = [self._guides, self._line, self._origin, self._mark]

    def show(self, step: int, is_decided: bool) -> None:
        scene = self._scene
        colour, marker = (style.DRAWS, "o") if scene.accepted[step] else (style.BAD, "x")
        if not is_decided:
            colour, marker = style.EXACT, "o"
        x, y = np.column_stack([scene.origins[:, step], scene.tips[:, step]])
        self._line.set_data(x, y)
        self._line.set_color(colour)
        if scene.path is not None:
            self._origin.set_data(scene.origins[:, [step]])
        if scene.curve is not None:  # up to the curve, where the two densities can be compared
            along, curve = scene.curve
            heights = np.interp(x, along, curve, curve.max(), curve.max())
            self._guides.set_data(np.repeat(x, 3), np.column_stack([y, heights, [np.nan] * 2]).ravel())
        self._mark.set_data((scene.marks if is_decided else scene.tips)[:, [step]])
        self._mark.set(color=colour, marker=marker, markerfacecolor=colour if is_decided else "white")


class _Panel:
    """A step in words and numbers, with u on a gauge from 0 to 1 that changes colour at α."""

    def __init__(self, axes: Axes, run: StoredRun) -> None:
        self._run = run
        axes.set(xlim=(0, 1), ylim=(0, 1))
        axes.set_axis_off()
        axes.text(0, 0.84, "current → proposed" if is_chain(run) else "proposed", fontstyle="italic")
        for end in (0, 1):
            axes.text(end, _GAUGE - 0.09, str(end), ha="center")
        bar: dict[str, Any] = {"linewidth": 11, "solid_capstyle": "butt"}
        axes.plot([0, 1], [_GAUGE, _GAUGE], color=style.ACCENT, **bar)
        (self._below_alpha,) = axes.plot([], [], color=style.DRAWS, **bar)
        (self._needle,) = axes.plot([], [], "v", color=style.EXACT, markersize=10, clip_on=False)
        self._heading = axes.text(0, 0.94, "", fontsize="x-large")
        self._points = axes.text(0, 0.81, "", va="top", linespacing=1.4)
        self._alpha = axes.text(0, 0.57, "", fontsize="x-large", color=style.DRAWS)
        self._u = axes.text(0, 0.47, "", fontsize="x-large")
        self._verdict = axes.text(0, 0.12, "", fontsize="x-large", fontweight="bold")
        texts = self._heading, self._points, self._alpha, self._u, self._verdict
        self.artists: list[Artist] = [self._below_alpha, self._needle, *texts]

    def show(self, step: int, is_decided: bool) -> None:
        run = self._run
        number, alpha, u, accepted = (
            run.extras[f"steps/{key}"][step] for key in ("step", "alpha", "u", "accepted")
        )
        in_burn_in = number <= run.summary["params"].get("burn_in", 0)
        self._heading.set_text(f"Step {number}{', burn-in' if in_burn_in else ''}")
        rows = range(len(run.extras["steps/proposed"]))
        self._points.set_text("\n".join(self._move(row, step) for row in rows))
        digits = next((count for count in range(3, 12) if f"{alpha:.{count}g}" != f"{u:.{count}g}"), 12)
        self._alpha.set_text(f"α = {alpha:.{digits}g}")
        self._below_alpha.set_data([0, alpha], [_GAUGE, _GAUGE])
        self._u.set_text(f"u = {u:.{digits}g}" if is_decided else "u = ?")
        self._needle.set(data=([u], [_GAUGE + 0.035]), visible=is_decided)
        verdict, colour = ("u < α: accept", style.DRAWS) if accepted else ("u ≥ α: reject", style.BAD)
        self._verdict.set(text=verdict, color=colour, visible=is_decided)

    def _move(self, row: int, step: int) -> str:
        points = ("current", "proposed") if is_chain(self._run) else ("proposed",)
        values = (self._value(row, self._run.extras[f"steps/{point}"][row, step]) for point in points)
        name = self._run.elements[row].name
        shown = label if len(label := style.label(name)) <= _LONGEST_NAME else shortened(name, _LONGEST_NAME)
        return f"{shown}: {' → '.join(values)}"

    def _value(self, row: int, value: float) -> str:
        element = self._run.elements[row]
        if element.discrete:
            return shortened(state_name(value, element.labels) or "no state", _LONGEST_NAME)
        # Enough digits to tell the proposals apart, however far from 0 they lie.
        spread = np.ptp(self._run.extras["steps/proposed"][row])
        extra = math.floor(math.log10(abs(value) / spread)) if 0 < spread < abs(value) < math.inf else 0
        return f"{value:.{3 + extra}g}"
