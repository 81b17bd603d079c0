"""The draws beside the target: histograms, and a scatter plot."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sampler_cli.arrays import Array
from sampler_cli.display.ranges import view_of_draws
from sampler_cli.display.selection import typical_draws
from sampler_cli.errors import shortened
from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.target import draw_contours, highest_shown
from sampler_cli.store.reading import Element, StoredRun

_MOST_BARS = 150
# The number of bins grows as the cube root of the effective sample size, as in Rice's rule.
_BINS_FACTOR = 2.5
_BINS_RANGE = (12, 120)
_NOTABLE_SHARE = 0.002  # of the draws: if more are out of view, the figure says so


def representative(run: StoredRun, most: int = 5000) -> Array:
    """Positions of draws that look like the target. Weighted draws are picked by their weights."""
    return typical_draws(run.summary["draws"], run.weights, most)


def view(run: StoredRun, element: Element) -> tuple[float, float]:
    """The range to show: the user's limits, or else that of the target's curve, or else that of the draws."""
    if given := options.limits(element.name):
        return given
    if (curve := run.extras.get(f"marginal/{element.row}")) is not None:
        return float(curve[0, 0]), float(curve[0, -1])
    if element.row < 2 and (line := run.extras.get(f"plane/{'xy'[element.row]}")) is not None:
        return float(line[0]), float(line[-1])
    return view_of_draws(element.values.ravel()[representative(run, 20_000)])


def draw_histogram(axes: Axes, run: StoredRun, element: Element) -> None:
    values = element.values.ravel()
    low, high = view(run, element)
    axes.set(xlabel=label(element.name))
    if element.discrete and (element.labels or high - low < _MOST_BARS):
        _draw_bars(axes, run, element, low, high)
        return
    size = element.estimate.get("ess") or 1000
    bins = options.current().bins or int(np.clip(_BINS_FACTOR * size ** (1 / 3), *_BINS_RANGE))
    edges = _edges(run, element, low, high, bins)
    is_even = np.allclose(np.diff(edges), edges[1] - edges[0], atol=0)  # such bins are far quicker to fill
    spacing = len(edges) - 1 if is_even else edges
    counts = np.histogram(values, spacing, (edges[0], edges[-1]), weights=run.weights)[0]
    shares = counts / (len(values) if run.weights is None else 1)
    heights = shares / np.diff(edges)
    axes.stairs(heights, edges, fill=True, color=style.DRAWS, alpha=0.55, label="draws")
    top = heights.max()
    if (curve := run.extras.get(f"marginal/{element.row}")) is not None:
        axes.plot(curve[0], curve[1], color=style.EXACT, linewidth=1.3, label="target")
        top = max(top, highest_shown(curve[0], curve[1]))
    axes.set(ylabel="density", xlim=(low, high), ylim=(0, 1.08 * top or 1))
    if (outside := 1 - shares.sum()) > _NOTABLE_SHARE:
        axes.text(
            1,
            1,
            f"{outside:.1%} out of view",
            transform=axes.transAxes,
            ha="right",
            va="top",
            fontsize="small",
        )


def _edges(run: StoredRun, element: Element, low: float, high: float, bins: int) -> Array:
    """The edges of the bins. They end where the draws do, or a bin across a bound would look too low."""
    if (nodes := run.extras.get(f"grid/{element.row}")) is not None and len(nodes) > 1:
        step = nodes[1] - nodes[0]
        inside = nodes[(nodes >= low - step) & (nodes <= high + step)]
        inside = inside if len(inside) else nodes  # the user's limits may miss the grid
        width = step * (1 if run.summary["kind"] == "grid" else math.ceil(len(inside) / bins))
        return np.asarray(
            inside[0] - step / 2 + width * np.arange(math.ceil(len(inside) * step / width - 1e-9) + 1)
        )
    first, last = max(low, element.values.min()), min(high, element.values.max())
    if last - first < (high - low) / 5:
        first, last = low, high
    if (jumps := run.extras.get(f"edges/{element.row}")) is not None and not options.current().bins:
        return _edges_among(jumps, first, last, bins)
    if element.discrete:
        width = math.ceil((last - first + 1) / bins)
        return np.arange(math.floor(first) - 0.5, last + width, width)
    return np.linspace(first, last, bins + 1)


def _edges_among(jumps: Array, first: float, last: float, bins: int) -> Array:
    """Bins that split or join those of a `histogram` target. One across a jump would fit neither side."""
    inside = jumps[(jumps > first) & (jumps < last)]
    step = len(inside) // bins + 1
    kept = np.array([first, *inside[step - 1 :: step], last])
    if step > 1:
        return kept
    parts = np.maximum(np.round(bins * np.diff(kept) / (last - first)), 1).astype(int)
    return np.unique(np.concatenate(list(map(np.linspace, kept[:-1], kept[1:], parts + 1))))


def _draw_bars(axes: Axes, run: StoredRun, element: Element, low: float, high: float) -> None:
    states = (
        np.arange(len(element.labels)) if element.labels else np.arange(math.floor(low), math.ceil(high) + 1)
    )
    span = states[0] - 0.5, states[-1] + 0.5
    counts = np.histogram(element.values.ravel(), len(states), span, weights=run.weights)[0]
    axes.bar(
        states,
        counts / (element.values.size if run.weights is None else 1),
        color=style.DRAWS,
        alpha=0.55,
        label="draws",
    )
    if (curve := run.extras.get(f"marginal/{element.row}")) is not None:
        possible = curve[1] > 0
        axes.plot(
            curve[0, possible], curve[1, possible], "o", color=style.EXACT, markersize=4, label="target"
        )
    axes.set(ylabel="probability", xlim=span)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if element.labels and len(states) <= 20:
        axes.set_xticks(
            states, [shortened(state, 32) for state in element.labels], **style.slanted(element.labels)
        )


def histograms(run: StoredRun) -> Drawing:
    elements = run.reported[: style.MOST_PANELS]
    figure, cells = style.panels(len(elements))
    for axes, element in zip(cells, elements, strict=True):
        draw_histogram(axes, run, element)
    style.legend_above(figure, cells[0])
    weighted = "" if run.weights is None else "weighted "
    return Drawing(
        "histogram",
        figure,
        f"The {weighted}draws of each variable, under the target's density where it is known.",
    )


def draw_scatter(
    axes: Axes, run: StoredRun, most: int = 5000, event: tuple[str, Array] | None = None
) -> None:
    first, second = run.elements[:2]
    chosen = representative(run, most)
    x, y = first.values.ravel()[chosen], second.values.ravel()[chosen]
    groups = [("draws", np.ones(len(x), bool), style.DRAWS)]
    if event is not None:
        groups = [
            (f" {label(event[0])}", event[1] > 0, style.DRAWS),
            (f"not {label(event[0])}", event[1] == 0, style.ACCENT),
        ]
    for name, members, colour in groups:
        axes.plot(
            x[members],
            y[members],
            ".",
            color=colour,
            markersize=3,
            markeredgewidth=0,
            alpha=0.55,
            label=name,
            rasterized=True,
        )
    draw_contours(axes, run)
    axes.set(xlim=view(run, first), ylim=view(run, second))


def _first_event(run: StoredRun) -> tuple[str, Array] | None:
    """The name of the first quantity that is an event, and its values at the draws that are shown."""
    for position, (name, estimate) in enumerate(run.summary["estimates"].items()):
        if estimate.get("event") and f"sample/{position}" in run.extras:
            return name, run.extras[f"sample/{position}"]
    return None


def scatter(run: StoredRun) -> Drawing | None:
    # More than two variables get a corner plot instead.
    if len(run.elements) < 2 or len(run.reported) > 2 or run.summary["kind"] == "grid":
        return None
    figure, axes = style.single(4.8, 4.8)
    draw_scatter(axes, run, event=_first_event(run) if run.weights is None else None)
    style.legend_above(figure, axes)
    shown = f"{len(representative(run)):,} of the {run.summary['draws']:,} draws"
    return Drawing(
        "scatter", figure, f"{shown}, {'evenly spaced' if run.weights is None else 'picked by weight'}."
    )
