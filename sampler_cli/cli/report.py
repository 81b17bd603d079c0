"""The `report` command."""

from sampler_cli.cli import options
from sampler_cli.cli.outcome import without_tracebacks
from sampler_cli.store import folders


def report(folder: options.Folder, as_json: options.AsJson = False, quiet: options.Quiet = False) -> None:
    """Draw the figures and report.html again, from the folder alone."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.report.redrawing import redraw
        from sampler_cli.store.reading import StoredRun

        redraw(stored := StoredRun.open(folders.find(folder)))
        ending.wrote(stored.folder, stored.folder / "report.html")
