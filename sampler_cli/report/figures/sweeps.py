"""A sweep's figures: what each point cost, what it estimated, and how its error fell."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sampler_cli.arrays import Array
from sampler_cli.display.selection import most_telling
from sampler_cli.errors import shortened
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.sweep_layout import Layout, setting_label, spans_decades
from sampler_cli.report.sweep_tables import Row, grouped, mean_and_error
from sampler_cli.report.tables import own_estimates
from sampler_cli.store.summary import Summary, read_summary, statistics_of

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


class _Number(NamedTuple):
    value: float | None = None
    error: float | None = None
    exact: float | None = None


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
    least_m = [first["results"].get("M_star") for first, *_ in runs]
    layout = Layout(groups, best, least_m)
    means = {name: np.array([_pooled(repeats) for repeats in table]).T for name, table in estimates.items()}
    if measures:
        yield _costs(layout, measures)
    if means:
        figure, cells = _panels(len(means))
        for axes, (name, (values, errors)) in zip(cells, means.items(), strict=True):
            layout.draw(axes, values, errors)
            axes.set(ylabel=f"estimate of {label(name)}")
            found, _, exact = np.concatenate(estimates[name]).T
            exact = exact[~np.isnan(found)]
            if np.allclose(exact, exact[0]):  # false if it is unknown, or changes with the setting
                axes.axhline(exact[0], color=style.EXACT, linestyle="--", linewidth=0.8, label="exact")
        style.legend_above(figure, cells[0])
        yield Drawing("estimates", figure, "The estimates at each value, ± 2 standard errors.")
    if len(summary["parameters"]) == 2 and (numbers := measures | dict(list(means.items())[:2])):
        yield _heat_maps(layout, numbers)
    for name in summary["parameters"]:
        if (
            name.removeprefix("params.") in _SIZES
            and (by_size := Layout(groups, best, least_m, name)).is_numeric
        ):
            yield from _errors(by_size, estimates)


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    return style.panels(
        count,
        2 if count == 4 else 3,
        (3.4, 2.5),
        style.Margins(left=1, across=1, top=0.7, bottom=0.9, down=0.9),
    )


def _numbers(summary: Summary) -> dict[str, _Number]:
    results = summary["results"]
    numbers: dict[str, _Number] = {}
    for name, each in statistics_of(summary).items():
        numbers |= {
            f"{key} of {name}": _Number(each[key], each["errors"][key]) for key in ("se", "low", "high")
        }
    for name, value in results.get("after", {}).items():
        numbers[name] = _Number(
            value, (results["spread"]["after"][name] or 0) / summary["params"]["folds"] ** 0.5
        )
    for name, estimate in own_estimates(summary).items():
        exact = estimate.get("exact", {})
        if "probabilities" not in estimate:
            numbers[name] = _Number(estimate["mean"], estimate["mcse"], exact.get("mean"))
        elif "observed" not in estimate:
            state, share = next(iter(estimate["probabilities"].items()))
            numbers[f"P({name} = {state})"] = _Number(
                share, estimate["errors"][state], exact.get("probabilities", {}).get(state)
            )
    if (log_z := results.get("log_z")) and log_z["mcse"] and summary["kind"] != "independent":
        numbers["log_z"] = _Number(log_z["value"], log_z["mcse"], log_z.get("exact"))
    return numbers


def _estimates(runs: list[list[Summary]]) -> dict[str, list[Array]]:
    """The few estimates to plot. Each has, at each combination of values, a row for each repeat."""
    tables = [list(map(_numbers, repeats)) for repeats in runs]
    names = list(
        dict.fromkeys(
            name for repeats in tables for table in repeats for name in table if table[name].value is not None
        )
    )
    return {
        names[position]: [
            np.array([table.get(names[position], _Number()) for table in repeats], float)
            for repeats in tables
        ]
        for position in most_telling(names)[: style.MOST_PANELS]
    }


def _pooled(repeats: Array) -> tuple[float, float]:
    """The mean of the repeats, and its standard error: from their own errors, or their scatter if larger."""
    values, errors, _ = repeats.T
    scatter = values.var(ddof=1) if len(values) > 1 else 0
    return values.mean(), np.sqrt(np.fmax(np.mean(errors**2), scatter) / len(values))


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


def _errors(layout: Layout, estimates: dict[str, list[Array]]) -> Iterator[Drawing]:
    shown = [name for name, table in estimates.items() if any((repeats[:, 1] > 0).any() for repeats in table)]
    if not shown:
        return
    figure, cells = _panels(len(shown))
    for axes, name in zip(cells, shown, strict=True):
        claimed = np.array([np.sqrt(np.mean(repeats[:, 1] ** 2)) for repeats in estimates[name]])
        actual = np.array([_actual_error(repeats) for repeats in estimates[name]])
        claimed[claimed <= 0] = np.nan
        actual[actual <= 0] = np.nan
        for line in range(len(layout.names)):
            own = np.flatnonzero(layout.line == line)
            own = own[np.argsort(layout.x[own])]
            colour = layout.colour(line)
            sizes = layout.x[own]
            is_first = line == 0
            if len(known := np.flatnonzero(claimed[own] > 0)):
                ends = sizes[[0, -1]]
                first, last = (claimed[own] * np.sqrt(sizes))[known[[0, -1]]]
                # An error that falls much faster, as that of Sobol points does, is seen to leave the line.
                anchor = first if first > 2 * last else last
                axes.plot(
                    ends,
                    anchor / np.sqrt(ends),
                    "--",
                    color=style.EXACT,
                    linewidth=1,
                    label="1/√n" if is_first else "",
                )
            axes.plot(
                sizes,
                claimed[own],
                "o-" if len(layout.names) > 1 else "o",
                color=colour,
                markersize=5,
                label=layout.legend_name(line) or ("reported standard error" if is_first else ""),
            )
            if (actual > 0).any():
                axes.plot(
                    sizes,
                    actual[own],
                    "s",
                    color=colour if len(layout.names) > 1 else style.ACCENT,
                    fillstyle="none",
                    label="actual error" if is_first else "",
                )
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


def _actual_error(repeats: Array) -> float:
    values, _, exact = repeats.T
    if np.isfinite(exact).all():
        return float(np.sqrt(np.mean((values - exact) ** 2)))
    return float(values.std(ddof=1)) if len(values) > 1 else np.nan
