"""Networks and undirected models: the graph, and the marginals. Ising lattices."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path

from sampler_cli.arrays import Array
from sampler_cli.errors import shortened
from sampler_cli.report.figures import graph_layout, options, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import Element, StoredRun

# Beyond these, a figure could not be read.
_MOST_NODES = 150
_MOST_EDGES = 400
_MOST_MARGINALS = 16
_MOST_STATES = 8
# In inches: the height of a row, the width of a letter, and the gap between columns.
_ROW = 0.4
_LETTER = 0.066
_GAP = 0.55
_SMALLEST_SCALE = 0.7  # a large graph outgrows its page rather than have text below about 6 pt


def graph(run: StoredRun) -> Drawing | None:
    edges = run.extras["graph/edges"]
    evidence = run.summary["evidence"]
    if len(run.elements) > _MOST_NODES or len(edges) > _MOST_EDGES:
        return None
    texts = [
        shortened(style.label(element.name), 20)
        + (f"\n= {shortened(evidence[element.name], 18)}" if element.name in evidence else "")
        for element in run.elements
    ]
    half_widths = np.array(
        [0.09 + _LETTER * max(map(style.width_of, text.split("\n"))) / 2 for text in texts]
    )
    is_directed = bool(run.extras["graph/directed"])
    places, routes = _in_columns(edges, half_widths) if is_directed else _spread_out(edges, half_widths)
    corners = np.concatenate([places, *routes])
    low = (places[:, 0] - half_widths).min() - 0.1, corners[:, 1].min() - 0.3
    high = (places[:, 0] + half_widths).max() + 0.1, corners[:, 1].max() + 0.3
    # The layout leaves just enough room for the text, so the two are scaled together.
    size, look = np.subtract(high, low), options.look()
    scale = max(min(look.text, *(look.page / size)), _SMALLEST_SCALE)
    figure = Figure(figsize=tuple(scale * size))
    axes = figure.add_axes((0, 0, 1, 1))
    for route in routes:
        curves = [Path.MOVETO, *[Path.CURVE4] * (len(route) - 2), Path.LINETO] if is_directed else None
        arrow = "-|>" if is_directed else "-"
        axes.add_patch(
            FancyArrowPatch(
                path=Path(route, curves),
                arrowstyle=arrow,
                mutation_scale=9 * scale,
                color="#666666",
                linewidth=0.8,
            )
        )
    for element, text, (x, y) in zip(run.elements, texts, places, strict=True):
        fill = "#F7D58C" if element.name in evidence else "#E3EFF6"
        box = {"boxstyle": "round,pad=0.3", "facecolor": fill, "edgecolor": style.EXACT, "linewidth": 0.7}
        axes.text(x, y, text, ha="center", va="center", fontsize=8.3 * scale, bbox=box, linespacing=1)
    axes.set(xlim=(low[0], high[0]), ylim=(high[1], low[1]))
    axes.set_axis_off()
    caption = (
        "Arrows run from parents to children." if is_directed else "Lines join variables that share a factor."
    )
    return Drawing("graph", figure, f"{caption} The evidence is in orange." if evidence else caption)


def _in_columns(edges: Array, half_widths: Array) -> tuple[Array, list[Array]]:
    """Place a directed graph in columns. Each edge gets a curve's control points, then its arrow's tip."""
    nodes, routes = graph_layout.layered(len(half_widths), edges)
    layers = nodes[:, 0].astype(int)
    widths = np.array([half_widths[layers == layer].max(initial=0) for layer in range(layers.max() + 1)])
    middles = np.cumsum(2 * widths + _GAP) - widths
    curves = []
    for (parent, child), route in zip(edges, routes, strict=True):
        columns = route[:, 0].astype(int)
        heights = _ROW * route[:, 1]
        points = [(middles[columns[0]] + half_widths[parent] - 0.08, heights[0])]
        for column, y in zip(columns[1:], heights[1:], strict=True):
            edge = middles[column] - widths[column]
            last = points[-1]
            bend = edge - _GAP / 2
            points += [(bend - _GAP / 2, last[1])] * 3 + [(bend, last[1]), (bend - 0.05, y), (edge - 0.05, y)]
        curves.append(np.array([*points, (middles[columns[-1]] - half_widths[child] + 0.04, heights[-1])]))
    return np.stack([middles[layers], _ROW * nodes[:, 1]], axis=1), curves


def _spread_out(edges: Array, half_widths: Array) -> tuple[Array, list[Array]]:
    places = graph_layout.by_distance(len(half_widths), edges) * [max(2.4 * half_widths.max(), 0.9), 0.9]
    places *= np.minimum(1, 14 / np.maximum(places.max(axis=0), 1))
    return places, list(places[edges])


def marginals(run: StoredRun) -> Drawing | None:
    elements = [element for element in run.reported if element.estimate]
    if not elements:
        return None
    before: dict[str, Array] = {}
    if "graph/before" in run.extras:
        ends = np.cumsum([len(element.labels or ()) for element in run.elements])
        before = dict(
            zip(run.summary["variables"], np.split(run.extras["graph/before"], ends[:-1]), strict=True)
        )
    caption = "The probability of each state, ± 2 Monte Carlo standard errors."
    if len(elements) > _MOST_MARGINALS:
        which = ": those that the evidence moves most" if before else ""
        caption += f" These are {_MOST_MARGINALS} of the variables{which}."
        elements.sort(
            key=lambda element: -np.abs(_shares(element) - before[element.name]).sum() if before else 0
        )
    elements = elements[:_MOST_MARGINALS]
    longest = max(
        style.width_of(shortened(state, 16)) for element in elements for state in element.labels or ()
    )
    rows = min(max(len(element.labels or ()) for element in elements), _MOST_STATES)
    room = 0.35 + 0.075 * longest
    margins = style.Margins(left=room, across=room + 0.15, top=0.75, bottom=0.4, down=0.7)
    figure, cells = style.panels(len(elements), 4, (1.9, 0.35 + 0.22 * rows), margins)
    for axes, element in zip(cells, elements, strict=True):
        _draw_states(axes, element, before.get(element.name), int(run.extras.get("graph/before_draws", 0)))
    style.legend_above(figure, cells[0])
    return Drawing("marginals", figure, caption)


def _shares(element: Element, key: str = "probabilities") -> Array:
    return np.array([number or 0 for number in element.estimate[key].values()], float)


def _draw_states(axes: Axes, element: Element, before: Array | None, draws_before: int) -> None:
    after = _shares(element)
    errors = _shares(element, "errors")
    shown = np.sort(np.argsort(-(after if before is None else after + before))[:_MOST_STATES])
    rows = np.arange(len(shown)) + (0 if before is None else 0.19)
    height = 0.7 if before is None else 0.38
    whiskers: dict[str, Any] = {"ecolor": style.EXACT, "elinewidth": 1, "capsize": 2}
    if before is not None:
        spread = 2 * np.sqrt(before * (1 - before) / draws_before)[shown] if draws_before else None
        axes.barh(
            rows - height,
            before[shown],
            height,
            xerr=spread,
            error_kw=whiskers,
            color="#C4C4C4",
            label="before the evidence",
        )
    name = "draws" if before is None else "given the evidence"
    axes.barh(
        rows,
        after[shown],
        height,
        xerr=2 * errors[shown],
        error_kw=whiskers,
        color=style.DRAWS,
        alpha=0.7,
        label=name,
    )
    if exact := element.estimate.get("exact"):
        axes.plot(
            np.array(list(exact["probabilities"].values()))[shown],
            rows,
            "D",
            color=style.BAD,
            markersize=3,
            label="exact",
            zorder=5,
            clip_on=False,
        )
    axes.set_yticks(
        range(len(shown)), [shortened((element.labels or [])[state], 16) for state in shown], fontsize="small"
    )
    axes.set(xlim=(0, 1), ylim=(len(shown) - 0.5, -0.5), title=shortened(style.label(element.name), 24))
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"], fontsize="small")


def draw_lattice(axes: Axes, spins: Array) -> None:
    colours = ListedColormap(["#F2F2F2", style.DRAWS])
    axes.imshow(
        spins,
        cmap=colours,
        vmin=-1,
        vmax=1,
        interpolation="nearest",
        aspect="equal" if len(spins) > 1 else "auto",
    )
    axes.set(xticks=[], yticks=[])
    axes.spines[:].set_visible(True)


def lattices(run: StoredRun) -> Drawing:
    shown = run.extras["ising/lattices"]
    figure, cells = style.panels(
        len(shown), size=(2.4, 2.4), margins=style.Margins(0.2, 0.2, 0.2, 0.2, 0.2, 0.2)
    )
    for axes, spins in zip(cells, shown, strict=True):
        draw_lattice(axes, spins)
    return Drawing(
        "lattices", figure, "The last lattice of a few chains, or one plane of it. Blue spins are +1."
    )
