"""Writes a sweep's figures and its `report.html`."""

from pathlib import Path

import numpy as np

from sampler_cli.report.figures import style, sweep_draws, sweeps
from sampler_cli.report.html import embedded, saved_figures, write_page
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import is_finished

_FRAME_DPI = 100


def write_sweep_report(sweep: StoredRun) -> None:
    points = [point for point in sweep.summary["points"] if is_finished(point)]
    with style.applied(), np.errstate(all="ignore"):
        figures = saved_figures(sweep.folder, sweeps.drawings(sweep.summary, points), sweep.figure_settings)
        sliders, framed = sweep_draws.slider_points(sweep.summary["parameters"], points)
        frames = [
            {
                "place": place,
                "point": point,
                "png": embedded(style.rendered(sweep_draws.frame(point), "png", _FRAME_DPI)),
            }
            for place, point in framed
        ]
    failed = dict.fromkeys(name for point in points for name in point["failed_checks"])
    links = [Path(point["folder"]).name for point in sweep.summary["points"]]
    write_page(
        sweep, "sweep.html", figures=figures, sliders=sliders, frames=frames, failed=failed, links=links
    )
