from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, without_tracebacks


def resume(
    folder: options.Folder,
    iterations: Annotated[str | None, Option(metavar="N", help="Extend the run to this many in all.")] = None,
    use_copies: Annotated[
        bool, Option("--use-copies", help="Go on with the folder's copy of data that has since changed.")
    ] = False,
    as_json: options.AsJson = False,
    no_plots: options.NoPlots = False,
    quiet: options.Quiet = False,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    junit: options.Junit = None,
    allow_code: options.AllowCode = False,
) -> None:
    """Finish an interrupted run or sweep, or extend a run. The draws are those of one unbroken run."""
    with without_tracebacks(as_json, quiet, junit) as ending:
        from sampler_cli.report.progress import progress_bar
        from sampler_cli.runs import resuming
        from sampler_cli.runs.parallel.opening import open_workers
        from sampler_cli.store import folders

        request = resuming.Request(iterations, allow_code, use_copies, not no_plots)
        with (
            open_workers(workers, scheduler, say) as pool,
            progress_bar("Resuming", not quiet) as on_progress,
        ):
            summary = resuming.resume(folders.find(folder), request, pool, on_progress, say)
        ending.show(summary)
