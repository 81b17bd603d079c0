"""One point of a sweep as its panels and its frame show it, and the choice of points when there are many."""

import math
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Literal

from matplotlib.axes import Axes

from sampler_cli.display.selection import shown_draws
from sampler_cli.report.figures import chains
from sampler_cli.report.figures.draws import draw_histogram, draw_scatter
from sampler_cli.report.figures.graphs import draw_lattice
from sampler_cli.report.figures.rebalancing import draw_before_and_after
from sampler_cli.report.figures.resampling import draw_distribution
from sampler_cli.report.numbers import plain
from sampler_cli.report.sweep_tables import Row, grouped
from sampler_cli.store.first_chain import FirstChain
from sampler_cli.store.reading import Element, StoredRun

PlotKind = Literal["rebalancing", "bootstrap", "nothing", "lattice", "path", "scatter", "histogram"]

_WALKS = ("metropolis_hastings", "metropolis")
# Steps shown after the burn-in. Every point gets as many, so a better step size is seen to go further.
_STEPS_SHOWN = 8000
_FEWEST_DRAWS_SHOWN = 200  # however heavily they were thinned
_MOST_DOTS = 2000


class PointView:
    """A finished point. Each of its files is read at most once, and only if it is needed."""

    def __init__(self, row: Row) -> None:
        self.row = row
        self.run = StoredRun.open(Path(row["folder"]))

    @property
    def has_traces(self) -> bool:
        return "traces" in self.run.figures and bool(self.run.summary["estimates"])

    @property
    def _is_walk(self) -> bool:
        return self.row["method"] in _WALKS and self.has_traces

    @property
    def walks_on_a_line(self) -> bool:
        return self._is_walk and self.picture == "histogram" and not self.chain.reported[0].discrete

    @cached_property
    def chain(self) -> FirstChain:
        params = self.run.summary["params"]
        steps = max(_STEPS_SHOWN, params["burn_in"])
        return FirstChain(self.run, max(steps // params["thin"], _FEWEST_DRAWS_SHOWN))

    @property
    def traced(self) -> list[Element]:
        return self.chain.reported[:2] if self.has_traces else []

    @cached_property
    def picture(self) -> PlotKind:
        """What shows this point's draws best."""
        run = self.run
        variables = list(run.summary["variables"].values())
        if "rebalancing" in run.figures:
            return "rebalancing"
        if "bootstrap" in run.figures:
            return "bootstrap"
        if not run.summary["estimates"]:
            return "nothing"
        if "lattices" in run.figures:
            return "lattice"
        if sum(len(variable["elements"]) for variable in variables) < 2 or variables[0]["labels"]:
            return "histogram"
        return "path" if self._is_walk else "scatter"

    def draw(self, axes: Axes) -> None:
        run = self.run
        match self.picture:
            case "rebalancing":
                draw_before_and_after(axes, run)
            case "bootstrap":
                draw_distribution(axes, run, run.elements[0])
            case "nothing":
                axes.set_axis_off()
            case "lattice":
                draw_lattice(axes, run.extras["ising/lattices"][0])
            case "path":
                chains.draw_path(axes, self.chain)
            case "scatter":
                draw_scatter(axes, run, most=_MOST_DOTS)
            case "histogram":
                draw_histogram(axes, run, run.reported[0])


class Selection:
    """At most `most` combinations of values, evenly spread over each setting. Each has its first repeat."""

    def __init__(self, names: Sequence[str], points: Sequence[Row], most: int) -> None:
        every = {
            name: list(dict.fromkeys(plain(point["values"][name], 12) for point in points)) for name in names
        }
        sizes = {name: len(marks) for name, marks in every.items()}
        while math.prod(sizes.values()) > most:
            sizes[max(sizes, key=sizes.__getitem__)] -= 1
        self.marks = {
            name: [marks[position] for position in shown_draws(len(marks), sizes[name])]
            for name, marks in every.items()
        }
        self.points = [point for point, *_ in grouped(points) if self.place(point)]

    def place(self, point: Row) -> list[int] | None:
        """The position of each of a point's values among the marks, if they are all there."""
        own = [(plain(point["values"][name], 12), marks) for name, marks in self.marks.items()]
        return (
            [marks.index(mark) for mark, marks in own] if all(mark in marks for mark, marks in own) else None
        )
