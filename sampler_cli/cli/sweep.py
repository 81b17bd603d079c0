"""The `sweep` command."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Option
from typer.core import TyperCommand

from sampler_cli.cli import completion, options
from sampler_cli.cli.outcome import say, warn
from sampler_cli.errors import InvalidInput

Config = Annotated[
    str | None,
    Argument(
        metavar="[CONFIG]",
        help="Default: ./config.yaml, or else the bundled example for the parameter.",
        autocompletion=completion.configs,
    ),
]
Names = Annotated[
    list[str] | None,
    Option(
        "--param", metavar="NAME", help="A parameter, a constant, or any dotted key. Several make a grid."
    ),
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


class Require(StrEnum):
    any = "any"
    all = "all"


class KeepsOrder(TyperCommand):
    """Records the order of the options, since each --values belongs to the --param before it."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["order"] = [
            word for arg in args if (word := arg.partition("=")[0]) in ("--param", "--values")
        ]
        return super().parse_args(ctx, args)


@options.with_execution
def sweep(
    context: Context,
    config: Config = None,
    names: Names = None,
    values: Values = None,
    repeats: Annotated[int, Option(metavar="R", min=1, help="Runs per value, each with its own seed.")] = 1,
    require: Annotated[
        Require | None,
        Option(case_sensitive=False, help="Exit with 3 unless some value passes its checks, or every one."),
    ] = None,
    strict: Annotated[bool, Option("--strict", help="The same as --require all.")] = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    backend: options.Backend = None,
    output_dir: options.OutputDir = Path("outputs"),
    name: options.Name = None,
    *,
    execution: options.Execution,
) -> None:
    """Run an experiment once for each value of a setting, or each case, and compare the runs."""
    with execution.without_tracebacks(output_dir) as ending:
        from sampler_cli.config import loading, overrides
        from sampler_cli.runs import backends
        from sampler_cli.runs.sweep.plan import plan_sweep
        from sampler_cli.runs.sweep.running import run_sweep
        from sampler_cli.store import latest

        if strict and require == Require.any:
            raise InvalidInput("--strict means --require all. Give either it or --require any.")
        required = "all" if strict else require and require.value
        asked = _paired(names or [], values or [], context.meta["order"])
        if config is None:
            config = _default_config(names or [], execution)
        given = overrides.overridden(
            loading.read(config, execution.allow_code), settings, seed, backend, name
        )
        plan = plan_sweep(given, asked, repeats)
        ending.protect([Path(config), *plan.inputs.paths])
        first = plan.points[0].experiment()
        say(*first.announcements(execution.quiet))
        choices = [point.prepared.backend for point in plan.points if point.prepared and not execution.quiet]
        with backends.advising(choices, say), execution.working("Sweeping") as (workers, on_progress):
            summary = run_sweep(plan, output_dir, required, execution.plots, workers, on_progress, name)
        warn(each for each in summary["warnings"] if not each.startswith(tuple(first.warnings)))
        warn(latest.warnings(output_dir))
        ending.show(summary)


def _default_config(names: list[str], execution: options.Execution) -> str:
    from sampler_cli.runs.sweep.plan import example_for

    if Path("config.yaml").exists():
        execution.comment("Using ./config.yaml.")
        return "config.yaml"
    example = example_for(names)
    execution.comment(f"No config.yaml here: using the bundled example {example}.")
    return example


def _paired(names: list[str], values: list[str], order: list[str]) -> list[tuple[str | None, str | None]]:
    """Each --param with its --values, if it has any. `order` is that in which the options were given."""
    if len(names) == len(values):
        return list(zip(names, values, strict=True))
    if not names and len(values) == 1:
        return [(None, values[0])]
    owners = [order[:place].count("--param") - 1 for place, word in enumerate(order) if word == "--values"]
    if len(set(owners) & set(range(len(names)))) != len(values):
        raise InvalidInput(
            "Put each --values after its own --param, as in --param M --values 1,2 --param seed --values 3,4."
        )
    owned = dict(zip(owners, values, strict=False))
    return [(name, owned.get(position)) for position, name in enumerate(names)]
