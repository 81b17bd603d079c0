"""A sweep's points side by side on shared axes: their draws, and their traces."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from sampler_cli.report import lessons
from sampler_cli.report.figures import chains, options, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.report.figures.sweep_layout import describe
from sampler_cli.report.figures.sweep_points import Picture, PointView, Selection
from sampler_cli.report.numbers import plain
from sampler_cli.report.sweep_tables import Row, grouped
from sampler_cli.store.summary import Summary, is_finished

_MOST_SHOWN = 12
_MOST_SETTINGS_NAMED = 3
_MOST_COLUMNS = 5
_TALLEST_SPIKE = 1.3  # times the highest histogram that passed
_MOST_ROWS_ON_A_SLIDE = 4
_LINE = 0.17  # the height of a line of a title, in inches


def _values(point: Row) -> list[str]:
    return [describe(name, value) for name, value in point["values"].items()][:_MOST_SETTINGS_NAMED]


def _colour(point: Row, sweep: Summary) -> str:
    if point["status"] != "passed":
        return style.BAD
    return style.GOOD if point["values"] == sweep["best"] else style.EXACT


def _heading(view: PointView, sweep: Summary) -> list[str]:
    """A point's values and then its lesson, one to a line."""
    lines = _values(view.row)
    if remark := lessons.step_size(view.row, sweep):
        lines[-1] += f": {remark}"
    elif "M" in map(lessons.symbol, sweep["parameters"]) and (
        least := view.run.summary["results"].get("M_star")
    ):
        lines[-1] += f" (M* = {plain(least, 4)})"
    is_best = view.row["values"] == sweep["best"]
    return [*lines, lessons.lesson(view.run.summary) + (", best" if is_best else "")]


def _share_limits(cells: Sequence[Axes], columns: int) -> None:
    """Give one range to all axes that show the same thing, and drop any that a neighbour makes needless."""
    for which, neighbour in (("x", columns), ("y", -1)):
        alike = defaultdict(list)
        for place, axes in enumerate(cells):
            if name := getattr(axes, f"get_{which}label")():
                alike[name, axes.get_xlabel()].append(place)
        for places in alike.values():
            lows, highs = zip(*(getattr(cells[place], f"get_{which}lim")() for place in places), strict=True)
            for place in places:
                getattr(cells[place], f"set_{which}lim")(min(lows), max(highs))
                if place + neighbour in places and (which == "x" or place % columns):
                    getattr(cells[place], f"{which}axis").set_visible(False)


def _which_points(shown: Sequence[Row], sweep: Summary) -> str:
    """A sentence on the points that a figure leaves out, if it does."""
    count = len(grouped(sweep["points"]))
    some = f" It shows {len(shown)} of the {count} points." if len(shown) < count else ""
    return some + (" Each is the first of its repeats." if "pooled" in sweep else "")


class Panels:
    """The figure with a panel of draws for each point. Points are added one by one, to hold few in memory."""

    def __init__(self, sweep: Summary) -> None:
        self.sweep = sweep
        chosen = Selection(sweep["parameters"], sweep["points"], _MOST_SHOWN)
        self.points = chosen.points
        *others, last = map(len, chosen.marks.values())
        columns = last if others and 1 < last <= _MOST_COLUMNS else 5 if len(self.points) == 10 else 4
        look = options.current().style
        # On a slide or in a column, the plots would have little room between titles of the usual size.
        self.sizes = {
            "screen": ("medium", "small"),
            "slide": ("small", "x-small"),
            "paper": ("small", "small"),
        }[look]
        titles = _LINE * (min(len(chosen.marks), _MOST_SETTINGS_NAMED) + 2)
        # Cases may have variables of their own, and then every panel needs room for its labels.
        labels = 0.4 if {"case", "target"} & chosen.marks.keys() else 0
        margins = style.Margins(left=0.7, across=0.3 + labels, down=0.3 + titles + labels, top=0.45 + titles)
        if look == "slide":
            margins = style.Margins(0.5, 0.1, 0.2 + titles, 0.4, 0.1 + labels, titles + labels)
        self.figure, self.cells = style.panels(len(self.points), columns, (2.3, 2.2), margins)
        self.drawn: list[tuple[Axes, Row, Picture]] = []
        for axes, point in zip(self.cells, self.points, strict=True):
            if not is_finished(point):
                axes.set_axis_off()
                self._title(axes, [*_values(point), "ended in an error"], "no draws", style.BAD)

    def _title(self, axes: Axes, lines: list[str], counts: str, colour: str) -> None:
        if options.current().style == "paper":
            counts = counts.replace(", ", "\n")
        pad = (15 + 10 * counts.count("\n")) * options.look().text
        axes.set_title("\n".join(lines), color=colour, fontsize=self.sizes[0], pad=pad)
        axes.annotate(
            counts,
            (0.5, 1),
            (0, 3),
            "axes fraction",
            "offset points",
            ha="center",
            va="bottom",
            fontsize=self.sizes[1],
            in_layout=False,
        )

    def add(self, view: PointView) -> None:
        if view.row not in self.points:
            return
        axes = self.cells[self.points.index(view.row)]
        view.draw(axes)
        self.drawn.append((axes, view.row, view.picture))
        counts = lessons.counts(view.run.summary)
        self._title(axes, _heading(view, self.sweep), counts, _colour(view.row, self.sweep))

    def _clip_spikes(self) -> None:
        """Keep the spikes in a failed point's histogram from flattening those of the points that passed."""
        histograms = [(axes, row["status"]) for axes, row, picture in self.drawn if picture == "histogram"]
        if tops := [axes.get_ylim()[1] for axes, status in histograms if status == "passed"]:
            for axes, _ in histograms:
                axes.set_ylim(0, min(axes.get_ylim()[1], _TALLEST_SPIKE * max(tops)))

    def drawing(self) -> Drawing:
        self._clip_spikes()
        _share_limits(
            self.cells, sum(axes.get_position().y1 == self.cells[0].get_position().y1 for axes in self.cells)
        )
        paths = [axes for axes, _, picture in self.drawn if picture == "path"]
        caption = "The draws at each value, on the same axes."
        if paths:
            caption = (
                "One chain's path from its start at each value, burn-in included, over the steps that the"
                " traces show. The acceptance rate and the number of draws are those of the whole run."
            )
        style.legend_above(self.figure, max(paths or self.cells, key=lambda axes: len(axes.lines)))
        return Drawing("draws", self.figure, caption + _which_points(self.points, self.sweep))


def traces(sweep: Summary) -> Iterator[Drawing]:
    chosen = Selection(sweep["parameters"], sweep["points"], _MOST_SHOWN).points
    views = [view for view in map(PointView, filter(is_finished, chosen)) if view.has_traces]
    if not views:
        return
    traced = max(len(view.traced) for view in views)
    look = options.current().style
    abreast = 2 if look == "slide" and len(views) > _MOST_ROWS_ON_A_SLIDE else 1
    is_narrow = look == "paper" or abreast > 1  # so that a title needs two lines
    rows, columns = math.ceil(len(views) / abreast), traced * abreast
    margins = style.Margins(
        left=0.7, across=0.6, down=0.35 + _LINE * is_narrow, top=0.35 + _LINE * is_narrow, bottom=0.5
    )
    figure, cells = style.grid(rows, columns, (8.8 / columns, 0.3 if abreast > 1 else 0.75), margins)
    for own, view in zip(cells.reshape(-1, traced), views, strict=False):
        for axes, element in zip(own, view.traced, strict=False):
            chains.draw_trace(axes, view.chain, element)
            axes.set_xlabel("step")
        *values, lesson = _heading(view, sweep)
        counts = lessons.counts(view.run.summary)
        title = f"{', '.join(values)}; {lesson}" + (f"\n{counts}" if is_narrow else f" ({counts})")
        size = "small" if is_narrow else "medium"
        # The title spans the row, so the layout must allow for its height alone: a blank one stands for it.
        own[0].set_title(" \n " if is_narrow else " ", fontsize=size)
        own[0].annotate(
            title,
            (0, 1),
            (0, 4 * options.look().text),
            "axes fraction",
            "offset points",
            va="bottom",
            color=_colour(view.row, sweep),
            fontsize=size,
            in_layout=False,
        )
    for axes in cells.ravel():
        axes.set_visible(axes.has_data())
    _share_limits(list(cells.ravel()), columns)
    for place, view in enumerate(views):
        if view.run.summary["params"]["burn_in"]:
            chains.label_burn_in(cells.ravel()[place * traced], view.chain)
            break
    caption = (
        "The first steps of one chain at each value, with the burn-in shaded. A chain that mixes well crosses"
        " the target often. A flat stretch is a run of rejected proposals."
    )
    yield Drawing("traces", figure, caption + _which_points([view.row for view in views], sweep))
