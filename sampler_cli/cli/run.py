from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli import completion, options
from sampler_cli.cli.outcome import say, without_tracebacks


def run(
    config: Annotated[
        str,
        Argument(
            metavar="CONFIG",
            help="A YAML file, or the name of a bundled example.",
            autocompletion=completion.configs,
        ),
    ],
    settings: options.Settings = None,
    seed: options.Seed = None,
    output_dir: options.OutputDir = Path("outputs"),
    as_json: options.AsJson = False,
    no_plots: options.NoPlots = False,
    quiet: options.Quiet = False,
    workers: options.Workers = 1,
    scheduler: options.Scheduler = None,
    junit: options.Junit = None,
    allow_code: options.AllowCode = False,
) -> None:
    """Run one experiment. Exits with 0 if every check passed, and 3 if one failed."""
    with without_tracebacks(as_json, quiet, junit) as ending:
        from sampler_cli.config import overrides, source
        from sampler_cli.report.progress import progress_bar
        from sampler_cli.runs import running
        from sampler_cli.runs.parallel.opening import open_workers
        from sampler_cli.runs.preparing import prepare

        experiment = prepare(overrides.overridden(source.read(config, allow_code), settings or [], seed))
        say(*experiment.announcements(quiet))
        with (
            open_workers(workers, scheduler, say) as pool,
            progress_bar("Sampling", not quiet) as on_progress,
        ):
            summary = running.run(experiment, output_dir, not no_plots, on_progress, pool)
        ending.show(summary)
