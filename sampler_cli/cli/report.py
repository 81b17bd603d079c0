"""The `report` command."""

from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import warn, without_tracebacks

Settings = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Change a figure option, as in figures.style=slide. Repeatable."
    ),
]


def report(
    folder: options.Folder,
    settings: Settings = None,
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
) -> None:
    """Draw the figures and report.html again, from the folder alone."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.report.redrawing import redraw
        from sampler_cli.store.reading import StoredRun

        stored = StoredRun.find(folder)
        warnings = redraw(stored, settings or ())
        warn(warnings)
        ending.wrote(stored.folder, stored.folder / "report.html", warnings=warnings)
