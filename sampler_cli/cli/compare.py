"""The `compare` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, warn, without_tracebacks
from sampler_cli.errors import InvalidInput
from sampler_cli.store import folders, protecting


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

        found = _distinct(given)
        ending.protect(path for folder in found for path in protecting.files_of(folder))
        if len(found) < 2:
            raise InvalidInput("Name the folders of at least two runs.")
        summary = comparing.compare([StoredRun.open(each).require_run().summary for each in found])
        warn(summary["warnings"])
        if ending.prints_for_people:
            from sampler_cli.report.comparison import print_comparison

            print_comparison(summary)
        elif not summary["passed"]:
            say(summary["message"])
        ending.finish(summary)


def _distinct(given: list[Path]) -> list[Path]:
    """The folders. A shell's `outputs/*` names the newest three times, and it is to count once."""
    found = list(map(folders.find, given))
    distinct = list(dict.fromkeys(found))
    return distinct if len(distinct) > 1 else found
