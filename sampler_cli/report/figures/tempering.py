"""The tempered distributions between a base and the target, for parallel tempering and SMC."""

import numpy as np

from sampler_cli.display.ranges import view_of_draws
from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.report.numbers import plain
from sampler_cli.store.reading import StoredRun


def tempering(run: StoredRun) -> Drawing:
    betas = run.extras["tempering/betas"]
    order = np.argsort(betas, kind="stable")
    points = run.extras["tempering/points"][order]
    rates = run.extras.get("tempering/rates")
    figure, (states, other) = style.panels(2, size=(4.2, 3.2), margins=style.Margins(top=0.2, across=1.1))
    steps = np.arange(len(betas))
    jitter = np.random.default_rng(0).uniform(-0.3, 0.3, points.shape)
    states.plot(
        (steps[:, None] + jitter).ravel(),
        points.ravel(),
        ".",
        color=style.DRAWS,
        markersize=4,
        markeredgewidth=0,
        alpha=0.6,
    )
    ticks = np.unique(np.linspace(0, len(betas) - 1, min(len(betas), 6)).round().astype(int))
    names = [plain(float(beta), 2) for beta in betas[order][ticks]]
    states.set_xticks(ticks, names)
    states.set(
        xlabel="inverse temperature β (1 is the target)",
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
            "The pilot run's particles at each stage, and each replicate's estimate of log Z.",
        )
    other.bar(steps[1:] - 0.5, rates[::-1], 0.8, color=style.GOOD)
    other.set_xticks(ticks, names)
    other.set(xlabel="inverse temperature β (1 is the target)", ylabel="swap rate", ylim=(0, 1))
    return Drawing(
        "tempering",
        figure,
        "The last state of each chain at each temperature, and how often neighbouring temperatures swap.",
    )
