"""The `run` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli import completion, options
from sampler_cli.cli.outcome import say, warn


@options.with_execution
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
    backend: options.Backend = None,
    output_dir: options.OutputDir = Path("outputs"),
    name: options.Name = None,
    *,
    execution: options.Execution,
) -> None:
    """Run one experiment. Exits with 0 if every check passed, and 3 if one failed."""
    with execution.without_tracebacks(output_dir) as ending:
        from sampler_cli.config import loading, overrides
        from sampler_cli.runs import backends, running
        from sampler_cli.runs.preparing import prepare
        from sampler_cli.store import latest

        given = overrides.overridden(
            loading.read(config, execution.allow_code), settings, seed, backend, name
        )
        experiment = prepare(given)
        ending.protect([Path(config), *experiment.inputs.paths])
        say(*experiment.announcements(execution.quiet))
        advising = backends.advising([] if execution.quiet else [experiment.backend], say)
        with advising, execution.working("Sampling") as (workers, on_progress):
            summary = running.run(
                experiment, output_dir, execution.plots, on_progress, workers, execution.comment
            )
        warn(each for each in summary.get("warnings", []) if each not in experiment.warnings)
        warn(latest.warnings(output_dir))
        ending.show(summary)
