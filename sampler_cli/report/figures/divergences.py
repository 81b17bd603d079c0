"""Where Hamiltonian trajectories diverged."""

import numpy as np

from sampler_cli.display.ranges import view_of_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.draws import representative
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.reading import StoredRun


def divergences(run: StoredRun) -> Drawing:
    """Plot the divergences against the variable in which they stand out most."""
    places = run.extras["divergences/points"]
    chosen = representative(run, 3000)
    draws = np.array([element.values.ravel()[chosen] for element in run.elements])
    below = [np.sort(own).searchsorted(at) for own, at in zip(draws, places, strict=True)]
    ranks = np.array(below) / len(chosen)
    first, *others = np.argsort(-np.abs(ranks.mean(axis=1) - 0.5))[:4]
    figure, cells = style.panels(max(len(others), 1), size=(3.1, 3))
    for axes, other in zip(cells, others or [None], strict=True):
        if other is None:
            axes.hist(draws[first], 50, color=style.DRAWS, alpha=0.55, label="draws")
            axes.plot(
                places[first],
                np.zeros(places.shape[1]),
                "|",
                color=style.BAD,
                markersize=14,
                label="divergences",
            )
        else:
            axes.plot(
                draws[first],
                draws[other],
                ".",
                color=style.DRAWS,
                markersize=3,
                markeredgewidth=0,
                alpha=0.5,
                label="draws",
                rasterized=True,
            )
            axes.plot(places[first], places[other], "x", color=style.BAD, markersize=5, label="divergences")
            axes.set(ylabel=label(run.elements[other].name), ylim=view_of_draws(draws[other]))
        axes.set(xlabel=label(run.elements[first].name))
        if others and 0 < 100 * draws[first].min() < draws[first].max():
            style.log_scale(axes, "x")
    style.legend_above(figure, cells[0])
    return Drawing(
        "divergences",
        figure,
        "The starting points of divergent trajectories. If they cluster, the draws may miss that region.",
    )
