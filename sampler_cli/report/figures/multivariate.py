"""Figures for targets with many variables: the forest plot, the corner plot and the rank plot."""

from heapq import nlargest
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from sampler_cli.diagnostics.estimates import quantile_name
from sampler_cli.display.selection import shown_draws
from sampler_cli.report.figures import options, style
from sampler_cli.report.figures.draws import draw_histogram, representative, view
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.estimates import coverage_of, interval_of
from sampler_cli.store.reading import StoredRun

_MOST_PAIRED = 5
_MOST_FAMILIES = 8
_MOST_NAMED = 30  # intervals in one panel; beyond that only some are named
_MOST_INTERVALS = 1000  # in one panel, which has fewer rows of pixels
_RANK_BINS = 20
_WIDEST_SPAN = 25  # of a shared axis, in units of its narrowest interval


def _families(estimates: dict[str, Any]) -> list[dict[str, Any]]:
    """Group the estimates by panel: one for each vector, and shared by scalars whose scales allow it."""
    vectors: dict[str, dict[str, Any]] = {}
    singles: list[dict[str, Any]] = []
    for name, estimate in estimates.items():
        if (
            estimate.get("event")
            or "redundant" in estimate
            or None in (estimate.get("q05"), estimate.get("q95"))
        ):
            continue
        if "[" in name:
            vectors.setdefault(name.partition("[")[0], {})[name] = estimate
        elif group := next((group for group in singles if _share_a_scale([*group.values(), estimate])), None):
            group[name] = estimate
        else:
            singles.append({name: estimate})
    return [*singles, *vectors.values()]


def _share_a_scale(estimates: list[Any]) -> bool:
    span = max(each["q95"] for each in estimates) - min(each["q05"] for each in estimates)
    return bool(span <= _WIDEST_SPAN * min(each["q95"] - each["q05"] for each in estimates))


def forest(run: StoredRun) -> Drawing | None:
    families = _families(run.summary["estimates"])
    if sum(map(len, families)) < 3:
        return None
    shown = families[:_MOST_FAMILIES]
    heights = [
        0.15 + 0.2 * min(len(family), 18) + 0.08 * min(max(len(family) - 18, 0), 12) for family in shown
    ]
    longest = max(len(label(name)) for family in shown for name in nlargest(_MOST_INTERVALS, family, len))
    margins = style.Margins(left=0.35 + 0.085 * longest, top=0.2, bottom=0.4, down=0.45)
    figure, cells = style.grid(len(shown), 1, (6, float(np.mean(heights))), margins, height_ratios=heights)
    for axes, family in zip(cells.ravel(), shown, strict=True):
        is_long = len(family) > _MOST_NAMED
        names = list(family)
        names = [names[row] for row in shown_draws(len(names), _MOST_INTERVALS)]
        low, middle, high = (
            [family[name][key] for name in names]
            for key in map(quantile_name, sorted([0.5, *interval_of(run.summary)]))
        )
        rows = np.arange(len(names))
        axes.hlines(
            rows,
            low,
            high,
            color=style.DRAWS,
            linewidth=min(2, max(200 / len(names), 0.4)),
            alpha=0.6 if is_long else 1,
        )
        axes.plot(middle, rows, "o", color=style.EXACT, markersize=1.5 if is_long else 4)
        named = shown_draws(len(names), 12 if is_long else _MOST_NAMED)
        axes.set_yticks(named, [label(names[row]) for row in named], fontsize="small")
        axes.set_ylim(len(names) - 0.4, -0.6)
        if len(ends := {options.limits(name) for name in names}) == 1:
            axes.set_xlim(ends.pop())
    caption = f"A forest plot of medians and {100 * coverage_of(run.summary):.4g}% intervals."
    if len(shown) < len(families):
        caption += " The rest are in the table."
    return Drawing("forest", figure, caption)


def corner_plot(run: StoredRun) -> Drawing | None:
    elements = run.reported[: _MOST_PAIRED if options.current().style == "screen" else _MOST_PAIRED - 1]
    if len(elements) < 3 or run.summary["kind"] == "grid":
        return None
    chosen = representative(run, 1500)
    views = [view(run, element) for element in elements]
    figure, cells = style.grid(
        len(elements), len(elements), (1.6, 1.6), style.Margins(left=1, top=0.2, across=0.2, down=0.2)
    )
    for (row, column), axes in np.ndenumerate(cells):
        if column > row:
            axes.remove()
            continue
        if row == column:
            draw_histogram(axes, run, elements[row])
            axes.set(yticks=[], ylabel="")
            for remark in axes.texts:  # too long for so small a plot, but the one beside it is empty
                remark.set(x=0.5, ha="left", in_layout=False)
        else:
            x, y = (elements[index].values.ravel()[chosen] for index in (column, row))
            axes.plot(
                x, y, ".", color=style.DRAWS, markersize=2.5, markeredgewidth=0, alpha=0.5, rasterized=True
            )
            axes.set(ylim=views[row], ylabel=label(elements[row].name) if column == 0 else "")
            axes.yaxis.set_major_locator(MaxNLocator(3))
        is_bottom = row == len(elements) - 1
        axes.set(xlim=views[column], xlabel=label(elements[column].name) if is_bottom else "")
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.tick_params(labelbottom=is_bottom, labelleft=column == 0, labelsize="small")
    caption = f"A corner plot of {len(elements)} of the {len(run.reported):,} variables."
    return Drawing("pairs", figure, caption)


def ranks(run: StoredRun) -> Drawing | None:
    chains, length = run.elements[0].values.shape
    if chains < 2 or length < _RANK_BINS or (len(run.elements) < 3 and run.summary["observed"] is None):
        return None
    worst = sorted(run.reported, key=lambda element: -(element.estimate.get("r_hat") or np.inf))[
        : style.MOST_PANELS
    ]
    figure, cells = style.panels(len(worst), size=(3, 2))
    rng = np.random.default_rng(0)
    shown = shown_draws(chains, 4)
    for axes, element in zip(cells, worst, strict=True):
        values = element.values[:, shown_draws(length, max(200_000 // chains, 200))]
        order = np.lexsort([rng.random(values.size), values.ravel()])  # ties fall at random
        bins = (order.argsort() * _RANK_BINS // values.size).reshape(values.shape)
        for colour, chain in zip(style.PALETTE, shown, strict=False):
            shares = np.bincount(bins[chain], minlength=_RANK_BINS) * _RANK_BINS / values.shape[1]
            axes.stairs(shares, np.linspace(0, 1, _RANK_BINS + 1), baseline=None, color=colour)
        axes.axhline(1, color=style.MUTED, linestyle="--", linewidth=0.8)
        axes.set(
            xlabel=f"rank of {label(element.name)}",
            ylabel="relative frequency",
            ylim=(0, max(2, axes.get_ylim()[1])),
        )
    caption = (
        "A rank plot: where a few chains' draws rank among all draws, for the variables with the worst R-hat."
        " If the chains agree, every line is flat at 1."
    )
    return Drawing("ranks", figure, caption)
