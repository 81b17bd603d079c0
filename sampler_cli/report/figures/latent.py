"""The path of Monte Carlo EM, and a posterior as the average of its conditionals."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from sampler_cli.display.selection import interleaved
from sampler_cli.report.figures import style
from sampler_cli.report.figures.draws import draw_histogram
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.figures.target import highest_shown
from sampler_cli.store.reading import StoredRun

_HEADROOM = 1.2075  # times the median peak of the conditionals, so that most of them fit


def em_path(run: StoredRun) -> Drawing:
    path = run.extras["em/path"]
    results = run.summary["results"]
    names = list(results["maximum"])
    shown = sorted(interleaved(names)[:8])
    figure, cells = style.panels(len(shown) + 1, margins=style.Margins(left=1, across=1))
    for axes, row in zip(cells, shown, strict=False):
        axes.plot(path[row], ".-" if path.shape[1] < 80 else "-", color=style.DRAWS, label="path")
        if (value := results["maximum"][names[row]]) is not None:
            axes.axhline(
                value,
                color=style.EXACT,
                linestyle="--",
                linewidth=1,
                label="maximum" if run.summary["passed"] else "last",
            )
            if standard_error := results["standard_errors"][names[row]]:
                axes.axhspan(
                    value - standard_error,
                    value + standard_error,
                    color=style.MUTED,
                    alpha=0.2,
                    linewidth=0,
                    label="± 1 standard error",
                )
        axes.set(ylabel=label(names[row]))
    sizes = run.extras["em/sizes"]
    cells[-1].stairs(sizes, np.arange(len(sizes) + 1), baseline=None, color=style.ACCENT, linewidth=1.5)
    cells[-1].set(ylabel="draws in the E step")
    style.log_scale(cells[-1], "y")
    for axes in cells:
        axes.set(xlabel="iteration")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    style.legend_above(figure, cells[0])
    caption = "Each parameter from its start. The E step draws more once Monte Carlo error hides the steps."
    return Drawing("em_path", figure, caption)


def conditionals(run: StoredRun) -> Drawing:
    elements = [element for element in run.elements if f"conditionals/{element.row}" in run.extras]
    figure, cells = style.panels(len(elements))
    for axes, element in zip(cells, elements, strict=True):
        x, average, *each = run.extras[f"conditionals/{element.row}"]
        draw_histogram(axes, run, element)
        lines = axes.plot(x, np.transpose(each), color=style.ACCENT, linewidth=0.6, alpha=0.7)
        lines[0].set_label("given one imputation")
        axes.plot(x, average, color=style.BAD, linewidth=2, label="their average")
        typical_peak = float(np.median([highest_shown(x, curve) for curve in each]))
        axes.set_ylim(0, max(axes.get_ylim()[1], _HEADROOM * typical_peak))
    style.legend_above(figure, cells[0])
    caption = (
        "The posterior is the average of its conditionals given the imputed values, and smoother than the"
        " histogram."
    )
    return Drawing("conditionals", figure, caption)
