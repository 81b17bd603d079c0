"""The draws of a sweep's points, side by side on shared axes, each under its lesson."""

from collections import defaultdict
from collections.abc import Sequence

from matplotlib.axes import Axes

from sampler_cli.display.ranges import widened
from sampler_cli.report import lessons
from sampler_cli.report.figures import chains, options, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.report.figures.sweep_layout import describe
from sampler_cli.report.figures.sweep_points import PlotKind, PointView, Selection
from sampler_cli.report.numbers import count, plain
from sampler_cli.report.sweep_tables import Row, grouped
from sampler_cli.store.first_chain import FirstChain
from sampler_cli.store.summary import Summary, is_finished

MOST_SHOWN = 12
_MOST_SETTINGS_NAMED = 3
_MOST_COLUMNS = 5
_TALLEST_SPIKE = 1.3  # times the highest histogram that passed
# The sizes of a panel's title and of its counts, and the letters to a line beyond which a title is smaller.
_LETTERING = {
    "screen": ("medium", "small", 32),
    "slide": ("small", "x-small", 24),
    "paper": ("small", "small", 32),
}
LINE_HEIGHT = 0.17  # of a title, in inches


def _values(point: Row) -> list[str]:
    return [describe(name, value) for name, value in point["values"].items()][:_MOST_SETTINGS_NAMED]


def _briefly(number: float) -> str:
    return style.short(float(f"{number:.3g}")) if number >= 10_000 else count(number)


def colour_of(point: Row, sweep: Summary) -> str:
    if point["status"] != "passed":
        return style.BAD
    return style.GOOD if point["values"] == sweep["best"] else style.EXACT


def heading(view: PointView, sweep: Summary) -> list[str]:
    """A point's values and then its lesson, one to a line."""
    lines = _values(view.row)
    if remark := lessons.step_size(view.row, sweep):
        lines[0] += f": {remark}"
    if m_star := view.run.summary["results"].get("M_star"):
        lines = [
            f"{line} (M* = {plain(m_star, 4)})" if lessons.symbol(name) == "M" else line
            for name, line in zip(view.row["values"], lines, strict=False)
        ]
    is_best = view.row["values"] == sweep["best"]
    return [*lines, lessons.lesson(view.run.summary) + (", best" if is_best else "")]


def share_limits(cells: Sequence[Axes], columns: int) -> None:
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


def which_points(shown: Sequence[Row], sweep: Summary) -> str:
    """A sentence on the points that a figure leaves out, if it does."""
    total = len(grouped(sweep["points"]))
    some = f" It shows {len(shown)} of the {total} points." if len(shown) < total else ""
    return some + (" Each is the first of its repeats." if "pooled" in sweep else "")


def _in_rows(chosen: Selection) -> tuple[list[Row], int]:
    """The points in the order of their panels, and how many make a row. A grid's longer side runs across."""
    counts = [len(marks) for marks in chosen.marks.values()]
    if len(counts) == 2 and counts[1] < counts[0] <= _MOST_COLUMNS:
        return sorted(chosen.points, key=lambda point: (chosen.place(point) or [])[::-1]), counts[0]
    if len(counts) > 1 and 1 < counts[-1] <= _MOST_COLUMNS:
        return chosen.points, counts[-1]
    return chosen.points, _MOST_COLUMNS if len(chosen.points) == 2 * _MOST_COLUMNS else 4


class Panels:
    """The figure with a panel of draws for each point. Points are added one by one, to hold few in memory."""

    def __init__(self, sweep: Summary) -> None:
        self.sweep = sweep
        chosen = Selection(sweep["parameters"], sweep["points"], MOST_SHOWN)
        self.points, columns = _in_rows(chosen)
        medium = options.current().style
        titles = LINE_HEIGHT * (min(len(chosen.marks), _MOST_SETTINGS_NAMED) + 2)
        # Cases may have variables of their own, and then every panel needs room for its labels.
        labels = 0.4 if {"case", "target"} & chosen.marks.keys() else 0
        margins = style.Margins(left=0.7, across=0.3 + labels, down=0.3 + titles + labels, top=0.45 + titles)
        if medium == "slide":
            margins = style.Margins(0.5, 0.1, 0.2 + titles, 0.4, 0.1 + labels, titles + labels)
        self.figure, self.cells = style.panels(len(self.points), columns, (2.3, 2.2), margins)
        self.drawn: list[tuple[Axes, Row, PlotKind]] = []
        self.walks: list[tuple[Axes, FirstChain]] = []  # of one variable, to be drawn below its histogram
        for axes, point in zip(self.cells, self.points, strict=True):
            if not is_finished(point):
                axes.set_axis_off()
                self._title(axes, [*_values(point), "ended in an error"], "no draws", style.BAD)

    def _title(self, axes: Axes, lines: list[str], counts: str, colour: str) -> None:
        size, smaller, longest = _LETTERING[options.current().style]
        if max(map(style.width_of, lines)) > longest:
            size = "x-small"
        pad = (15 + 11 * counts.count("\n")) * options.look().text
        axes.set_title("\n".join(lines), color=colour, fontsize=size, pad=pad)
        axes.annotate(
            counts,
            (0.5, 1),
            (0, 3 * options.look().text),
            "axes fraction",
            "offset points",
            ha="center",
            va="bottom",
            fontsize=smaller,
            in_layout=False,
        )

    def add(self, view: PointView) -> None:
        if view.row not in self.points:
            return
        axes = self.cells[self.points.index(view.row)]
        view.draw(axes)
        if view.picture == "bootstrap":  # its heights are counts, which say nothing that the title does not
            axes.set(ylabel="", yticks=[])
        if view.picture == "path":  # the first moves often lead away from the target
            across, up = (axes.dataLim.intervalx, axes.dataLim.intervaly)
            axes.set(xlim=widened(axes.get_xlim(), across), ylim=widened(axes.get_ylim(), up))
        if view.walks_on_a_line:
            self.walks.append((axes, view.chain))
        self.drawn.append((axes, view.row, view.picture))
        medium = options.current().style
        counts = lessons.counts(
            view.run.summary, _briefly if medium == "slide" else count, "\n" if medium == "paper" else ", "
        )
        self._title(axes, heading(view, self.sweep), counts, colour_of(view.row, self.sweep))

    def _clip_spikes(self) -> None:
        """Keep the spikes in a failed point's histogram from flattening those of the points that passed."""
        histograms = [(axes, row["status"]) for axes, row, picture in self.drawn if picture == "histogram"]
        if tops := [axes.get_ylim()[1] for axes, status in histograms if status == "passed"]:
            for axes, _ in histograms:
                axes.set_ylim(0, min(axes.get_ylim()[1], _TALLEST_SPIKE * max(tops)))

    def drawing(self) -> Drawing:
        self._clip_spikes()
        size = min(float(axes.title.get_fontsize()) for axes in self.cells)  # one long title shrinks them all
        for axes in self.cells:
            axes.title.set_fontsize(size)
        walks = self.walks if len(self.walks) == len(self.drawn) else []  # or the panels could not share axes
        for axes, chain in walks:
            chains.draw_path_below(axes, chain)
        share_limits(
            self.cells, sum(axes.get_position().y1 == self.cells[0].get_position().y1 for axes in self.cells)
        )
        paths = [axes for axes, _, picture in self.drawn if picture == "path"]
        caption = "The draws at each value, on the same axes."
        if paths:
            caption = (
                "One chain's path from its start at each value, burn-in included, over the steps that the"
                " traces show. The acceptance rate and the number of draws are those of the whole run."
            )
        elif walks:
            caption += " Below them is one chain's path from its start, over the steps that the traces show."
        style.legend_above(self.figure, max(paths or self.cells, key=lambda axes: len(axes.lines)))
        return Drawing("draws", self.figure, caption + which_points(self.points, self.sweep))
