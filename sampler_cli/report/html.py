"""Writes `report.html`: one file that needs no other."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from sampler_cli.errors import shortened
from sampler_cli.report import (
    figure_warnings,
    glossary,
    lessons,
    pictures,
    results,
    sweep_tables,
    tables,
    wording,
)
from sampler_cli.report.numbers import describe_values, plain
from sampler_cli.store.estimates import interval_of, own_estimates
from sampler_cli.store.files import write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary

_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
)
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
_TEMPLATES.globals.update(
    describe_values=describe_values,
    glossary=glossary.CHECKS,
    lessons=lessons,
    results=results,
    sweep_tables=sweep_tables,
    tables=tables,
    wording=wording,
)


def write_run_report(run: StoredRun) -> None:
    """Write the figures and the page. Any warning about them joins those in `run.summary`."""
    with pictures.drawing_for(run):
        figures = [pictures.saved(run.folder, picture) for picture in pictures.of_run(run)]
    if reason := figure_warnings.why_not_animated(run):
        run.summary["warnings"].append(reason)
    write_page(
        run,
        "run.html",
        figures,
        settings=list(_own_settings(run.summary)),
        estimates=own_estimates(run.summary),
        most_estimates=_MOST_ESTIMATES,
        interval=interval_of(run.summary),
    )


def _own_settings(summary: Summary) -> Iterator[tuple[str, str]]:
    """The method's settings: first its own, such as σ_q, and then those that most methods have."""
    params = {name: value for name, value in summary["params"].items() if name not in _IN_HEADLINE}
    for name in sorted(params, key=_COMMON.__contains__):
        if (value := params[name]) not in (None, [], {}):
            yield lessons.symbol(name), shortened(value if isinstance(value, list | dict) else plain(value))


def write_page(stored: StoredRun, template: str, figures: list[pictures.Embedded], **values: Any) -> None:
    lacking = "".join(figure.lacking for figure in figures)
    given = [*figure_warnings.missing_glyphs(lacking), *stored.summary.get("warnings", ())]
    stored.summary["warnings"] = [*figure_warnings.others(given), *figure_warnings.first_of_each_kind(given)]
    page = _TEMPLATES.get_template(template).render(
        summary=stored.summary,
        config=stored.config_text,
        figures=figures,
        **values,
    )
    write_whole(stored.folder / "report.html", page)
