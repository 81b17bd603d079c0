"""Writes a folder's figures, and `report.html`: one file that needs no other."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2

from sampler_cli.config.schema import Figures
from sampler_cli.report import tables
from sampler_cli.report.figures import catalogue, style, sweeps
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.folders import write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def write_run_report(run: StoredRun) -> None:
    _write(
        run.folder,
        "run.html",
        catalogue.drawings(run),
        run.figure_settings,
        summary=run.summary,
        config=run.config_text,
    )


def write_sweep_report(folder: Path, summary: Summary) -> None:
    sweep = StoredRun(folder, summary)
    links = [Path(point["folder"]).name for point in summary["points"]]
    drawings = sweeps.drawings(summary, [folder / link for link in links])
    _write(
        folder,
        "sweep.html",
        drawings,
        sweep.figure_settings,
        summary=summary,
        config=sweep.config_text,
        links=links,
    )


def _write(
    folder: Path, template: str, drawings: Iterable[Drawing], settings: Figures, **values: Any
) -> None:
    (folder / "figures").mkdir(exist_ok=True)
    figures = []
    with style.applied():
        for drawing in drawings:
            image = style.rendered(drawing.figure, "png", settings.dpi)
            saved = (
                image
                if settings.format == "png"
                else style.rendered(drawing.figure, settings.format, settings.dpi)
            )
            (folder / "figures" / f"{drawing.name}.{settings.format}").write_bytes(saved)
            figures.append({"caption": drawing.caption, "png": base64.b64encode(image).decode()})
    page = _TEMPLATES.get_template(template).render(tables=tables, figures=figures, **values)
    write_whole(folder / "report.html", page)
