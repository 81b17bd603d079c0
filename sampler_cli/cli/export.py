"""The `export` command."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, without_tracebacks
from sampler_cli.errors import InvalidInput
from sampler_cli.store import folders


class Format(StrEnum):
    csv = "csv"
    netcdf = "netcdf"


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
        ending.wrote(stored.folder, path)
