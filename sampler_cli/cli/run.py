from pathlib import Path
from typing import Annotated

from typer import Argument

from sampler_cli.cli import options
from sampler_cli.cli.outcome import finish, say, without_tracebacks


def run(
    config: Annotated[str, Argument(metavar="CONFIG", help="A YAML file, or the name of a bundled example.")],
    settings: options.Settings = None,
    seed: options.Seed = None,
    output_dir: options.OutputDir = Path("outputs"),
    as_json: options.AsJson = False,
    no_plots: options.NoPlots = False,
    quiet: options.Quiet = False,
    workers: options.Workers = 1,
    allow_code: options.AllowCode = False,
) -> None:
    """Run one experiment. Exits with 0 if every check passed, and 3 if one failed."""
    with without_tracebacks(as_json):
        from sampler_cli import runner
        from sampler_cli.config import overrides, source
        from sampler_cli.experiment import prepare
        from sampler_cli.report.progress import progress_bar

        experiment = prepare(overrides.overridden(source.read(config, allow_code), settings or [], seed))
        say(*experiment.announcements(quiet))
        with progress_bar("Sampling", wanted=not quiet) as on_progress:
            summary = runner.run(experiment, output_dir, not no_plots, on_progress)
        if as_json or quiet:
            for check in summary.get("checks", []):
                if not check["passed"]:
                    say(f"Failed {check['name']}: {check['message']}")
        elif "checks" in summary:
            from sampler_cli.report.terminal import print_run

            print_run(summary)
        finish(summary, as_json)
