"""Pareto k by row, from leave-one-out cross-validation."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.summary import Summary


def pareto_k(summary: Summary) -> Drawing:
    models = summary["models"][: style.MOST_PANELS]
    figure, cells = style.panels(len(models), columns=2, size=(4, 2.5), sharey=True)
    titles = [model["name"] for model in models]
    if len(set(titles)) < len(titles):  # numbered as in pointwise.csv
        titles = [f"{title} (model {number})" for number, title in enumerate(titles)]
    for axes, model, title in zip(cells, models, titles, strict=True):
        pointwise = model["pointwise"]
        k, rows = np.array(pointwise["k"], float), np.arange(len(pointwise["k"]))
        is_high, is_refitted = (np.isin(rows, model[key]) for key in ("high_rows", "refitted_rows"))
        # A k that could not be fitted is drawn at the top.
        k[np.isnan(k) & (is_high | is_refitted)] = np.nanmax([*k, 1])
        for chosen, colour, marker, text in (
            (~is_high & ~is_refitted, style.DRAWS, ".", "reliable"),
            (is_high, style.BAD, "x", "too high"),
            (is_refitted & ~is_high, style.GOOD, "o", "refitted"),
        ):
            axes.plot(
                rows[chosen],
                k[chosen],
                marker,
                color=colour,
                markersize=4,
                label=text,
                rasterized=len(k) > 2000,
            )
        axes.axhline(model["k_limit"], color=style.MUTED, linestyle="--", linewidth=0.8)
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.set(title=label(title), xlabel="row, from 0", ylabel="Pareto k")
    style.legend_above(figure, cells[0])
    return Drawing(
        "pareto_k",
        figure,
        "Pareto k by row. Above the line, a row sways the fit too much to be left out by reweighting.",
    )
