"""Writes a folder's figures, and `report.html`: one file that needs no other."""

import base64
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from sampler_cli.config.schema import Figures
from sampler_cli.report import glossary, sweep_tables, tables
from sampler_cli.report.figures import catalogue, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.files import locked, write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import is_finished

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_FRAME_DPI = 100


def _with_code(text: str) -> Markup:
    """Escape text for HTML, and set what is between backticks as code."""
    pieces = text.split("`") if text.count("`") % 2 == 0 else [text]
    return Markup().join(
        Markup("<code>{}</code>").format(piece) if place % 2 else piece for place, piece in enumerate(pieces)
    )


_TEMPLATES.filters["code"] = _with_code


def redraw(stored: StoredRun) -> None:
    with locked(stored.folder):
        for point in filter(is_finished, stored.summary.get("points", ())):
            write_run_report(StoredRun.open(Path(point["folder"])))
        (write_sweep_report if stored.is_sweep else write_run_report)(stored)


def write_run_report(run: StoredRun) -> None:
    with style.applied(), np.errstate(all="ignore"):
        figures = _saved(run.folder, catalogue.drawings(run), run.figure_settings)
    _write(run, "run.html", figures=figures)


def write_sweep_report(sweep: StoredRun) -> None:
    from sampler_cli.report.figures import sweep_draws, sweeps

    points = [point for point in sweep.summary["points"] if is_finished(point)]
    with style.applied(), np.errstate(all="ignore"):
        figures = _saved(sweep.folder, sweeps.drawings(sweep.summary, points), sweep.figure_settings)
        sliders, framed = sweep_draws.slider_points(sweep.summary["parameters"], points)
        frames = [
            {
                "place": place,
                "point": point,
                "png": _embedded(style.rendered(sweep_draws.frame(point), "png", _FRAME_DPI)),
            }
            for place, point in framed
        ]
    failed = dict.fromkeys(name for point in points for name in point["failed_checks"])
    links = [Path(point["folder"]).name for point in sweep.summary["points"]]
    _write(sweep, "sweep.html", figures=figures, sliders=sliders, frames=frames, failed=failed, links=links)


def _embedded(image: bytes) -> str:
    return base64.b64encode(image).decode()


def _saved(folder: Path, drawings: Iterable[Drawing], settings: Figures) -> list[dict[str, str]]:
    (folder / "figures").mkdir(exist_ok=True)
    figures = []
    for drawing in drawings:
        image = style.rendered(drawing.figure, "png", settings.dpi)
        saved = (
            image
            if settings.format == "png"
            else style.rendered(drawing.figure, settings.format, settings.dpi)
        )
        write_whole(folder / "figures" / f"{drawing.name}.{settings.format}", saved)
        figures.append({"caption": drawing.caption, "png": _embedded(image)})
    return figures


def _write(stored: StoredRun, template: str, **values: Any) -> None:
    page = _TEMPLATES.get_template(template).render(
        summary=stored.summary,
        config=stored.config_text,
        tables=tables,
        sweep_tables=sweep_tables,
        glossary=glossary.CHECKS,
        **values,
    )
    write_whole(stored.folder / "report.html", page)
