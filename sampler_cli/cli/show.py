"""The `show` command."""

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, without_tracebacks
from sampler_cli.store import folders


def show(folder: options.Folder, as_json: options.AsJson = False, quiet: options.Quiet = False) -> None:
    """Print the table of a run or a sweep again, and exit as it did."""
    with without_tracebacks(as_json, quiet) as ending:
        from sampler_cli.store.reading import StoredRun

        summary = StoredRun.open(folders.find(folder)).summary
        say(*(f"Warning: {each}" for each in summary.get("warnings", [])))
        ending.show(summary)
