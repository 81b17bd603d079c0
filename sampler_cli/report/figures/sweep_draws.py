"""A sweep's points side by side on shared axes: their draws, and their traces."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from sampler_cli.report import lessons
from sampler_cli.report.figures import chains, options, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.report.figures.sweep_layout import describe
from sampler_cli.report.figures.sweep_points import PointView, Selection
from sampler_cli.report.numbers import plain
from sampler_cli.report.sweep_tables import Row, grouped
from sampler_cli.store.summary import Summary, is_finished

_MOST_SHOWN = 12
_MOST_SETTINGS_NAMED = 3
_MOST_COLUMNS = 5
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


def _share_limits(cells: Sequence[Axes]) -> None:
    """Give the same range to all axes that show the same thing, and label only those on the outside."""
    for which in "xy":
        alike = defaultdict(list)
        for axes in cells:
            if name := getattr(axes, f"get_{which}label")():
                alike[name, axes.get_xlabel()].append(axes)
        for group in alike.values():
            lows, highs = zip(*(getattr(axes, f"get_{which}lim")() for axes in group), strict=True)
            corners = [axes.get_position().min for axes in group]
            for axes, (left, bottom) in zip(group, corners, strict=True):
                axes.set(**{f"{which}lim": (min(lows), max(highs))})
                if which == "y" and any(y == bottom and x < left for x, y in corners):
                    axes.yaxis.set_visible(False)
                if which == "x" and any(x == left and y < bottom for x, y in corners):
                    axes.xaxis.set_visible(False)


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
        titles = _LINE * (min(len(chosen.marks), _MOST_SETTINGS_NAMED) + 2)
        # Cases may have variables of their own, and then every panel needs room for its labels.
        labels = 0.4 if {"case", "target"} & chosen.marks.keys() else 0
        margins = style.Margins(left=0.7, across=0.3 + labels, down=0.3 + titles + labels, top=0.45 + titles)
        self.figure, self.cells = style.panels(len(self.points), columns, (2.3, 2.3), margins)
        self.paths: list[Axes] = []
        for axes, point in zip(self.cells, self.points, strict=True):
            if not is_finished(point):
                axes.set_axis_off()
                self._title(axes, [*_values(point), "ended in an error"], "no draws", style.BAD)

    def _title(self, axes: Axes, lines: list[str], counts: str, colour: str) -> None:
        axes.set_title("\n".join(lines), color=colour, fontsize="medium", pad=16 * options.look().text)
        axes.annotate(
            counts,
            (0.5, 1),
            (0, 3),
            "axes fraction",
            "offset points",
            ha="center",
            va="bottom",
            fontsize="small",
        )

    def add(self, view: PointView) -> None:
        if view.row not in self.points:
            return
        axes = self.cells[self.points.index(view.row)]
        view.draw(axes)
        if view.picture == "path":
            self.paths.append(axes)
        counts = lessons.counts(view.run.summary)
        self._title(axes, _heading(view, self.sweep), counts, _colour(view.row, self.sweep))

    def drawing(self) -> Drawing:
        _share_limits(self.cells)
        caption = "The draws at each value, on the same axes."
        if self.paths:
            caption = (
                "One chain's path from its start at each value, burn-in included, over the steps that the"
                " traces show. The acceptance rate and the number of draws are those of the whole run."
            )
        style.legend_above(self.figure, max(self.paths or self.cells, key=lambda axes: len(axes.lines)))
        return Drawing("draws", self.figure, caption + _which_points(self.points, self.sweep))


def traces(sweep: Summary) -> Iterator[Drawing]:
    chosen = Selection(sweep["parameters"], sweep["points"], _MOST_SHOWN).points
    views = [view for view in map(PointView, filter(is_finished, chosen)) if view.has_traces]
    if not views:
        return
    columns = max(len(view.traced) for view in views)
    margins = style.Margins(left=0.7, across=0.7, down=0.4, top=0.55)
    figure, cells = style.grid(len(views), columns, (8.6 / columns, 0.8), margins)
    for row, view in zip(cells, views, strict=True):
        for axes, element in zip(row, view.traced, strict=False):
            chains.draw_trace(axes, view.chain, element)
            axes.set_xlabel("step")
        for spare in row[len(view.traced) :]:
            spare.set_axis_off()
        row[0].set_title(
            ", ".join(_heading(view, sweep)), loc="left", color=_colour(view.row, sweep), fontsize="medium"
        )
        row[-1].set_title(lessons.counts(view.run.summary), loc="right", fontsize="small")
    _share_limits(list(cells.ravel()))
    style.legend_above(figure, max(cells[:, 0], key=lambda axes: len(axes.patches)))
    caption = (
        "The first steps of one chain at each value, with the burn-in shaded. A chain that mixes well crosses"
        " the target often. A flat stretch is a run of rejected proposals."
    )
    yield Drawing("traces", figure, caption + _which_points([view.row for view in views], sweep))
