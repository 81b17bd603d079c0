"""The `export` command."""

from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, warn, without_tracebacks
from sampler_cli.errors import InvalidInput, listed
from sampler_cli.report.numbers import describe_values
from sampler_cli.store import protecting
from sampler_cli.store.summary import Summary, is_cross_validation, is_sweep


class Format(StrEnum):
    csv = "csv"
    netcdf = "netcdf"
    posterior = "posterior"


def export(
    folder: options.Folder,
    file_format: Annotated[
        Format,
        Option(
            "--format",
            case_sensitive=False,
            help="netcdf is for ArviZ, and posterior for R's package of that name.",
        ),
    ] = Format.csv,
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Default: draws.csv, draws.nc or posterior.csv in the folder.",
        ),
    ] = None,
    as_json: options.AsJson = False,
    quiet: options.Quiet = False,
) -> None:
    """Write the draws of a run or a sweep for a spreadsheet, or those of a run for ArviZ or R."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.store import writing
        from sampler_cli.store.reading import StoredRun

        stored = StoredRun.find(folder, accepts_analyses=file_format != Format.netcdf)
        if is_cross_validation(stored.summary):
            raise InvalidInput(f"{stored.folder} has no draws. Its values for each row are in pointwise.csv.")
        path = output or stored.folder / writing.EXPORTS[file_format]
        if path.is_dir() or not path.parent.is_dir() or (path.exists() and not path.is_file()):
            raise InvalidInput(f"--output {path} must name a file in a folder that exists.")
        protecting.require_free(path, "--output", protecting.files_of(stored.folder))
        if file_format == Format.csv:
            from sampler_cli.store.exporting import write_csv as write
        elif file_format == Format.posterior:
            from sampler_cli.store.exporting import write_for_r as write
        else:
            from sampler_cli.store.netcdf import write_netcdf as write
        remarks = write(stored, path)
        writing.note_export(stored.folder, path)
        warn(_cautions(stored.summary))
        say(*remarks)
        ending.wrote(stored.folder, path)


def _cautions(summary: Summary) -> Iterator[str]:
    if not is_sweep(summary):
        if not summary["passed"]:
            yield f"do not trust these draws. {summary['message']}"
        return
    for status, words in (("failed", "do not trust the draws"), ("error", "an error left no draws")):
        points = (point for point in summary["points"] if point["status"] == status)
        if places := dict.fromkeys(f"({describe_values(point['values'])})" for point in points):
            yield f"{words} at {listed(places)}."
