"""A sweep's figures: its points side by side."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array
from sampler_cli.numerics.view import most_telling, shown_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.chains import draw_trace
from sampler_cli.report.figures.draws import draw_histogram, draw_scatter
from sampler_cli.report.figures.graphs import draw_lattice
from sampler_cli.report.figures.rebalancing import draw_before_and_after
from sampler_cli.report.figures.resampling import draw_distribution
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.numbers import plain
from sampler_cli.report.tables import describe_values, own_estimates, statistics_of
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary

Point = dict[str, Any]
_MOST_SHOWN = 12
_MEASURES = {
    "acceptance_rate": "acceptance rate",
    "ess": "effective sample size",
    "autocorrelation_time": "autocorrelation time τ, in steps",
    "distance": "distance from the target",
}


def drawings(summary: Summary, folders: Sequence[Path]) -> Iterator[Drawing]:
    finished = [
        (point, folder)
        for point, folder in zip(summary["points"], folders, strict=True)
        if point["draws"] is not None
    ]
    if not finished:
        return
    yield _measures(summary, [point for point, _ in finished])
    yield from _estimates(summary, [(point, StoredRun.open(folder).summary) for point, folder in finished])
    firsts = [(point, folder) for point, folder in finished if point["repeat"] == 0] or finished
    shown = [firsts[position] for position in shown_draws(len(firsts), _MOST_SHOWN)]
    yield _draws(shown)
    if chains := [
        (point, folder) for point, folder in shown if "burn_in/chains" in StoredRun.open(folder).extras
    ]:
        yield _traces(chains)


def _title(axes: Axes, point: Point, **where: Any) -> None:
    passed = point["status"] == "passed"
    words = label(describe_values(point["values"])) + ("" if passed else "  (failed)")
    axes.set_title(words, color=style.EXACT if passed else style.BAD, **where)


class _Axis:
    """The swept values along the bottom of a plot."""

    def __init__(self, parameter: str, points: Sequence[Point]) -> None:
        values = [point["values"][parameter] for point in points]
        self.parameter, self.names = parameter, list(dict.fromkeys(map(plain, values)))
        self.numeric = all(isinstance(value, int | float) for value in values)
        self.x = np.array(
            values if self.numeric else [self.names.index(plain(value)) for value in values], float
        )

    def draw(self, axes: Axes, y: Array) -> None:
        x = self.x
        axes.set(xlabel=label(self.parameter))
        if not self.numeric:
            axes.set_xticks(range(len(self.names)), map(label, self.names), **style.slanted(self.names))
            return
        axes.plot(
            np.unique(x),
            [y[x == value].mean() for value in np.unique(x)],
            color=style.MUTED,
            linewidth=1,
            zorder=1,
        )
        if x.min() > 0 and x.max() > 4 * np.median(x):
            style.log_scale(axes, "x")


def _numbers(summary: Summary) -> dict[str, tuple[float | None, float | None]]:
    """Each with its error."""
    results = summary["results"]
    numbers: dict[str, tuple[float | None, float | None]] = {}
    for name, each in statistics_of(summary).items():
        numbers |= {f"{key} of {name}": (each[key], each["errors"][key]) for key in ("se", "low", "high")}
    for name, value in results.get("after", {}).items():
        numbers[name] = value, (results["spread"]["after"][name] or 0) / summary["params"]["folds"] ** 0.5
    for name, estimate in own_estimates(summary).items():
        if "probabilities" not in estimate:
            numbers[name] = estimate["mean"], estimate["mcse"]
        elif "observed" not in estimate:
            state, share = next(iter(estimate["probabilities"].items()))
            numbers[f"P({name} = {state})"] = share, estimate["errors"][state]
    return numbers


def _estimates(summary: Summary, runs: list[tuple[Point, dict[str, Any]]]) -> Iterator[Drawing]:
    tables = [_numbers(own) for _, own in runs]
    names = list(dict.fromkeys(name for table in tables for name in table))
    if not names:
        return
    axis = _Axis(summary["parameter"], [point for point, _ in runs])
    passed = np.array([point["status"] == "passed" for point, _ in runs])
    names = [names[position] for position in most_telling(names)[: style.MOST_PANELS]]
    figure, cells = style.panels(
        len(names), size=(3.4, 2.5), margins=style.Margins(left=1, across=1, bottom=0.8)
    )
    for axes, name in zip(cells, names, strict=True):
        y, errors = np.array([table.get(name, (None, None)) for table in tables], float).T
        for chosen, mark, colour, verdict in (
            (passed, "o", style.DRAWS, "passed"),
            (~passed, "x", style.BAD, "failed a check"),
        ):
            if chosen.any():
                axes.errorbar(
                    axis.x[chosen],
                    y[chosen],
                    2 * errors[chosen],
                    fmt=mark,
                    color=colour,
                    markersize=5,
                    label=verdict,
                )
        axis.draw(axes, y)
        axes.set(ylabel=label(name))
    style.legend_above(figure, cells[0])
    yield Drawing("estimates", figure, "The estimates at each value, with two errors on each side.")


def _measures(summary: Summary, points: list[Point]) -> Drawing:
    axis = _Axis(summary["parameter"], points)
    x = axis.x
    passed = np.array([point["status"] == "passed" for point in points])
    best = np.array([point["values"] == summary["best"] for point in points])
    measures = [key for key in _MEASURES if any(point[key] is not None for point in points)] or ["ess"]
    figure, cells = style.panels(
        len(measures),
        columns=2 if len(measures) == 4 else 3,
        size=(3.4, 2.5),
        margins=style.Margins(left=1, across=1, bottom=0.8),
    )
    for axes, key in zip(cells, measures, strict=True):
        y = np.array([point[key] for point in points], float)
        axes.plot(x[passed], y[passed], "o", color=style.DRAWS, label="passed")
        axes.plot(x[~passed], y[~passed], "x", color=style.BAD, markeredgewidth=1.6, label="failed a check")
        axes.plot(
            x[best],
            y[best],
            "o",
            color=style.GOOD,
            fillstyle="none",
            markersize=12,
            markeredgewidth=1.6,
            label="best",
        )
        axis.draw(axes, y)
        axes.set(ylabel=_MEASURES[key])
        if (y > 0).any() and not (y <= 0).any() and np.nanmax(y) > 20 * np.nanmin(y):
            style.log_scale(axes, "y")
        else:
            axes.set_ylim(0, 1.1 * np.nan_to_num(y).max() or 1)
    style.legend_above(figure, cells[0])
    caption = (
        "Each point's cost and accuracy, for its worst variable. Where a check failed, the effective sample"
        " size may flatter: a chain that stays in one mode looks well mixed. The distance is the largest gap"
        " between a share of the draws and its exact probability."
    )
    return Drawing("sweep", figure, caption)


def _draws(shown: list[tuple[Point, Path]]) -> Drawing:
    figure, cells = style.panels(
        len(shown),
        columns=4 if len(shown) != 10 else 5,
        size=(2.2, 2.2),
        margins=style.Margins(across=0.7, down=0.9),
    )
    for axes, (point, folder) in zip(cells, shown, strict=True):
        run = StoredRun.open(folder)
        if "rebalance/curves" in run.extras:
            draw_before_and_after(axes, run)
        elif "interval" in run.summary["params"]:
            draw_distribution(axes, run, run.elements[0])
        elif not run.summary["estimates"]:
            axes.text(0.5, 0.5, "no draws", ha="center", transform=axes.transAxes)
        elif "ising/lattices" in run.extras:
            draw_lattice(axes, run.extras["ising/lattices"][0])
        elif len(run.elements) > 1 and not run.elements[0].labels:
            draw_scatter(axes, run, most=2000)
        else:
            draw_histogram(axes, run, run.reported[0])
        _title(axes, point)
    return Drawing("draws", figure, "The draws at each value.")


def _traces(shown: list[tuple[Point, Path]]) -> Drawing:
    figure, cells = style.panels(len(shown), columns=1, size=(9, 0.9), margins=style.Margins(down=0.55))
    for axes, (point, folder) in zip(cells, shown, strict=True):
        run = StoredRun.open(folder)
        draw_trace(axes, run, run.reported[0])
        _title(axes, point, loc="left")
    cells[-1].set_xlabel("step")
    return Drawing("traces", figure, "A few chains at each value, with the burn-in shaded.")
