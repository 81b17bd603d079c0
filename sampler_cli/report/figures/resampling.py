"""A statistic's bootstrap distribution, and each row's influence on it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from sampler_cli.display.selection import shown_draws
from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.results import INTERVAL_NAMES
from sampler_cli.store.estimates import statistic_name, statistics_of
from sampler_cli.store.reading import Element, StoredRun

_MOST_STEMS = 150
_MOST_DOTS = 5000


def draw_distribution(axes: Axes, run: StoredRun, element: Element) -> None:
    found = statistics_of(run.summary)[element.name]
    params = run.summary["params"]
    values = element.values[np.isfinite(element.values)]
    ends = [
        end for each in found["intervals"].values() for end in (each["low"], each["high"]) if end is not None
    ]
    span = [found["value"], *ends, *(np.quantile(values, [0.002, 0.998]) if len(values) else ())]
    margin = 0.05 * (max(span) - min(span)) or 0.5
    counts, edges = np.histogram(
        values, options.current().bins or 60, (min(span) - margin, max(span) + margin)
    )
    axes.stairs(counts, edges, fill=True, color=style.DRAWS, alpha=0.55, label="resamples")
    axes.axvline(found["value"], color=style.EXACT, linewidth=1.2, label="the table's value")
    top = max(counts.max(), 1)
    for place, (kind, each) in enumerate(found["intervals"].items()):
        if each["low"] is not None:
            colour = style.BAD if kind == params["interval"] else "#666666"
            y = top * (1.32 - 0.11 * place)
            axes.plot([each["low"], each["high"]], [y, y], "|-", color=colour, linewidth=1.6)
            axes.text(
                each["low"], y + 0.025 * top, f" {INTERVAL_NAMES[kind]}", color=colour, fontsize="small"
            )
    axes.set(
        xlabel=label(statistic_name(run.summary, element.name)),
        ylabel="resamples",
        ylim=(0, 1.44 * top),
    )


def distributions(run: StoredRun) -> Drawing:
    elements = run.elements[: style.MOST_PANELS]
    figure, cells = style.panels(len(elements), size=(3.3, 2.8))
    for axes, element in zip(cells, elements, strict=True):
        draw_distribution(axes, run, element)
    style.legend_above(figure, cells[0])
    level = f"{100 * run.summary['params']['level']:g}%"
    return Drawing(
        "bootstrap",
        figure,
        f"The statistic in each resample, with its {level} intervals. The one reported is in colour.",
    )


def influence(run: StoredRun) -> Drawing:
    influences = run.extras["influence/values"]
    rows = run.extras["influence/rows"]
    unit = str(run.extras["influence/unit"])
    figure, cells = style.panels(len(influences), margins=style.Margins(left=1.1, across=1.1))
    for axes, element, values in zip(cells, run.elements, np.nan_to_num(influences), strict=False):
        largest = np.argsort(-np.abs(values))
        shown = np.union1d(shown_draws(len(values), _MOST_DOTS), largest[:200])
        if is_few := len(values) <= _MOST_STEMS:
            axes.vlines(rows, 0, values, color=style.DRAWS, linewidth=0.8)
        axes.plot(
            rows[shown],
            values[shown],
            ".",
            color=style.DRAWS,
            markersize=7 if is_few else 2.5,
            rasterized=True,
        )
        for position in largest[: min(3, np.count_nonzero(np.abs(values) > 2 * values.std()))]:
            axes.annotate(
                f" {rows[position]}",
                (rows[position], values[position]),
                color=style.BAD,
                fontsize="small",
                va="center",
            )
        axes.axhline(0, color=style.MUTED, linewidth=0.8)
        axes.set(
            xlabel=unit if unit in ("row", "group") else f"first row of the {unit}",
            ylabel=f"influence on {label(statistic_name(run.summary, element.name))}",
        )
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return Drawing(
        "influence",
        figure,
        f"Each {unit}'s jackknife influence: about how far it moves the statistic. The largest are numbered.",
    )
