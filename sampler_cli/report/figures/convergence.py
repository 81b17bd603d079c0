"""Running means, as the draws accumulate."""

import numpy as np

from sampler_cli.report.figures import style
from sampler_cli.report.figures.style import Drawing, label
from sampler_cli.store.reading import StoredRun


def running_means(run: StoredRun) -> Drawing | None:
    curves = [
        (name, estimate, run.extras[f"running/{position}"])
        for position, (name, estimate) in enumerate(run.summary["estimates"].items())
        if f"running/{position}" in run.extras and run.extras[f"running/{position}"].shape[1] > 1
    ]
    if not curves:
        return None
    figure, cells = style.panels(len(curves))
    has_design = "design" in run.summary["results"]  # whose earlier errors do not follow from its last
    for axes, (name, estimate, (counts, means)) in zip(cells, curves, strict=True):
        # The first few draws swing so widely that the rest would look flat.
        shown = counts >= counts[-1] / np.clip((estimate["ess"] or 1e9) / 10, 30, 1000)
        counts, means = counts[shown], means[shown]
        axes.plot(counts, means, color=style.DRAWS, linewidth=1.2, label="running mean")
        if estimate["mcse"] and has_design:
            axes.errorbar(
                counts[-1],
                means[-1],
                2 * estimate["mcse"],
                color=style.ACCENT,
                capsize=3,
                label="± 2 standard errors",
            )
        elif estimate["mcse"]:
            band = 2 * estimate["mcse"] * np.sqrt(counts[-1] / counts)
            axes.fill_between(
                counts,
                means - band,
                means + band,
                color=style.DRAWS,
                alpha=0.18,
                linewidth=0,
                label="± 2 standard errors",
            )
        if (exact := estimate.get("exact", {}).get("mean")) is not None:
            axes.axhline(exact, color=style.EXACT, linestyle="--", linewidth=1, label="exact")
        axes.set(xlabel="draws", ylabel=f"mean of {label(name)}", xlim=(counts[0], counts[-1] * 1.01))
        style.log_scale(axes, "x")
    style.legend_above(figure, max(cells, key=lambda axes: len(axes.lines)))
    caption = (
        "Each running mean. The band is two Monte Carlo standard errors wide on each side, and narrows as"
        " 1/√n."
    )
    if has_design:
        caption = "Each running mean. The bar at its end reaches two Monte Carlo standard errors each way."
    return Drawing("running_mean", figure, caption)
