"""The posterior predictive check: the data beside replicates from the fitted model."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sampler_cli.arrays import Array
from sampler_cli.display.ranges import view_of_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.reading import StoredRun

_MOST_ROWS = 60  # that are shown in their own order
_REPLICATES_SHOWN = 40


def predictive(run: StoredRun) -> Drawing | None:
    keys = [
        key.removesuffix("name")
        for key in run.extras
        if key.startswith("predictive/") and key.endswith("/name")
    ]
    if not keys:
        return None
    figure, cells = style.panels(2 * len(keys), columns=2, size=(4, 2.7))
    for key, whole, by_row in zip(keys, cells[::2], cells[1::2], strict=True):
        observed, replicates, name = (run.extras[key + part] for part in ("observed", "replicates", "name"))
        _draw_distributions(whole, observed, replicates)
        whole.set(xlabel=label(name), ylabel="empirical CDF")
        _draw_rows(by_row, observed, replicates, label(name))
    style.legend_above(figure, cells[0])
    caption = (
        "A posterior predictive check: the data beside replicates from the fitted model. If the model fits,"
        " the data look like one more replicate."
    )
    return Drawing("predictive", figure, caption)


def _draw_distributions(axes: Axes, observed: Array, replicates: Array) -> None:
    low, high = view_of_draws(replicates)
    low, high = min(low, observed.min()), max(high, observed.max())
    x = np.linspace(low, high, 300)
    curves = [
        np.sort(values).searchsorted(x, side="right") / len(values)
        for values in (observed, *replicates.T[:_REPLICATES_SHOWN])
    ]
    lines = axes.plot(x, np.transpose(curves[1:]), color=style.DRAWS, linewidth=0.6, alpha=0.3)
    lines[0].set_label("replicates")
    axes.plot(x, curves[0], color=style.EXACT, linewidth=1.6, label="observed")


def _draw_rows(axes: Axes, observed: Array, replicates: Array, name: str) -> None:
    """Draw each row's value in its predictive interval. Many rows are sorted by their prediction."""
    low, high = np.quantile(replicates, [0.05, 0.95], axis=1)
    expected = np.clip(replicates, low[:, None], high[:, None]).mean(axis=1)
    if len(observed) > _MOST_ROWS and (np.isin(observed, (0, 1))).all():
        groups = np.array_split(np.argsort(replicates.mean(axis=1)), 12)
        low, high = np.transpose(
            [np.quantile(replicates[group].mean(axis=0), [0.05, 0.95]) for group in groups]
        )
        observed = np.array([observed[group].mean() for group in groups])
        order = np.arange(len(groups))
        axes.set(xlabel="rows in 12 groups, sorted by prediction", ylabel=f"mean of {name}")
    elif len(observed) > _MOST_ROWS:
        order = np.argsort(expected)
        axes.set(xlabel="rows, sorted by prediction", ylabel=f"{name}, with 90% intervals")
    else:
        order = np.arange(len(observed))
        axes.set(xlabel="row", ylabel=f"{name}, with 90% intervals")
    rows = np.arange(1, len(order) + 1)
    axes.vlines(
        rows,
        low[order],
        high[order],
        color=style.DRAWS,
        alpha=0.4,
        linewidth=float(np.clip(150 / len(order), 0.3, 6)),
    )
    axes.plot(rows, observed[order], ".", color=style.EXACT, markersize=7 if len(order) <= _MOST_ROWS else 2)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
