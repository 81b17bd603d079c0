"""The `runs` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, without_tracebacks
from sampler_cli.store.summary import verdict


def runs(
    given: Annotated[
        Path | None, Argument(metavar="[DIR]", help="The folder that holds them. Default: outputs.")
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """List the runs and sweeps, newest first, with the settings in which they differ."""
    with without_tracebacks(as_json) as ending:
        from sampler_cli.store.listing import list_runs

        folder = given or Path("outputs")
        found = list_runs(folder) if given or folder.exists() else []
        message = None if found else f"There are no runs in '{folder}'."
        if message:
            is_run = (folder / "summary.json").exists()
            say(f"{message} It is a run itself: see `sampler show`." if is_run else message)
        elif not as_json:
            from sampler_cli.report.listing import print_runs

            print_runs(found)
        ending.finish(verdict("passed", message, folder) | {"runs": found})
