"""The draws of a sweep's points: side by side, and one at a time for the report's slider."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sampler_cli.display.selection import shown_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.chains import draw_trace
from sampler_cli.report.figures.direct import draw_envelope
from sampler_cli.report.figures.draws import draw_histogram, draw_scatter
from sampler_cli.report.figures.graphs import draw_lattice
from sampler_cli.report.figures.rebalancing import draw_before_and_after
from sampler_cli.report.figures.resampling import draw_distribution
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.numbers import plain
from sampler_cli.report.sweep_tables import Row, grouped
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import is_of_a_table

_MOST_SHOWN = 12
_MOST_FRAMES = 64  # since each is an image inside the report


def _opened(point: Row) -> StoredRun:
    return StoredRun.open(Path(point["folder"]))


def _title(axes: Axes, point: Row, separator: str, **where: Any) -> None:
    passed = point["status"] == "passed"
    words = separator.join(
        label(f"{name} = {plain(value, 4)}") for name, value in list(point["values"].items())[:3]
    )
    axes.set_title(
        words + ("" if passed else "  (failed)"), color=style.EXACT if passed else style.BAD, **where
    )


def _draw_draws(axes: Axes, run: StoredRun) -> None:
    if "rebalancing" in run.figures:
        draw_before_and_after(axes, run)
    elif "bootstrap" in run.figures:
        draw_distribution(axes, run, run.elements[0])
    elif not run.summary["estimates"]:
        axes.text(0.5, 0.5, "no draws", ha="center", transform=axes.transAxes)
    elif "lattices" in run.figures:
        draw_lattice(axes, run.extras["ising/lattices"][0])
    elif len(run.elements) > 1 and not run.elements[0].labels:
        draw_scatter(axes, run, most=2000)
    else:
        draw_histogram(axes, run, run.reported[0])


def side_by_side(points: Sequence[Row]) -> Iterator[Drawing]:
    firsts = [repeats[0] for repeats in grouped(points)]
    shown = [firsts[position] for position in shown_draws(len(firsts), _MOST_SHOWN)]
    titles = 0.2 * (min(len(shown[0]["values"]), 3) - 1)
    margins = style.Margins(across=0.7, down=0.9 + titles, top=0.45 + titles)
    figure, cells = style.panels(len(shown), 4 if len(shown) != 10 else 5, (2.2, 2.2), margins)
    chains = []
    for axes, point in zip(cells, shown, strict=True):
        _draw_draws(axes, run := _opened(point))
        _title(axes, point, "\n")
        if "traces" in run.figures:
            chains.append(point)
    yield Drawing("draws", figure, "The draws at each value.")
    if not chains:
        return
    figure, cells = style.panels(len(chains), columns=1, size=(9, 0.9), margins=style.Margins(down=0.55))
    for axes, point in zip(cells, chains, strict=True):
        draw_trace(axes, run := _opened(point), run.reported[0])
        _title(axes, point, ", ", loc="left")
    cells[-1].set_xlabel("step")
    yield Drawing("traces", figure, "A few chains at each value, with the burn-in shaded.")


def slider_points(
    names: Sequence[str], points: Sequence[Row]
) -> tuple[dict[str, list[str]], list[tuple[list[int], Row]]]:
    """The marks of each slider, and the points that have a frame, each with its place on the sliders."""
    marks = {
        name: list(dict.fromkeys(plain(point["values"][name], 12) for point in points)) for name in names
    }
    while math.prod(map(len, marks.values())) > _MOST_FRAMES:
        longest = max(marks, key=lambda name: len(marks[name]))
        kept = shown_draws(len(marks[longest]), len(marks[longest]) * 3 // 4)
        marks[longest] = [marks[longest][position] for position in kept]
    framed = []
    for point, *_ in grouped(points):
        own = {name: plain(value, 12) for name, value in point["values"].items()}
        if all(own[name] in marks[name] for name in names):
            framed.append(([marks[name].index(own[name]) for name in names], point))
    return marks, framed


def frame(point: Row) -> Figure:
    """The draws, and beside them what the method did to get them."""
    run = _opened(point)
    figure, cells = style.grid(1, 2, (3.7, 3.1), width_ratios=[3, 4])
    draws, mechanism = cells[0]
    _draw_draws(draws, run)
    draws.set_title("Draws")
    if "envelope" in run.figures:
        mechanism.set_title("Proposals under the envelope")
        draw_envelope(mechanism, run)
    elif "traces" in run.figures and run.summary["estimates"]:
        draw_trace(mechanism, run, run.reported[0])
        mechanism.set(xlabel="step", title="A few chains")
    elif len(run.elements) > 1 and run.summary["estimates"] and not is_of_a_table(run.summary):
        draw_histogram(mechanism, run, run.reported[0])
    else:
        mechanism.remove()
        draws.set_position((0.1, 0.15, 0.85, 0.73))
    return figure
