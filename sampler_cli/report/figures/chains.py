"""How chains moved: traces, the path from the start, and autocorrelation."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array
from sampler_cli.diagnostics.mixing import autocovariance
from sampler_cli.errors import shortened
from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.draws import view
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.target import draw_contours
from sampler_cli.report.figures.ticks import FewTicks
from sampler_cli.report.numbers import autocorrelation_time, plain
from sampler_cli.store.reading import Element, StoredRun

_POINTS_PER_TRACE = 600  # more would share pixels, and a jagged line is slow to draw
_MOST_MOVES = 1500
_FEWEST_MOVES = 20
_BOLD_MOVES = 60  # the most that a path can show at full strength
_LABEL_WIDTH = 0.5  # of the word burn-in, in inches
_ROOM_AT_START = 0.15  # of the range, since a chain's first moves may lead away from the target
_BELOW_HISTOGRAM = 0.46  # of the plot's height: the lower half, less a gap
_PATH_LENGTH = 6  # of a drawn path, in widths of the plot
_MOST_STEPS = 20_000  # that a path or an autocorrelation is followed for
_MOST_DRAWS = 1_000_000  # behind an autocorrelation
_TIMES_SHOWN = 4  # autocorrelation times, by when it has died away
_FEWEST_LAGS = 20
_LAGS_SHOWN = 100  # at least; of many more, every k-th is found from every k-th draw


def _history(run: StoredRun, element: Element, last_step: float = np.inf) -> tuple[Array, Array]:
    """The steps since the start, and the values of a few chains at them, burn-in included."""
    params = run.summary["params"]
    chains = run.extras["burn_in/chains"]
    steps = params["burn_in"] + params["thin"] * np.arange(1, element.values.shape[1] + 1)
    values = element.values[chains, : steps.searchsorted(last_step, side="right")]
    steps = steps[: values.shape[1]]
    if element.row not in (rows := run.extras["burn_in/rows"].tolist()):
        return steps, values
    early = run.extras["burn_in/points"][rows.index(element.row)]
    return np.concatenate([run.extras["burn_in/steps"], steps]), np.concatenate([early, values], axis=1)


def _view_with_start(ends: tuple[float, float], element: Element, starts: Array) -> tuple[float, float]:
    """Widen a range to hold the chains' starting points, unless the user gave one."""
    low, high = ends
    width = max(high, starts.max()) - min(low, starts.min())
    margin = 0.03 * width or 0.5
    room = 0 if element.discrete else _ROOM_AT_START * width
    low = starts.min() - room if starts.min() < low else low
    high = starts.max() + room if starts.max() > high else high
    return options.limits(element.name) or (low - margin, high + margin)


def draw_trace(axes: Axes, run: StoredRun, element: Element, last_step: float = np.inf) -> None:
    steps, values = _history(run, element, last_step)
    if not len(steps):
        return
    end = min(last_step, steps[-1])
    shown = _evenly_spaced(steps, end)
    is_alone = len(values) == 1
    for colour, chain in zip(style.PALETTE, values, strict=False):
        axes.plot(
            steps[shown],
            chain[shown],
            color=colour,
            linewidth=0.8 if is_alone else 0.55,
            alpha=1 if is_alone else 0.8,
        )
    if burn_in := run.summary["params"]["burn_in"]:
        axes.axvspan(0, burn_in, color=style.MUTED, alpha=0.3, linewidth=0, zorder=0)
    axes.set(
        xlim=(0, end),
        ylim=_view_with_start(view(run, element), element, values[:, 0]),
        ylabel=label(element.name),
    )
    axes.xaxis.set_major_formatter(style.short_ticks())
    axes.xaxis.set_major_locator(FewTicks(5, integer=True))
    if element.labels and len(element.labels) <= 10:
        axes.set_yticks(range(len(element.labels)), [shortened(state, 32) for state in element.labels])
    elif element.discrete:
        axes.yaxis.set_major_locator(FewTicks(4, integer=True))


def label_burn_in(axes: Axes, run: StoredRun) -> None:
    """Name the shaded band of a trace: inside it if there is room, and otherwise beside it."""
    if not (burn_in := run.summary["params"]["burn_in"]) or not axes.lines:
        return
    share = min(1, burn_in / axes.get_xlim()[1])
    fits = share * axes.bbox.width / axes.figure.dpi > _LABEL_WIDTH * options.look().text
    # The words go where the chain leaves more room.
    is_above = np.asarray(axes.lines[0].get_ydata()).mean() < np.mean(axes.get_ylim())
    axes.text(
        0.97 * share if fits else share,
        0.96 if is_above else 0.06,
        "burn-in" if fits else "← burn-in",
        transform=axes.transAxes,
        ha="right" if fits else "left",
        va="top" if is_above else "bottom",
        fontsize="small",
        bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1},
    )


def draw_path(axes: Axes, run: StoredRun) -> None:
    """Draw every move of the first chain over the target, with those of the burn-in in another colour."""
    first, second = run.elements[:2]
    steps, (x, *_) = _history(run, first)
    _, (y, *_) = _history(run, second)
    moves = _moves(x, y)
    x, y = x[moves], y[moves]
    boldness = float(np.clip((_BOLD_MOVES / len(moves)) ** 0.3, 0.45, 1))  # so that many moves stay apart
    is_dotted = len(moves) < _MOST_MOVES
    for name, part, colour in _phases(run, steps[moves]):
        axes.plot(
            x[part],
            y[part],
            color=(colour, boldness if is_dotted and colour == style.DRAWS else 1),
            linewidth=boldness,
            markerfacecolor=colour,
            label=name,
            marker="." if is_dotted else "",
            markersize=6 * boldness,
            markeredgewidth=0,
        )
    draw_contours(axes, run)
    _draw_start(axes, x[0], y[0])
    axes.set(
        xlim=_view_with_start(view(run, first), first, x[:1]),
        ylim=_view_with_start(view(run, second), second, y[:1]),
    )


def draw_path_below(axes: Axes, run: StoredRun) -> None:
    """Make room below a histogram, and draw the first chain there with its steps running down."""
    element = run.reported[0]
    steps, (x, *_) = _history(run, element)
    shown = _evenly_spaced(steps, steps[-1])
    steps, x = steps[shown], x[shown]
    top = axes.get_ylim()[1]
    depth = _BELOW_HISTOGRAM * (1 - steps / steps[-1])
    where: dict[str, Any] = {"transform": axes.get_xaxis_transform()}
    for name, part, colour in _phases(run, steps):
        axes.plot(x[part], depth[part], color=colour, linewidth=0.6, label=name, **where)
    _draw_start(axes, x[0], depth[0], **where)
    axes.set(xlim=_view_with_start(axes.get_xlim(), element, x[:1]), ylim=(-top, top), yticks=[])
    axes.set_ylabel("← step", loc="bottom")


def _phases(run: StoredRun, steps: Array) -> list[tuple[str, slice, str]]:
    """The burn-in and the rest, if these steps reach into them: each with its positions and its colour."""
    early = int(steps.searchsorted(run.summary["params"]["burn_in"], "right"))
    phases = [
        ("burn-in", slice(early), style.ACCENT),
        ("after the burn-in", slice(max(early - 1, 0), None), style.DRAWS),
    ]
    return [phase for phase in phases if len(steps[phase[1]]) > 1]


def _evenly_spaced(steps: Array, end: float) -> Array:
    """The positions of as many steps, up to `end`, as a trace can show."""
    return np.unique(steps.searchsorted(np.linspace(steps[0], end, _POINTS_PER_TRACE)))


def _draw_start(axes: Axes, x: Array, y: Array, **where: Any) -> None:
    axes.plot(x, y, "*", color=style.EXACT, markersize=11, zorder=5, label="start", **where)


def _moves(x: Array, y: Array) -> Array:
    """The positions of a chain's start, and of each step at which it moved."""
    return np.flatnonzero(np.concatenate([[True], (np.diff(x) != 0) | (np.diff(y) != 0)]))


def traces(run: StoredRun) -> Drawing:
    elements = run.reported[: style.MOST_PANELS]
    params = run.summary["params"]
    margins = style.Margins(across=0.35, down=0.2)
    figure, cells = style.grid(
        len(elements), 2, (4.3, 1.6), margins, sharex="col", sharey="row", width_ratios=[1, 2]
    )
    beginning = max(2 * params["burn_in"], params["burn_in"] + 100 * params["thin"])
    if all(element.labels for element in elements):  # jumps between a few states blur at once
        beginning = 40
    for (early, whole), element in zip(cells, elements, strict=True):
        draw_trace(early, run, element, beginning)
        draw_trace(whole, run, element)
        whole.yaxis.set_visible(False)
    for column, title in zip(cells.T, ("The beginning", "The whole run"), strict=True):
        column[0].set_title(title)
        label_burn_in(column[0], run)
        column[-1].set_xlabel("step")
        for axes in column[:-1]:
            axes.xaxis.set_visible(False)
    shown = len(run.extras["burn_in/chains"])
    which = f"{shown} of {params['chains']:,} chains" if params["chains"] > 1 else "The chain"
    shaded = ", with the burn-in shaded" if params["burn_in"] else ""
    caption = f"{which}{shaded}. With good mixing, the whole run is one even band."
    return Drawing("traces", figure, caption)


def path(run: StoredRun) -> Drawing | None:
    if len(run.elements) < 2:
        return None
    figure, axes = style.single(4.8, 4.8)
    draw_contours(axes, run)
    corners = "default"
    caption = "The first moves of each chain from its start."
    if (
        {"hmc", "nuts"}.isdisjoint(run.summary["results"].get("updates", {}).values())
        and "gibbs/rows" in run.extras
        and run.summary["params"]["thin"] == 1
    ):
        order = run.extras["gibbs/rows"].tolist()
        corners = "steps-post" if order.index(0) < order.index(1) else "steps-pre"
        caption += " Each iteration moves along one axis and then the other."
    across, up = (
        _history(run, element, run.summary["params"]["burn_in"] + _MOST_STEPS)[1]
        for element in run.elements[:2]
    )
    for colour, x, y in zip(style.PALETTE, across, up, strict=False):
        moves = _moves(x, y)
        # Long steps would hide the target; short ones need many to get anywhere.
        travelled = np.cumsum(np.hypot(*(np.diff(v[moves], prepend=v[0]) / (np.ptp(v) or 1) for v in (x, y))))
        moves = moves[: int(np.clip(travelled.searchsorted(_PATH_LENGTH), _FEWEST_MOVES, _MOST_MOVES))]
        axes.plot(
            x[moves], y[moves], ".-", drawstyle=corners, color=colour, linewidth=0.7, markersize=3, alpha=0.85
        )
    _draw_start(axes, across[:, 0], up[:, 0])
    axes.use_sticky_edges = False
    style.legend_above(figure, axes)
    return Drawing("path", figure, caption)


def autocorrelation(run: StoredRun) -> Drawing | None:
    length = run.elements[0].values.shape[1]
    thin = run.summary["params"]["thin"]
    elements = run.reported[: style.MOST_PANELS]
    if length < 8:
        return None
    times = [autocorrelation_time(element.estimate, element.values.size * thin) for element in elements]
    slowest = max(filter(None, times), default=length) / thin
    lags = min(int(np.clip(_TIMES_SHOWN * slowest, _FEWEST_LAGS, _MOST_STEPS)), length // 2)
    stride = max(1, lags // _LAGS_SHOWN)
    shown = np.arange(lags // stride) * stride * thin
    figure, axes = style.single()
    for colour, element, time in zip(style.PALETTE, elements, times, strict=False):
        values = element.values[: max(1, _MOST_DRAWS // length), :_MOST_DRAWS:stride].astype(float)
        covariance = autocovariance(values, len(shown))
        name = f" {label(element.name)}" + (f", τ = {plain(time, 3)}" if time else "")
        axes.plot(
            shown,
            covariance / covariance[0] if covariance[0] else np.ones(len(shown)),
            color=colour,
            label=name,
        )
    axes.axhline(0, color=style.MUTED, linewidth=0.8)
    axes.set(xlabel="lag in steps", ylabel="autocorrelation", xlim=(0, shown[-1]))
    style.legend_above(figure, axes)
    caption = "The chains' autocorrelation. One effective draw costs about τ steps, the autocorrelation time."
    return Drawing("autocorrelation", figure, caption)
