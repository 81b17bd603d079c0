"""`report`, `compare` and `export`: the commands that only read what runs have stored."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import Ending, say, without_tracebacks
from sampler_cli.errors import InvalidInput
from sampler_cli.store import folders
from sampler_cli.store.summary import verdict


class Format(StrEnum):
    csv = "csv"
    netcdf = "netcdf"


def report(folder: options.Folder, as_json: options.AsJson = False, quiet: options.Quiet = False) -> None:
    """Draw the figures and report.html again, from the folder alone."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.report.html import redraw
        from sampler_cli.store.reading import StoredRun

        redraw(stored := StoredRun.open(folders.find(folder)))
        _wrote(stored.folder, stored.folder / "report.html", ending)


def export(
    folder: options.Folder,
    file_format: Annotated[
        Format, Option("--format", case_sensitive=False, help="netcdf is for ArviZ.")
    ] = Format.csv,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Default: draws.csv or draws.nc in the folder."),
    ] = None,
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
) -> None:
    """Write a run's draws for a spreadsheet or for ArviZ."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.store import exporting, writing
        from sampler_cli.store.reading import StoredRun

        stored = StoredRun.open(folders.find(folder)).require_run()
        path = output or stored.folder / writing.EXPORTS[file_format]
        if path.is_dir() or not path.parent.is_dir() or (path.exists() and not path.is_file()):
            raise InvalidInput(f"--output {path} must name a file in a folder that exists.")
        if not stored.summary["passed"]:
            say(f"Warning: do not trust these draws. {stored.summary['message']}")
        say(*(exporting.write_csv if file_format == Format.csv else exporting.write_netcdf)(stored, path))
        _wrote(stored.folder, path, ending)


def _wrote(folder: Path, path: Path, ending: Ending) -> None:
    if not (ending.as_json or ending.quiet):
        print(path)
    ending.finish(verdict("passed", folder=folder) | {"file": str(path)})


def compare(
    given: Annotated[
        list[Path], Argument(metavar="FOLDER FOLDER...", help="The folders of two runs or more.")
    ],
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
    junit: options.Junit = None,
) -> None:
    """Set runs side by side. Exits with 3 if they differ by more than Monte Carlo error."""
    with without_tracebacks(as_json, quiet, junit) as ending:
        from sampler_cli.runs import comparing
        from sampler_cli.store.reading import StoredRun

        if len(given) < 2:
            raise InvalidInput("Name the folders of at least two runs.")
        summary = comparing.compare(
            [StoredRun.open(folders.find(each)).require_run().summary for each in given]
        )
        say(*(f"Warning: {warning}" for warning in summary["warnings"]))
        if not (as_json or quiet):
            from sampler_cli.report.terminal import print_comparison

            print_comparison(summary)
        elif not summary["passed"]:
            say(summary["message"])
        ending.finish(summary)
