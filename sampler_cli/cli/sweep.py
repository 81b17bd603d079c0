from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sampler_cli.cli import options
from sampler_cli.cli.outcome import finish, say, without_tracebacks
from sampler_cli.errors import InvalidInput

Config = Annotated[
    str | None,
    Argument(
        metavar="[CONFIG]", help="Default: ./config.yaml, or else the bundled example for the parameter."
    ),
]
Names = Annotated[
    list[str] | None, Option("--param", metavar="NAME", help="A parameter, a constant, or any dotted key.")
]
Values = Annotated[
    list[str] | None,
    Option(
        "--values",
        metavar="LIST",
        help=(
            "0.1,1,10 or linspace(1,10,4) or geomspace(0.1,100,7). Default: the config's sweep block, or a"
            " usual range."
        ),
    ),
]


def sweep(
    config: Config = None,
    names: Names = None,
    values: Values = None,
    repeats: Annotated[int, Option(metavar="R", min=1, help="Runs per value, each with its own seed.")] = 1,
    strict: Annotated[bool, Option("--strict", help="Exit with 3 if any point fails a check.")] = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    output_dir: options.OutputDir = Path("outputs"),
    as_json: options.AsJson = False,
    no_plots: options.NoPlots = False,
    quiet: options.Quiet = False,
    workers: options.Workers = 1,
    allow_code: options.AllowCode = False,
) -> None:
    """Run an experiment once for each value of a setting, and compare the runs."""
    with without_tracebacks(as_json):
        from sampler_cli.config import overrides, source
        from sampler_cli.report.progress import progress_bar
        from sampler_cli.sweep.plan import example_for, plan_sweep
        from sampler_cli.sweep.runner import run_sweep

        name, written = _only(names, "--param"), _only(values, "--values")
        if config is None:
            is_local = Path("config.yaml").exists()
            config = "config.yaml" if is_local else example_for(name)
            if not quiet:
                say(
                    "Using ./config.yaml."
                    if is_local
                    else f"No config.yaml here: using the bundled example {config}."
                )
        plan = plan_sweep(
            overrides.overridden(source.read(config, allow_code), settings or [], seed),
            name,
            written,
            repeats,
        )
        say(*plan.points[0].experiment.announcements(quiet))
        with progress_bar("Sweeping", wanted=not quiet) as on_progress:
            summary = run_sweep(plan, output_dir, not no_plots, workers, on_progress)
        failed = summary["status"] == "failed"
        if not (as_json or quiet) and summary["points"]:
            from sampler_cli.report.terminal import print_sweep

            print_sweep(summary)
        elif failed:
            say(summary["message"])
        finish(summary, as_json, 0 if failed and not strict else None)


def _only(given: list[str] | None, option: str) -> str | None:
    if given and len(given) > 1:
        raise InvalidInput(f"A sweep varies one setting. Give {option} once, and fix the others with --set.")
    return given[0] if given else None
