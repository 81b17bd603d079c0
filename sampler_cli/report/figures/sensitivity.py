"""Sobol indices, as a pair of bars for each input."""

import numpy as np

from sampler_cli.errors import shortened
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.results import by_influence
from sampler_cli.store.reading import StoredRun

_MOST_INPUTS = 20
_BAR = 0.38  # of the distance between two inputs


def indices(run: StoredRun) -> Drawing | None:
    results = run.summary["results"]
    names = by_influence(results)[:_MOST_INPUTS]
    if results["total"][names[0]]["value"] is None:
        return None
    labels = [label(name) for name in names]
    margins = style.Margins(left=0.45 + 0.085 * max(map(style.width_of, labels)))
    figure, axes = style.single(height=max(0.36 * len(names), 1.8), margins=margins)
    for key, words, colour, side in (
        ("first_order", "first order: alone", style.DRAWS, -1),
        ("total", "total: with its interactions", style.ACCENT, 1),
    ):
        values, errors = (
            np.array([results[key][name][part] for name in names], float) for part in ("value", "mcse")
        )
        axes.barh(
            np.arange(len(names)) + side * _BAR / 2,
            values,
            _BAR,
            xerr=2 * np.nan_to_num(errors),
            color=colour,
            label=words,
            error_kw={"ecolor": style.EXACT, "elinewidth": 1, "capsize": 2},
        )
    axes.axvline(0, color=style.MUTED, linewidth=0.8)
    axes.set_yticks(range(len(names)), labels)
    axes.grid(False, axis="y")
    output = label(shortened(run.summary["params"]["output"], 45))
    axes.set(xlabel=f"share of the variance of {output}", ylim=(len(names) - 0.4, -0.6))
    style.legend_above(figure, axes)
    caption = (
        "Sobol indices, ± 2 Monte Carlo standard errors. The gap between an input's two bars is due to its"
        " interactions. An input whose total index is near 0 can be fixed at any value."
    )
    if len(results["total"]) > len(names):
        caption += f" These are the {len(names)} largest of {len(results['total']):,}."
    return Drawing("sensitivity", figure, caption)
