"""Importance weights, and the cells of a grid."""

import math

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array
from sampler_cli.numerics.logspace import normalised
from sampler_cli.report.figures import style
from sampler_cli.report.figures.draws import draw_histogram
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.target import draw_contours, highest_shown
from sampler_cli.store.reading import StoredRun

_SHOWN = 3000
_MOST_LINES = 60  # between the cells of a plane
_MOST_MARKS = 200  # for the cells of a line


def weights(run: StoredRun) -> Drawing | None:
    if "weights/log" in run.extras:  # from before a resampling
        logs = run.extras["weights/log"]
        x = run.extras["weights/x"]
    else:
        logs = run.samples["log_weight"].ravel()
        x = run.elements[0].values.ravel()
    if not np.isfinite(logs).any():
        return None
    relative = normalised(logs) * len(logs)
    curves = run.extras.get("proposal/curves")
    if "graph" in run.figures:
        figure, axes = style.single()
        _draw_concentration(axes, relative)
        return Drawing(
            "weights",
            figure,
            "How concentrated the weights are. With equal weights the two curves would meet.",
        )
    figure, cells = style.panels(2 if curves is None else 3, size=(3.1, 2.8), margins=style.Margins(across=1))
    name = label(run.elements[0].name)
    if curves is not None:
        line, target, proposal = curves
        cells[0].plot(line, target, color=style.EXACT, label="target p")
        cells[0].plot(line, proposal, "--", color=style.ACCENT, label="proposal q")
        cells[0].set(
            xlabel=name,
            ylabel="density",
            ylim=(0, 1.3 * max(highest_shown(line, target), highest_shown(line, proposal)) or 1),
        )
        cells[0].legend(ncols=2, loc="upper center", columnspacing=1)
    shown = np.union1d(np.arange(min(_SHOWN, len(x))), np.argsort(relative[: len(x)])[-20:])
    lowest = max(np.quantile(relative[shown], 0.02), 1e-15 * relative.max())
    cells[-2].plot(
        x[shown], relative[shown], ".", color=style.DRAWS, markersize=4, markeredgewidth=0, alpha=0.6
    )
    cells[-2].set(
        xlabel=name,
        ylabel="weight / mean weight",
        ylim=(lowest / 3, 3 * relative.max()),
    )
    if curves is not None:
        cells[-2].set_xlim(cells[0].get_xlim())
    style.log_scale(cells[-2], "y")
    _draw_concentration(cells[-1], relative)
    caption = (
        "The importance weights p/q, and how concentrated they are. The closer the last curve is to the"
        " dashed one, the better the proposal."
    )
    return Drawing("weights", figure, caption)


def _draw_concentration(axes: Axes, relative: Array) -> None:
    counts = np.unique(np.geomspace(1, len(relative), 200).astype(int))
    axes.plot(counts, np.cumsum(np.sort(relative)[::-1])[counts - 1] / len(relative), color=style.DRAWS)
    axes.plot(counts, counts / len(relative), "--", color=style.MUTED)
    axes.set(xlabel="number of largest weights", ylabel="their share of the total", ylim=(0, 1.02))
    style.log_scale(axes, "x")


def grid(run: StoredRun) -> Drawing | None:
    if run.weights is None or not run.weights.any():
        return None
    counts = run.summary["results"]["points"]
    ends = run.summary["results"]["range"]
    if len(counts) == 1:
        figure, axes = style.single()
        draw_histogram(axes, run, run.elements[0])
        nodes = run.extras["grid/0"][:: math.ceil(counts[0] / _MOST_MARKS)]
        axes.plot(nodes, np.zeros(len(nodes)), "|", color=style.BAD, markersize=9)
        return Drawing(
            "grid", figure, "Each cell counts with the density at its middle, which is marked on the axis."
        )
    masses = run.weights.reshape(counts[0], counts[1], -1).sum(axis=2)
    figure, axes = style.single(4.6, 4.6, style.Margins(right=1.3))
    pad = [0.5 * element.discrete for element in run.elements[:2]]
    extent = ends[0][0] - pad[0], ends[0][1] + pad[0], ends[1][0] - pad[1], ends[1][1] + pad[1]
    cells = axes.imshow(
        masses.T, extent=extent, origin="lower", aspect="auto", cmap="Blues", interpolation="nearest"
    )
    if max(counts[:2]) <= _MOST_LINES:
        axes.vlines(np.linspace(*extent[:2], counts[0] + 1), *extent[2:], color=style.MUTED, linewidth=0.3)
        axes.hlines(np.linspace(*extent[2:], counts[1] + 1), *extent[:2], color=style.MUTED, linewidth=0.3)
    draw_contours(axes, run)
    axes.set(xlim=extent[:2], ylim=extent[2:])
    figure.colorbar(cells, cax=axes.inset_axes((1.04, 0, 0.04, 1)), label="share of the mass")
    return Drawing(
        "grid",
        figure,
        f"The {counts[0]:,} by {counts[1]:,} cells, each shaded by the mass that it stands for.",
    )
