"""The figures of a prediction or a cross-validation."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config.figures import Figures
from sampler_cli.report.figures import curves, influence, style
from sampler_cli.report.pictures import saved_figures
from sampler_cli.store.summary import Summary, is_cross_validation


def write_figures(folder: Path, summary: Summary, data: Mapping[str, Array], settings: Figures) -> list[str]:
    """Draw and save the figures, and return the paths of their files."""
    settings = settings.model_copy(update={"only": None})
    with style.applied(settings), np.errstate(all="ignore"):
        if is_cross_validation(summary):
            drawings = [influence.pareto_k(summary)]
        else:
            names = [*summary["variables"], *summary["derived"]]
            drawings = list(curves.curves(data, names, summary["coverage"]))
        saved_figures(folder, drawings, settings)
    return [str(folder / "figures" / f"{drawing.name}.{settings.format}") for drawing in drawings]
