"""A finite chain: its graph, and how fast it converges to its stationary distribution."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.ticker import MaxNLocator

from sampler_cli.errors import shortened
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun

_MOST_NODES = 16
_MOST_LABELLED = 30  # arrows


def states(run: StoredRun) -> Drawing:
    matrix = run.extras["markov/matrix"]
    names = run.elements[0].labels or []
    results = run.summary["results"]
    if len(matrix) > _MOST_NODES:
        figure, axes = style.single(4.6, 4.6, style.Margins(right=1.2))
        cells = axes.imshow(np.where(matrix > 0, matrix, np.nan), cmap="viridis_r", interpolation="nearest")
        axes.set(xlabel="to state", ylabel="from state")
        figure.colorbar(cells, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label="probability")
        return Drawing(
            "states", figure, "The transition matrix, since the chain has too many states for a graph."
        )
    figure, axes = style.single(5.6, 5.6, style.Margins(0.1, 0.1, 0.1, 0.1))
    places = np.exp(1j * (np.pi - 2 * np.pi * np.arange(len(matrix)) / len(matrix)))
    radius = min(0.22, 1.7 / len(matrix))
    closed = [members for members in results["classes"] if members[0] in results["recurrent"]]
    colours = {name: style.PALETTE[index % 6] for index, members in enumerate(closed) for name in members}
    for name, place in zip(names, places, strict=True):
        axes.add_patch(
            Circle(_xy(place), radius, facecolor=(colours.get(name, "white"), 0.3), edgecolor=style.EXACT)
        )
        axes.text(
            *_xy(place),
            shortened(name, 12),
            ha="center",
            va="center",
            fontsize="medium" if len(name) < 7 and len(matrix) < 9 else "x-small",
        )
    for start, end in np.argwhere(matrix > 0):
        _draw_transition(
            axes,
            places[start],
            places[end],
            radius,
            matrix[start, end],
            int(np.count_nonzero(matrix)) <= _MOST_LABELLED,
        )
    axes.set(xlim=(-1.7, 1.7), ylim=(-1.7, 1.7))
    axes.set_axis_off()
    caption = (
        "The chain's transitions, thicker where likelier. Each closed class has a colour, and transient"
        " states are white."
    )
    return Drawing("states", figure, caption)


def _xy(place: complex) -> tuple[float, float]:
    return place.real, place.imag


def _draw_transition(
    axes: Axes, start: complex, end: complex, radius: float, probability: float, labelled: bool
) -> None:
    """Draw the arrow of one transition. Places are complex numbers, so that a rotation is a product."""
    if start == end:
        first = start * (1 + radius * np.exp(-0.5j))
        last = start * (1 + radius * np.exp(0.5j))
        bend = 1.9
    else:
        heading = (end - start) / abs(end - start)
        first = start + radius * heading * np.exp(-0.3j)
        last = end - radius * heading * np.exp(0.3j)
        bend = 0.12
    appearance: dict[str, Any] = {
        "linewidth": 0.5 + 2.2 * probability,
        "color": "#555555",
        "mutation_scale": 13,
        "shrinkA": 0,
        "shrinkB": 0,
    }
    axes.add_patch(
        FancyArrowPatch(
            _xy(first), _xy(last), arrowstyle="-|>", connectionstyle=f"arc3,rad={bend}", **appearance
        )
    )
    if labelled:
        control = (first + last) / 2 - 1j * bend * (last - first)
        t = 0.5 if start == end else 0.38
        place = (1 - t) ** 2 * first + 2 * t * (1 - t) * control + t**2 * last  # along the Bézier curve
        if start == end:  # a loop is too small to hold its label
            place += 0.11 * start
        box = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(
            *_xy(place),
            f"{probability:.3g}" if probability > 0.01 else f"{probability:.1g}",
            ha="center",
            va="center",
            fontsize="small",
            bbox=box,
        )


def stationarity(run: StoredRun) -> Drawing:
    steps = run.extras["markov/steps"]
    distances = run.extras["markov/distances"]
    names = run.elements[0].labels or []
    figure, axes = style.single(margins=style.Margins(left=1, top=0.65))
    for colour, start, curve in zip(style.PALETTE, run.extras["markov/starts"], distances, strict=False):
        if curve.max() > 1e-12:
            axes.plot(
                steps,
                np.maximum(curve, 1e-12),
                ".-" if len(steps) < 60 else "-",
                color=colour,
                label=f"from {shortened(names[start], 32)}",
            )
    if 0 < (gap := run.summary["results"]["spectral_gap"]) < 1:
        axes.plot(steps, (1 - gap) ** steps, "--", color=style.MUTED, label="(1 - spectral gap)ⁿ")
    axes.set(xlabel="step n", ylabel="total variation distance", ylim=(1e-6, 1.5), xlim=(0, steps[-1]))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    style.log_scale(axes, "y")
    style.legend_above(figure, axes)
    caption = (
        "The exact distance from the stationary distribution after each step. A periodic chain never"
        " converges."
    )
    return Drawing("stationarity", figure, caption)
