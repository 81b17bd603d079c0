"""Where trajectories diverged, and the way from a base to the target."""

import numpy as np

from sampler_cli.display.ranges import view_of_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.draws import representative
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.numbers import plain
from sampler_cli.store.reading import StoredRun


def divergences(run: StoredRun) -> Drawing:
    """Against the variable in which they stand out most."""
    places = run.extras["divergences/points"]
    chosen = representative(run, 3000)
    draws = np.array([element.values.ravel()[chosen] for element in run.elements])
    ranks = np.array([np.sort(own).searchsorted(at) for own, at in zip(draws, places, strict=True)]) / len(
        chosen
    )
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
        "Where the trajectories that diverged began. If they gather, the draws miss what lies beyond.",
    )


def tempering(run: StoredRun) -> Drawing:
    betas = run.extras["tempering/betas"]
    order = np.argsort(betas, kind="stable")
    points, rates = run.extras["tempering/points"][order], run.extras.get("tempering/rates")
    figure, (spread, other) = style.panels(2, size=(4.2, 3.2), margins=style.Margins(top=0.2, across=1.1))
    rungs = np.arange(len(betas))
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, points.shape)
    spread.plot(
        (rungs[:, None] + jitter).ravel(),
        points.ravel(),
        ".",
        color=style.DRAWS,
        markersize=4,
        markeredgewidth=0,
        alpha=0.6,
    )
    ticks = np.unique(np.linspace(0, len(betas) - 1, min(len(betas), 6)).round().astype(int))
    names = [plain(float(beta), 2) for beta in betas[order][ticks]]
    spread.set_xticks(ticks, names)
    spread.set(
        xlabel="β, from the base to the target",
        ylabel=label(run.elements[0].name),
        ylim=view_of_draws(points),
    )
    if rates is None:
        other.hist(run.extras["tempering/log_z"].clip(-1e300), 15, color=style.DRAWS, alpha=0.55)
        other.set(xlabel="log Z", ylabel="replicates")
        other.locator_params("x", nbins=4)
        return Drawing(
            "tempering",
            figure,
            "The pilot's particles at each stage, and each replicate's estimate of the integral.",
        )
    other.bar(rungs[1:] - 0.5, rates[::-1], 0.8, color=style.GOOD)
    other.set_xticks(ticks, names)
    other.set(xlabel="β, from the base to the target", ylabel="swap rate", ylim=(0, 1))
    return Drawing(
        "tempering",
        figure,
        "The last state of each chain on each rung, and how often neighbouring rungs swap.",
    )
