"""A sweep's figures: what each point cost, what it estimated, and how its error fell."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sampler_cli.arrays import Array
from sampler_cli.display.selection import interleaved
from sampler_cli.errors import shortened
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.sweep_layout import Layout, setting_label, spans_decades
from sampler_cli.report.sweep_tables import Row, grouped, mean_and_error, pooled_estimate
from sampler_cli.store.estimates import means_of, own_estimates, statistics_of
from sampler_cli.store.summary import Summary
from sampler_cli.store.summary_file import read_summary

NAMES = ("draws", "traces", "sweep", "estimates", "heat_map", "errors")  # of all that a sweep may draw
_MEASURES = {
    "acceptance_rate": "acceptance rate",
    "ess": "effective sample size",
    "autocorrelation_time": "autocorrelation time τ, in steps",
    "distance": "distance from the target",
}
_OF_METHODS = {
    "ess_per_evaluation": "effective draws per evaluation",
    "ess_per_second": "effective draws per second",
    "distance": _MEASURES["distance"],
}
_SIZES = ("iterations", "samples")


# An estimate's `mean`, `mcse` and any `exact` value, in each repeat of each combination of values.
_Estimates = list[list[dict[str, Any]]]
_ABSENT = {"mean": None, "mcse": None}  # in a run that lacks the estimate


def drawings(summary: Summary, points: Sequence[Row]) -> Iterator[Drawing]:
    """The figures of a sweep's numbers, from those of its `points` that finished."""
    if not points:
        return
    groups = grouped(points)
    best = summary["best"]
    is_of_methods = len({point["method"] for point in points}) > 1 or "case" in summary["parameters"]
    measures = {
        words: np.array([mean_and_error([row[key] for row in repeats]) for repeats in groups], float).T
        for key, words in (_OF_METHODS if is_of_methods else _MEASURES).items()
        if any(point[key] is not None for point in points)
    }
    runs = [[read_summary(Path(row["folder"])) for row in repeats] for repeats in groups]
    estimates = _estimates(runs)
    m_stars = [first["results"].get("M_star") for first, *_ in runs]
    layout = Layout(groups, best, m_stars)
    means = {
        name: _columns(list(map(pooled_estimate, table)), "mean", "mcse") for name, table in estimates.items()
    }
    if measures:
        yield _costs(layout, measures)
    if means:
        yield _means(layout, means, estimates)
    if len(summary["parameters"]) == 2 and (numbers := measures | dict(list(means.items())[:2])):
        yield _heat_maps(layout, numbers)
    for name in summary["parameters"]:
        if (
            name.removeprefix("params.") in _SIZES
            and (by_size := Layout(groups, best, m_stars, name)).is_numeric
        ):
            yield from _errors(by_size, estimates)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    return style.panels(
        count,
        2 if count == 4 else 3,
        (3.4, 2.5),
        style.Margins(left=1, across=1, top=0.7, bottom=0.9, down=0.9),
    )


def _columns(estimates: list[dict[str, Any]], *keys: str) -> Array:
    """For each key, its number in each estimate, or else NaN."""
    return np.array([[each.get(key) for each in estimates] for key in keys], float)


def _plottable(summary: Summary) -> dict[str, dict[str, Any]]:
    """The numbers of one run that are worth plotting. A variable with states gives only its first."""
    results = summary["results"]
    numbers: dict[str, dict[str, Any]] = {}
    for name, each in statistics_of(summary).items():
        for key in ("se", "low", "high"):
            numbers[f"{key} of {name}"] = {"mean": each[key], "mcse": each["errors"][key]}
    for name, value in results.get("after", {}).items():
        error = (results["spread"]["after"][name] or 0) / summary["params"]["folds"] ** 0.5
        numbers[name] = {"mean": value, "mcse": error}
    for name, estimate in own_estimates(summary).items():
        numbers.update(islice(means_of(name, estimate).items(), 1))
    if (log_z := results.get("log_z")) and log_z["mcse"] and summary["kind"] != "independent":
        numbers["log_z"] = log_z | {"mean": log_z["value"]}
    return numbers


def _estimates(runs: list[list[Summary]]) -> dict[str, _Estimates]:
    """The few estimates to plot, by name."""
    groups = [list(map(_plottable, repeats)) for repeats in runs]
    known = (name for run in chain(*groups) for name, each in run.items() if each["mean"] is not None)
    names = list(dict.fromkeys(known))
    shown = [names[position] for position in interleaved(names)[: style.MOST_PANELS]]
    return {name: [[run.get(name, _ABSENT) for run in repeats] for repeats in groups] for name in shown}


def _means(layout: Layout, means: dict[str, Array], estimates: dict[str, _Estimates]) -> Drawing:
    figure, cells = _panels(len(means))
    for axes, (name, (values, errors)) in zip(cells, means.items(), strict=True):
        layout.draw(axes, values, errors)
        axes.set(ylabel=f"estimate of {label(name)}")
        found, exact = _columns(list(chain(*estimates[name])), "mean", "exact")
        exact = exact[~np.isnan(found)]
        if np.allclose(exact, exact[0]):  # false if it is unknown, or changes with the setting
            axes.axhline(exact[0], color=style.EXACT, linestyle="--", linewidth=0.8, label="exact")
    style.legend_above(figure, cells[0])
    return Drawing("estimates", figure, "The estimates at each value, ± 2 standard errors.")


def _costs(layout: Layout, measures: dict[str, Array]) -> Drawing:
    figure, cells = _panels(len(measures))
    for axes, (words, (values, errors)) in zip(cells, measures.items(), strict=True):
        layout.draw(axes, values, errors)
        axes.set(ylabel=words)
        if spans_decades(values):
            style.log_scale(axes, "y")
        else:
            axes.set_ylim(0, 1.1 * np.nan_to_num(values + 2 * np.nan_to_num(errors)).max() or 1)
    style.legend_above(figure, cells[0])
    caption = (
        "Each point's cost and accuracy, for its worst variable. Bars reach two standard errors over the"
        " repeats. Where a check failed, the effective sample size may be too high: a chain that stays in"
        " one mode looks well mixed. The distance is the largest gap between a share of the draws and its"
        " exact probability."
    )
    return Drawing("sweep", figure, caption)


def _heat_maps(layout: Layout, numbers: dict[str, Array]) -> Drawing:
    widest = max(style.width_of(shortened(next(iter(own.values())), 32)) for own in layout.values)
    room = 0.07 * min(widest, 24)
    margins = style.Margins(left=0.7 + room, right=0.9, across=1.5 + room, down=1.1, bottom=0.9)
    figure, cells = style.panels(len(numbers), 2, (3.8, 2.6), margins)
    for axes, (words, (values, _)) in zip(cells, numbers.items(), strict=True):
        if np.isfinite(values).any():
            layout.draw_heat_map(axes, values)
        axes.set_title(label(words))
    caption = "Both settings at once. Hatched cells failed a check, and the best has a frame."
    marks_m = any(axes.lines for axes in cells)
    return Drawing("heat_map", figure, caption + (" M* lies at the dotted line." if marks_m else ""))


def _errors(layout: Layout, estimates: dict[str, _Estimates]) -> Iterator[Drawing]:
    """Each estimate's error against the number of draws, if any has an error."""
    shown = [name for name, table in estimates.items() if any(each["mcse"] for each in chain(*table))]
    if not shown:
        return
    figure, cells = _panels(len(shown))
    for axes, name in zip(cells, shown, strict=True):
        errors = np.array([_reported_and_actual_error(repeats) for repeats in estimates[name]]).T
        _draw_errors(axes, layout, *np.where(errors > 0, errors, np.nan))
        axes.set(xlabel=f"{setting_label(layout.along)}, n", ylabel=f"error of {label(name)}")
        style.log_scale(axes, "x")
        style.log_scale(axes, "y")
    style.legend_above(figure, cells[0])
    caption = (
        "Along the dashed line, a hundred times the work buys one more digit. The actual error is the root"
        " mean square distance from the exact answer, or where there is none the scatter of the repeats. It"
        " is noisy unless there are many."
    )
    yield Drawing("errors", figure, caption)


def _reported_and_actual_error(repeats: list[dict[str, Any]]) -> tuple[float, float]:
    values, errors, exact = _columns(repeats, "mean", "mcse", "exact")
    reported = np.sqrt(np.mean(errors**2))
    if np.isfinite(exact).all():
        return reported, np.sqrt(np.mean((values - exact) ** 2))
    return reported, values.std(ddof=1) if len(values) > 1 else np.nan


def _draw_errors(axes: Axes, layout: Layout, reported: Array, actual: Array) -> None:
    has_one_line = len(layout.names) == 1
    for line, own in enumerate(layout.lines()):
        colour = layout.colour(line)
        sizes = layout.x[own]
        is_first = line == 0
        _draw_square_root_law(axes, sizes, reported[own], "1/√n" if is_first else "")
        name = layout.legend_name(line) or ("reported standard error" if is_first else "")
        axes.plot(sizes, reported[own], "o" if has_one_line else "o-", color=colour, markersize=5, label=name)
        if (actual > 0).any():
            axes.plot(
                sizes,
                actual[own],
                "s",
                color=style.ACCENT if has_one_line else colour,
                fillstyle="none",
                label="actual error" if is_first else "",
            )


def _draw_square_root_law(axes: Axes, sizes: Array, errors: Array, name: str) -> None:
    """Draw the line along which errors fall as 1/√n, through the last error that is known."""
    if not len(known := np.flatnonzero(errors > 0)):
        return
    first, last = (errors * np.sqrt(sizes))[known[[0, -1]]]
    # An error that falls much faster, as that of Sobol points does, is seen to leave the line.
    anchor = first if first > 2 * last else last
    ends = sizes[[0, -1]]
    axes.plot(ends, anchor / np.sqrt(ends), "--", color=style.EXACT, linewidth=1, label=name)
