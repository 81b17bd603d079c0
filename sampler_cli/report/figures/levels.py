"""The levels of subset simulation, and its replicates."""

import numpy as np

from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun

_REPLICATES_SHOWN = 20


def levels(run: StoredRun) -> Drawing:
    depths, margins, estimates = (run.extras[f"levels/{key}"] for key in ("depths", "margins", "estimates"))
    branches = np.split(run.extras["levels/probabilities"], depths.cumsum()[:-1])
    figure, (climb, spread) = style.panels(2, size=(4.2, 3.2), margins=style.Margins(top=0.2, across=1.1))
    for number, probabilities in enumerate(branches):
        colour = style.PALETTE[number % len(style.PALETTE)]
        places = margins if len(margins) else np.arange(1, len(probabilities) + 1)
        shown = probabilities[:, : max(_REPLICATES_SHOWN // len(branches), 1)]
        climb.plot(places, np.where(shown > 0, shown, np.nan), color=colour, alpha=0.25, linewidth=0.7)
        climb.plot(places, probabilities.mean(axis=1), "o-", color=colour, markersize=4)
    climb.set(
        xlabel="level of the margin (the event is above 0)" if len(margins) else "level",
        ylabel="probability of passing the level",
        yscale="log",
    )
    climb.yaxis.set_major_formatter(style.short_ticks())
    climb.minorticks_off()
    climb.locator_params("x", nbins=6, integer=not len(margins))
    spread.hist(estimates, 15, color=style.DRAWS, alpha=0.55)
    spread.axvline(estimates.mean(), color=style.EXACT, linewidth=1.2)
    spread.set(xlabel="estimate of the event's probability", ylabel="replicates")
    spread.xaxis.set_major_formatter(style.short_ticks())
    spread.locator_params("x", nbins=4)
    spread.locator_params("y", integer=True)
    colours = " Each colour is one branch of the event." if len(branches) > 1 else ""
    return Drawing(
        "levels",
        figure,
        f"The probability of each level, with some replicates drawn faintly.{colours} Beside it is each"
        " replicate's estimate, with a line at their mean.",
    )
