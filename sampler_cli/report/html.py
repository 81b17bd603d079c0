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
from sampler_cli.errors import listed, shortened
from sampler_cli.report import glossary, lessons, pictures, sweep_tables, tables
from sampler_cli.report.figures import steps, style
from sampler_cli.report.figures.style import Drawing
from sampler_cli.report.numbers import plain
from sampler_cli.store.files import write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, interval_of

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
_NO_FONT = "No installed font has"
_OF_FIGURES = (_NO_FONT, "There is no animation")  # the kinds of warning about figures
_MOST_ESTIMATES = 1000  # rows of the table, since a browser is slow to lay out more
_IN_HEADLINE = ("seed", "chains")
_COMMON = ("iterations", "burn_in", "thin", "start")


def _with_code(text: str) -> Markup:
    """Escape text for HTML, and set what is between backticks as code."""
    pieces = text.split("`") if text.count("`") % 2 == 0 else [text]
    return Markup().join(
        Markup("<code>{}</code>").format(piece) if place % 2 else piece for place, piece in enumerate(pieces)
    )


_TEMPLATES.filters["code"] = _with_code


def write_run_report(run: StoredRun) -> None:
    """Write the figures and the page. Any warning about them joins those in `run.summary`."""
    with drawing_for(run):
        figures = [_saved(run.folder, picture) for picture in pictures.of_run(run)]
    if reason := steps.why_not_animated(run):
        run.summary["warnings"].append(reason)
    write_page(
        run,
        "run.html",
        figures,
        settings=list(_own_settings(run.summary)),
        most_estimates=_MOST_ESTIMATES,
        interval=interval_of(run.summary),
    )


def _own_settings(summary: Summary) -> Iterator[tuple[str, str]]:
    """The method's settings: first its own, such as σ_q, and then those that most methods have."""
    params = {name: value for name, value in summary["params"].items() if name not in _IN_HEADLINE}
    for name in sorted(params, key=_COMMON.__contains__):
        if (value := params[name]) not in (None, [], {}):
            text = str(value).replace("'", "") if isinstance(value, list | dict) else plain(value)
            yield lessons.symbol(name), shortened(text)


@contextmanager
def drawing_for(stored: StoredRun) -> Iterator[None]:
    """Put a folder's figure options in force."""
    with style.applied(stored.figure_settings), np.errstate(all="ignore"):
        yield


def embedded(image: bytes) -> str:
    return base64.b64encode(image).decode()


def saved_figures(folder: Path, drawings: Iterable[Drawing], settings: Figures) -> list[dict[str, str]]:
    wanted = (drawing for drawing in drawings if settings.wants(drawing.name))
    return [_saved(folder, pictures.encoded(drawing, settings)) for drawing in wanted]


def _saved(folder: Path, picture: pictures.Picture) -> dict[str, str]:
    (folder / "figures").mkdir(exist_ok=True)
    for name, content in picture.files.items():
        write_whole(folder / "figures" / name, content)
    return {
        "caption": picture.caption,
        "png": embedded(picture.png),
        "gif": embedded(picture.gif or b""),
        "lacking": picture.lacking,
    }


def figure_warnings(warnings: list[str]) -> list[str]:
    """Of the warnings about figures, the first of each kind."""
    first = (next((each for each in warnings if kind in each), None) for kind in _OF_FIGURES)
    return list(filter(None, first))


def without_figure_warnings(warnings: Iterable[str]) -> list[str]:
    return [each for each in warnings if not any(kind in each for kind in _OF_FIGURES)]


def _font_warnings(figures: list[dict[str, str]]) -> Iterator[str]:
    if lacking := sorted({letter for figure in figures for letter in figure["lacking"]}):
        yield (
            f"{_NO_FONT} {listed(lacking)}, so the figures show boxes instead. Install a font that does, such"
            " as one of Noto's, or give other text under `figures.labels` or `figures.title`."
        )


def write_page(stored: StoredRun, template: str, figures: list[dict[str, str]], **values: Any) -> None:
    given = [*_font_warnings(figures), *stored.summary.get("warnings", ())]
    stored.summary["warnings"] = [*without_figure_warnings(given), *figure_warnings(given)]
    page = _TEMPLATES.get_template(template).render(
        summary=stored.summary,
        config=stored.config_text,
        tables=tables,
        sweep_tables=sweep_tables,
        glossary=glossary.CHECKS,
        figures=figures,
        **values,
    )
    write_whole(stored.folder / "report.html", page)
