"""How long the trajectories of NUTS were, and how freely its energy moved."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from sampler_cli.arrays import Array
from sampler_cli.methods.base import STATISTICS
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun

_BINS = 40
_SHOWN = (0.001, 0.999)  # quantiles, so that one far draw does not squeeze the rest


def trajectories(run: StoredRun) -> Drawing:
    params, energies = run.summary["params"], run.extras[STATISTICS + "energy"]
    has_steps = params["thin"] == 1 and energies.shape[1] > 1
    figure, cells = style.panels(2 if has_steps else 1, size=(3.4, 2.9))
    _draw_depths(cells[0], run.extras[STATISTICS + "tree_depth"], params["max_depth"])
    caption = "A trajectory of depth d has under 2^d steps. Many at the dashed limit mean slow mixing."
    if has_steps:
        _draw_energies(cells[1], energies)
        style.legend_above(figure, cells[1])
        caption += " If the energy's changes are much narrower than the energy, the tails may be missed."
    return Drawing("trajectories", figure, caption)


def _draw_depths(axes: Axes, depths: Array, max_depth: int) -> None:
    shares = np.bincount(depths.ravel(), minlength=max_depth + 1)[1:] / depths.size
    axes.bar(np.arange(1, max_depth + 1), shares, color=style.DRAWS, alpha=0.55)
    axes.axvline(max_depth + 0.5, color=style.BAD, linestyle="--", linewidth=1)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.set(xlabel="tree depth", ylabel="trajectories")


def _draw_energies(axes: Axes, energies: Array) -> None:
    centred, changes = (energies - energies.mean()).ravel(), np.diff(energies).ravel()
    edges = np.histogram_bin_edges(np.quantile(np.append(centred, changes), _SHOWN), _BINS)
    axes.hist(
        centred, edges.tolist(), density=True, color=style.DRAWS, alpha=0.55, label="energy less its mean"
    )
    axes.hist(
        changes,
        edges.tolist(),
        density=True,
        histtype="step",
        color=style.ACCENT,
        label="change between draws",
    )
    axes.set(xlabel="energy", ylabel="density")
