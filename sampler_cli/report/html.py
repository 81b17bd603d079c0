"""Writes a folder's figures, and `report.html`: one file that needs no other."""

import base64
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup

from sampler_cli.config.figures import Figures
from sampler_cli.report import glossary, sweep_tables, tables
from sampler_cli.report.figures import catalogue, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.files import write_whole
from sampler_cli.store.reading import StoredRun

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)


def _with_code(text: str) -> Markup:
    """Escape text for HTML, and set what is between backticks as code."""
    pieces = text.split("`") if text.count("`") % 2 == 0 else [text]
    return Markup().join(
        Markup("<code>{}</code>").format(piece) if place % 2 else piece for place, piece in enumerate(pieces)
    )


_TEMPLATES.filters["code"] = _with_code


def write_run_report(run: StoredRun) -> None:
    with drawing_for(run):
        figures = saved_figures(run.folder, catalogue.drawings(run), run.figure_settings)
    write_page(run, "run.html", figures=figures)


@contextmanager
def drawing_for(stored: StoredRun) -> Iterator[None]:
    """Put a folder's figure options in force."""
    with style.applied(stored.figure_settings), np.errstate(all="ignore"):
        yield


def embedded(image: bytes) -> str:
    return base64.b64encode(image).decode()


def saved_figures(folder: Path, drawings: Iterable[Drawing], settings: Figures) -> list[dict[str, str]]:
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
        if drawing.animation:
            write_whole(folder / "figures" / f"{drawing.name}.gif", drawing.animation)
        gif = embedded(drawing.animation or b"")
        figures.append({"caption": drawing.caption, "png": embedded(image), "gif": gif})
    return figures


def write_page(stored: StoredRun, template: str, **values: Any) -> None:
    page = _TEMPLATES.get_template(template).render(
        summary=stored.summary,
        config=stored.config_text,
        tables=tables,
        sweep_tables=sweep_tables,
        glossary=glossary.CHECKS,
        **values,
    )
    write_whole(stored.folder / "report.html", page)
