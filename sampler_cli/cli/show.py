"""The `show` command."""

import sys
from enum import StrEnum
from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import warn, without_tracebacks
from sampler_cli.display.text import printable


class Format(StrEnum):
    markdown = "markdown"
    latex = "latex"
    csv = "csv"


def show(
    folder: options.Folder,
    table_format: Annotated[
        Format | None, Option("--format", case_sensitive=False, help="Print only the table, in this format.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set",
            metavar="KEY=VALUE",
            help="Add to `quantities`, or change `report` or `coverage`. Repeatable.",
        ),
    ] = None,
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
    allow_code: options.AllowCode = False,
) -> None:
    """Print the table of a run or a sweep again, and exit as it did."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.store.reading import StoredRun

        stored = StoredRun.find(folder, accepts_analyses=not settings)
        summary = stored.summary
        if settings:
            from sampler_cli.analysis.showing import with_settings
            from sampler_cli.store.fits import Fit

            summary = with_settings(Fit(stored, allow_code), settings)
        warn(summary.get("warnings", []))
        if table_format and not as_json:
            from sampler_cli.report.exported import FORMATS

            sys.stdout.write(printable(FORMATS[table_format](summary)))
            ending.quiet = True
        ending.show(summary)
