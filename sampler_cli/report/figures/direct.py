"""The mechanisms of inversion, rejection and adaptive rejection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sampler_cli.arrays import Array, BatchFunction
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.target import draw_contours, highest_shown
from sampler_cli.store.reading import StoredRun

_SCALES: tuple[BatchFunction, ...] = (np.asarray, np.exp)
_RARE = 0.1  # of the proposals


def inversion(run: StoredRun) -> Drawing:
    x, _, cdf = run.extras["marginal/0"]
    u = run.extras["inversion/u"]
    draws = run.extras["inversion/x"]
    figure, axes = style.single()
    steps = "steps-post" if run.elements[0].discrete else "default"
    axes.plot(x, cdf, color=style.EXACT, drawstyle=steps, label="CDF, F")
    axes.hlines(u, x[0], draws, color=style.MUTED, linewidth=0.7)
    axes.vlines(draws, 0, u, color=style.MUTED, linewidth=0.7)
    axes.plot(np.full(len(u), x[0]), u, ">", color=style.ACCENT, clip_on=False, label="uniform number u")
    seen = draws[(draws >= x[0]) & (draws <= x[-1])]
    axes.plot(seen, np.zeros(len(seen)), "v", color=style.DRAWS, clip_on=False, label="draw F⁻¹(u)")
    axes.set(
        xlabel=label(run.elements[0].name),
        ylabel="cumulative probability",
        xlim=(x[0], x[-1]),
        ylim=(0, 1.02),
    )
    style.legend_above(figure, axes)
    caption = (
        "The first draws: each uniform number goes across to the CDF and down. Most land where it is steep."
    )
    return Drawing("inversion", figure, caption)


def draw_proposals(axes: Axes, x: Array, y: Array, accepted: Array) -> None:
    """Draw proposals beneath the curves. Accepted ones stand out more where they are rare."""
    dots: dict[str, Any] = {"markeredgewidth": 0, "zorder": 1.9}
    size, alpha, faint = (8, 1, 0.4) if accepted.mean() < _RARE else (4, 0.7, 0.7)
    axes.plot(
        x[~accepted], y[~accepted], ".", color=style.ACCENT, ms=4, alpha=faint, label="rejected", **dots
    )
    axes.plot(
        x[accepted], y[accepted], ".", color=style.DRAWS, ms=size, alpha=alpha, label="accepted", **dots
    )


def envelope(run: StoredRun) -> Drawing:
    first = f"The first {len(run.extras['proposals/accepted']):,} proposals"
    if len(run.extras["proposals/points"]) > 1:
        return _in_the_plane(run, first)
    figure, axes = style.single()
    draw_envelope(axes, run)
    style.legend_above(figure, axes)
    caption = (
        f"{first}, each at a uniform height under M q(x). Those under p(x) are kept. Shading marks any mass"
        " that M q(x) leaves out."
    )
    return Drawing("envelope", figure, caption)


def draw_envelope(axes: Axes, run: StoredRun) -> None:
    points = run.extras["proposals/points"]
    accepted = run.extras["proposals/accepted"]
    if len(points) > 1:
        _draw_cross_section(axes, run)
        return
    shift = draw_envelope_curves(axes, run)
    draw_proposals(axes, points[0], np.exp(run.extras["proposals/log_height"] - shift), accepted)


def _log_curves(run: StoredRun) -> tuple[Array, Array, Array, float]:
    """Points on a line, log p and log M q at them, and the highest log p."""
    x, log_target, log_envelope = (
        run.extras[f"envelope/{name}"] for name in ("x", "log_target", "log_envelope")
    )
    highest = float(np.max(log_target, initial=-1e300, where=np.isfinite(log_target)))
    return x, log_target, log_envelope, highest


def _draw_p_and_mq(
    axes: Axes, x: Array, target: Array, bound: Array, argument: str = "", drawstyle: str = "default"
) -> None:
    """Draw the target and its envelope, and shade any mass that the envelope leaves out."""
    axes.plot(x, target, color=style.EXACT, drawstyle=drawstyle, label=f"p{argument}")
    axes.plot(x, bound, "--", color=style.BAD, drawstyle=drawstyle, label=f"M q{argument}")
    axes.fill_between(
        x, bound, target, where=(target > bound).tolist(), color=style.BAD, alpha=0.25, linewidth=0
    )


def draw_envelope_curves(axes: Axes, run: StoredRun) -> float:
    """Draw p and M q in one dimension. Returns what was subtracted from their logarithms."""
    x, log_target, log_envelope, highest = _log_curves(run)
    shift = highest if abs(highest) > 200 else 0.0  # beyond what a float or an axis can show
    target, bound = np.exp(log_target - shift), np.exp(log_envelope - shift)
    _draw_p_and_mq(axes, x, target, bound, "(x)", "steps-mid" if run.elements[0].discrete else "default")
    top = 1.05 * max(highest_shown(x, target), highest_shown(x, bound))
    unit = f" / exp({shift:.0f})" if shift else ""
    axes.set(
        xlabel=label(run.elements[0].name), ylabel=f"density{unit}", xlim=(x[0], x[-1]), ylim=(0, top or 1)
    )
    return shift


def _in_the_plane(run: StoredRun, first: str) -> Drawing:
    points = run.extras["proposals/points"]
    accepted = run.extras["proposals/accepted"]
    figure, (plan, section) = style.panels(2, size=(4, 4), margins=style.Margins(top=0.7))
    draw_proposals(plan, points[0], points[1], accepted)
    draw_contours(plan, run, style.MUTED, zorder=1)
    (x_low, y_low), (x_high, y_high) = np.quantile(points, [0.005, 0.995], axis=1)
    plan.set(xlim=(x_low, x_high), ylim=(y_low, y_high), title="Proposals")
    style.legend_above(figure, plan)
    _draw_cross_section(section, run)
    caption = f"{first}, and p against M q along one line. Shading marks any mass that M q leaves out."
    return Drawing("envelope", figure, caption)


def _draw_cross_section(section: Axes, run: StoredRun) -> None:
    x, log_target, log_envelope, highest = _log_curves(run)
    _draw_p_and_mq(section, x, np.exp(log_target - highest), np.exp(log_envelope - highest))
    section.set(
        xlabel=label(run.elements[0].name),
        ylabel="density, relative to the peak",
        title="Cross-section where p/q is largest",
    )
    section.set_ylim(0, 1.1 * section.get_ylim()[1])  # room for the legend
    section.legend(ncols=2, loc="upper center", borderaxespad=0, columnspacing=1)


def hull(run: StoredRun) -> Drawing:
    x, target, points, values, stages = (
        run.extras[f"hull/{name}"] for name in ("x", "target", "points", "values", "stages")
    )
    margins = style.Margins(top=0.75, across=0.3, down=0.25)
    figure, cells = style.grid(
        2, len(stages), (3.2 if len(stages) > 1 else 5, 2.1), margins, sharex=True, sharey="row"
    )
    for stage, (count, column) in enumerate(zip(stages, cells.T, strict=True)):
        above, below = run.extras["hull/above"][stage], run.extras["hull/below"][stage]
        for axes, shown in zip(column, _SCALES, strict=True):
            axes.plot(x, shown(target), color=style.EXACT, label="target")
            axes.plot(x, shown(above), color=style.BAD, linewidth=1.1, label="hull")
            axes.plot(x, shown(below), "--", color=style.GOOD, linewidth=1.1, label="squeeze")
            axes.plot(
                points[:count],
                shown(values[:count]),
                "o",
                color=style.DRAWS,
                markersize=4,
                label="tangent points",
            )
        column[1].fill_between(x, np.exp(target), np.exp(above), color=style.BAD, alpha=0.15, linewidth=0)
        column[0].set_title(f"{count} tangents: {run.extras['hull/rates'][stage]:.0%} accepted")
        column[1].set(xlabel=label(run.elements[0].name), xlim=(x[0], x[-1]))
    cells[0, 0].set(ylabel="log density", ylim=(target.max() - 6, target.max() + 1.5))
    cells[1, 0].set(ylabel="density", ylim=(0, 1.7 * np.exp(target.max())))
    style.legend_above(figure, cells[0, 0])
    caption = (
        "Each rejected point adds a tangent, and the hull tightens. Under the squeeze, the density need not"
        " be evaluated."
    )
    return Drawing("hull", figure, caption)
