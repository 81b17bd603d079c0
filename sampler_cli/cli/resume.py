"""The `resume` command."""

from typing import Annotated

from typer import Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import say, warn


@options.with_execution
def resume(
    folder: options.Folder,
    iterations: Annotated[str | None, Option(metavar="N", help="Extend the run to this many in all.")] = None,
    budget: Annotated[
        str | None,
        Option(metavar="N", help="Raise the run's budget to this many calls or evaluations in all."),
    ] = None,
    use_copies: Annotated[
        bool, Option("--use-copies", help="Go on with the folder's copy of data that has since changed.")
    ] = False,
    *,
    execution: options.Execution,
) -> None:
    """Finish an interrupted run or sweep, or extend a run. The draws are those of one unbroken run."""
    with execution.without_tracebacks() as ending:
        from sampler_cli.runs import resuming
        from sampler_cli.store import folders, protecting

        sizes = {"iterations": iterations, "budget": budget}
        found = folders.find(folder)
        ending.protect(protecting.files_of(found))
        with execution.working("Resuming") as (workers, on_progress):
            request = resuming.Request(
                {name: size for name, size in sizes.items() if size is not None},
                execution.allow_code,
                use_copies,
                execution.plots,
                workers,
                on_progress,
                say,
                execution.comment,
            )
            summary = resuming.resume(found, request)
        warn(summary.get("warnings", []))
        ending.show(summary)
