"""One chain's traces at each point of a sweep, on shared axes."""

import math
import textwrap
from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes

from sampler_cli.report import lessons
from sampler_cli.report.figures import chains, options, style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.sweep_draws import (
    LINE_HEIGHT,
    MOST_SHOWN,
    colour_of,
    heading,
    share_limits,
    which_points,
)
from sampler_cli.report.figures.sweep_points import PointView, Selection
from sampler_cli.store.summary import Summary, is_finished

_MOST_ROWS_ON_A_SLIDE = 4
_LONGEST_LABEL = 10  # in letters to a line, since a trace is not tall


def _draw_row(cells: Sequence[Axes], view: PointView, unit: str) -> None:
    for axes, element in zip(cells, view.traced, strict=False):
        chains.draw_trace(axes, view.chain, element)
        axes.set_xlabel(unit)
        if len(name := label(element.name)) > _LONGEST_LABEL:
            axes.set_ylabel(
                textwrap.fill(name, _LONGEST_LABEL, max_lines=3, placeholder="…"), fontsize="small"
            )


def _title(axes: Axes, view: PointView, sweep: Summary, is_narrow: bool) -> None:
    *values, lesson = heading(view, sweep)
    counts = lessons.counts(view.run.summary)
    size = "small" if is_narrow else "medium"
    # The words span the row, so a layout must allow for their height alone: a blank title stands for it.
    axes.set_title(" \n " if is_narrow else " ", fontsize=size)
    axes.annotate(
        f"{', '.join(values)}; {lesson}" + (f"\n{counts}" if is_narrow else f" ({counts})"),
        (0, 1),
        (0, 4 * options.look().text),
        "axes fraction",
        "offset points",
        va="bottom",
        color=colour_of(view.row, sweep),
        fontsize=size,
        in_layout=False,
    )


def traces(sweep: Summary) -> Iterator[Drawing]:
    chosen = Selection(sweep["parameters"], sweep["points"], MOST_SHOWN).points
    views = [view for view in map(PointView, filter(is_finished, chosen)) if view.has_traces]
    if not views:
        return
    traced = max(len(view.traced) for view in views)
    medium = options.current().style
    abreast = 2 if medium == "slide" and len(views) > _MOST_ROWS_ON_A_SLIDE else 1
    is_narrow = medium == "paper" or abreast > 1  # so that a title needs two lines
    is_of_methods = len({view.row["method"] for view in views}) > 1  # whose steps cannot be compared
    is_wordy = any(len(label(each.name)) > _LONGEST_LABEL for view in views for each in view.traced)
    title = 0.35 + (LINE_HEIGHT if is_narrow else 0)
    beside = 1 if is_wordy else 0.7
    margins = style.Margins(beside, 0.25, title, 0.5, beside, title + (0.45 if is_of_methods else 0))
    rows, columns = math.ceil(len(views) / abreast), traced * abreast
    figure, cells = style.grid(rows, columns, (8.8 / columns, 0.3 if abreast > 1 else 0.75), margins)
    shown = list(zip(cells.reshape(-1, traced), views, strict=False))
    for own, view in shown:
        _draw_row(list(own), view, f"step of {view.row['method']}" if is_of_methods else "step")
        _title(own[0], view, sweep, is_narrow)
    for axes in cells.ravel():
        axes.set_visible(axes.has_data())
    share_limits(list(cells.ravel()), columns)
    for own, view in shown:
        if view.run.summary["params"]["burn_in"]:
            chains.label_burn_in(own[0], view.chain)
            break
    caption = (
        "The first steps of one chain at each value, with any burn-in shaded. A chain that mixes well crosses"
        " the target often. A flat stretch is a run of rejected proposals."
    )
    yield Drawing("traces", figure, caption + which_points([view.row for view in views], sweep))
