"""A table before and after rebalancing, and a model's prediction errors on each."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter

from sampler_cli.arrays import Array
from sampler_cli.display.selection import shown_draws
from sampler_cli.errors import shortened
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.reading import StoredRun

_TITLES = ("Before", "After rebalancing", "Weighted instead")
_MOST_CLASSES = 20


def _shown_classes(run: StoredRun) -> tuple[Array, list[str]]:
    """The positions and names of the classes to show, from the commonest to the rarest."""
    order = np.argsort(-run.extras["rebalance/curves"][1], kind="stable")
    order = order[shown_draws(len(order), _MOST_CLASSES)]
    return order, [shortened(name, 14) for name in run.extras["rebalance/classes"][order]]


def _response_axis(axes: Axes, run: StoredRun) -> None:
    """Label the response's axis, on a symmetric log scale if a heavy tail would squeeze the rest."""
    values = run.extras["rebalance/response"]
    axes.set(xlabel=label(run.summary["params"]["response"]))
    low, high = np.quantile(np.unique(values), [0.25, 0.75])
    if np.ptp(values) > 20 * (high - low) > 0:
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(high - low)))
        axes.locator_params("x", numticks=5)
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.set_xlim(values.min() - (high - low) / 20, values.max() + 0.2 * abs(values.max()))


def draw_before_and_after(axes: Axes, run: StoredRun) -> None:
    x, before, after, _ = run.extras["rebalance/curves"]
    if len(run.extras["rebalance/classes"]):
        order, names = _shown_classes(run)
        axes.bar(np.arange(len(order)) - 0.2, before[order], 0.4, color=style.MUTED, label="before")
        axes.bar(np.arange(len(order)) + 0.2, after[order], 0.4, color=style.DRAWS, label="after")
        axes.set_xticks(range(len(order)), names, **style.slanted(names))
        axes.set(ylabel="share of the rows")
        return
    for density, colour, name in ((before, style.MUTED, "before"), (after, style.DRAWS, "after")):
        axes.plot(x, density, color=colour, label=name)
        axes.fill_between(x, density, color=colour, alpha=0.2, linewidth=0)
    axes.set(ylabel="density", ylim=(0, None))
    _response_axis(axes, run)


def before_and_after(run: StoredRun) -> Drawing:
    x, _, _, chances = run.extras["rebalance/curves"]
    figure, (shares, axes) = style.panels(2, size=(4, 2.9), margins=style.Margins(bottom=0.8))
    draw_before_and_after(shares, run)
    if len(run.extras["rebalance/classes"]):
        order, names = _shown_classes(run)
        axes.bar(range(len(order)), chances[order], 0.6, color=style.GOOD)
        axes.set_xticks(range(len(order)), names, **style.slanted(names))
    else:
        axes.plot(x, chances, color=style.GOOD)
        _response_axis(axes, run)
    axes.set(
        ylabel="acceptance probability" if run.summary["params"]["repeat"] == 1 else "expected copies",
        ylim=(0, 1.05 * max(chances.max(), 1)),
    )
    style.legend_above(figure, shares)
    return Drawing(
        "rebalancing",
        figure,
        "The response before and after, and the chance that a row is kept: 1 / (M density), up to a cap.",
    )


def prediction_errors(run: StoredRun) -> Drawing:
    predictions = run.extras["rebalance/guesses"]
    truth = run.extras["rebalance/response"]
    rare = run.extras["rebalance/rare"]
    if len(run.extras["rebalance/classes"]):
        return _confusion(run, truth, predictions)
    figure, cells = style.panels(3, size=(3.2, 3), margins=style.Margins(top=0.7, across=0.3), sharey=True)
    for axes, title, predicted in zip(cells, _TITLES, predictions, strict=True):
        for members, colour, name in ((~rare, style.DRAWS, "common"), (rare, style.BAD, "rare")):
            rows = np.flatnonzero(members)[shown_draws(int(members.sum()), 3000)]
            axes.plot(
                truth[rows],
                (truth - predicted)[rows],
                ".",
                color=colour,
                markersize=4,
                markeredgewidth=0,
                alpha=0.5,
                label=name,
                rasterized=True,
            )
        axes.axhline(0, color=style.EXACT, linewidth=0.8)
        axes.set_title(title)
        _response_axis(axes, run)
    if cells[0].get_xscale() == "symlog":
        cells[0].set_yscale("symlog", linthresh=getattr(cells[0].xaxis.get_transform(), "linthresh", 1))
        cells[0].yaxis.set_major_formatter(EngFormatter(sep=""))
    cells[0].set(ylabel="residual (true - predicted)")
    style.legend_above(figure, cells[0])
    return Drawing(
        "residuals",
        figure,
        "Each row's error when it was held out. A model that ignores the rare rows leaves them far from the"
        " line.",
    )


def _confusion(run: StoredRun, truth: Array, predictions: Array) -> Drawing:
    order, names = _shown_classes(run)
    count = len(run.extras["rebalance/classes"])
    room = 0.55 + 0.07 * max(map(style.width_of, names))
    side = float(np.clip(0.36 * len(order), 2.4, 4.5))
    figure, cells = style.panels(
        3, size=(side, side), margins=style.Margins(left=room, bottom=room, across=0.3), sharey=True
    )
    for axes, title, predicted in zip(cells, _TITLES, predictions, strict=True):
        table = np.bincount(truth * count + predicted, minlength=count**2).reshape(count, count)
        shares, table = (
            each[np.ix_(order, order)]
            for each in (table / np.maximum(table.sum(axis=1, keepdims=True), 1), table)
        )
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        for row, column in np.argwhere(table):
            colour = "white" if shares[row, column] > 0.55 else style.EXACT
            axes.text(
                column,
                row,
                str(table[row, column]),
                ha="center",
                va="center",
                fontsize="small" if len(order) < 7 else "xx-small",
                color=colour,
            )
        axes.set_xticks(range(len(order)), names, rotation=90, fontsize="small")
        axes.set_yticks(range(len(order)), names, fontsize="small")
        axes.set(title=title, xlabel="predicted")
    cells[0].set(ylabel="true")
    return Drawing(
        "confusion",
        figure,
        "The held-out rows of each class, by what was predicted. Shading is the share of the true class.",
    )
