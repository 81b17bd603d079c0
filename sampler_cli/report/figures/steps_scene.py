"""Where single steps lie in a plot of the target. The `steps` figure and its animation both draw this."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sampler_cli.arrays import Array
from sampler_cli.display.ranges import widened
from sampler_cli.errors import shortened
from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.direct import draw_envelope_curves
from sampler_cli.report.figures.draws import view
from sampler_cli.report.figures.target import draw_contours, highest_shown
from sampler_cli.store.reading import Element, StoredRun

_STEPS_ON_A_LINE = 50  # each takes a row of the plot, and more would run together
_DENSITY_HEIGHT = 0.4  # of the curve above those rows, as a share of their height
_MOST_STATES_NAMED = 12


class Scene(NamedTuple):
    """Points in the plot's coordinates, shaped (2, steps). A proposal is a line from `origins` to `tips`."""

    origins: Array
    tips: Array
    marks: Array  # where each verdict is marked
    accepted: Array
    path: Array | None = None  # of a chain: its start, and its point after each step
    curve: Array | None = None  # the target's density, where it is drawn above the steps


def is_chain(run: StoredRun) -> bool:
    return len(run.extras["steps/current"]) > 0


def draw_scene(axes: Axes, run: StoredRun) -> Scene:
    """Draw the target and set up the axes, but draw no step."""
    if len(run.elements) > 1:
        return _in_the_plane(axes, run)
    return _along_a_line(axes, run) if is_chain(run) else _under_the_envelope(axes, run)


def _path(run: StoredRun) -> Array:
    current, proposed, accepted = (run.extras[f"steps/{key}"] for key in ("current", "proposed", "accepted"))
    return np.hstack([current[:, :1], np.where(accepted, proposed, current)])


def _in_the_plane(axes: Axes, run: StoredRun) -> Scene:
    proposed, accepted = run.extras["steps/proposed"], run.extras["steps/accepted"]
    path = _path(run) if is_chain(run) else None
    draw_contours(axes, run)
    for row, which in enumerate("xy"):
        visited = proposed[row, accepted] if path is None else path[row]
        axes.set(**{f"{which}lim": _range(run, run.elements[row], visited, proposed[row])})
        _name_states(axes, which, run.elements[row])
    return Scene(proposed if path is None else path[:, :-1], proposed, proposed, accepted, path)


def _along_a_line(axes: Axes, run: StoredRun) -> Scene:
    """A chain in one variable: the steps run down the plot, under the target's density."""
    element = run.elements[0]
    numbers, accepted = (run.extras[f"steps/{key}"][:_STEPS_ON_A_LINE] for key in ("step", "accepted"))
    proposed = np.stack([run.extras["steps/proposed"][0, :_STEPS_ON_A_LINE], numbers])
    path = np.stack([_path(run)[0, : len(numbers) + 1], np.append(0, numbers)])
    last = int(numbers[-1])
    top = baseline = -0.04 * last
    curve = None
    if "marginal/0" in run.extras:
        x, density, _ = run.extras["marginal/0"]
        highest = (density.max() if element.discrete else highest_shown(x, density)) or 1
        heights = baseline - _DENSITY_HEIGHT * last * density / highest
        curve = np.stack([x, heights])
        top -= 1.05 * _DENSITY_HEIGHT * last
        if element.discrete:
            axes.vlines(x, baseline, heights, color=style.EXACT, linewidth=2, label="target")
        else:
            axes.plot(x, heights, color=style.EXACT, linewidth=1.3, label="target")
        axes.axhline(baseline, color=style.MUTED, linewidth=0.6)
    ticks = np.asarray(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True).tick_values(0, last))
    axes.set(xlabel=style.label(element.name), ylabel="step", yticks=ticks[ticks <= last])
    axes.set(xlim=_range(run, element, path[0], proposed[0]), ylim=(1.03 * last, top))
    _name_states(axes, "x", element)
    return Scene(path[:, :-1], proposed, proposed, accepted, path, curve)


def _under_the_envelope(axes: Axes, run: StoredRun) -> Scene:
    """Rejection in one variable: a proposal is an upright line to M q(x), marked at u times its height."""
    x, u = run.extras["steps/proposed"][0], run.extras["steps/u"]
    heights = np.exp(run.extras["proposals/log_height"][: len(u)] - draw_envelope_curves(axes, run))
    origins, tips, marks = (np.stack([x, y]) for y in (np.zeros(len(u)), heights / u, heights))
    axes.set_xlim(options.limits(run.elements[0].name))
    _name_states(axes, "x", run.elements[0])
    return Scene(origins, tips, marks, run.extras["steps/accepted"])


def _range(run: StoredRun, element: Element, visited: Array, proposed: Array) -> tuple[float, float]:
    """The target and the accepted points, with as many proposals as leave the target large enough to see."""
    if limits := options.limits(element.name):
        return limits
    needed = np.append(visited, view(run, element) if element.values.size else proposed)
    low, high = widened((needed.min(), needed.max()), np.append(visited, proposed))
    return (low, high) if low < high else (low - 0.5, high + 0.5)


def _name_states(axes: Axes, which: str, element: Element) -> None:
    axis = axes.xaxis if which == "x" else axes.yaxis
    if element.labels and len(element.labels) <= _MOST_STATES_NAMED:
        names = [shortened(name, 32) for name in element.labels]
        axis.set_ticks(range(len(names)), names, **style.slanted(names) if which == "x" else {})
    elif element.discrete:
        axis.set_major_locator(MaxNLocator("auto", integer=True))


class Marks:
    """The lines and markers of the steps so far."""

    def __init__(self, axes: Axes, scene: Scene) -> None:
        self._scene = scene
        (self._tries,) = axes.plot([], [], color=style.ACCENT, linewidth=0.5, alpha=0.35)
        (self._rejected,) = axes.plot([], [], "x", color=style.ACCENT, markersize=4, label="rejected")
        (self._path,) = axes.plot([], [], color=style.DRAWS, linewidth=1.3, zorder=4)
        (self._accepted,) = axes.plot(
            [], [], "o", color=style.DRAWS, markersize=4, zorder=4, label="accepted"
        )
        self.artists = [self._tries, self._rejected, self._path, self._accepted]
        if scene.path is not None:
            start = scene.path[:, 0]
            self.artists += axes.plot(*start, "*", color=style.EXACT, markersize=11, zorder=5, label="start")

    def show(self, count: int) -> None:
        """Show the first `count` steps."""
        scene = self._scene
        rejected = np.flatnonzero(~scene.accepted[:count])
        self._rejected.set_data(scene.marks[:, rejected])
        self._accepted.set_data(scene.marks[:, np.flatnonzero(scene.accepted[:count])])
        if scene.path is not None:
            self._path.set_data(scene.path[:, : count + 1])
            # One line with gaps is far quicker to draw than a line for each proposal.
            gaps = np.full((2, len(rejected)), np.nan)
            ends = [scene.origins[:, rejected], scene.tips[:, rejected], gaps]
            self._tries.set_data(np.stack(ends, axis=2).reshape(2, -1))
