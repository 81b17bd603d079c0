"""The `sampler` command."""

import sys
from typing import Annotated

import typer

from sampler_cli import __version__, process
from sampler_cli.cli import (
    catalogue,
    compare,
    export,
    init,
    loo,
    predict,
    report,
    resume,
    run,
    runs,
    show,
    streams,
    sweep,
    validate,
)
from sampler_cli.cli.outcome import end_early, say
from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import EXIT_CODES

app = typer.Typer(
    name="sampler", pretty_exceptions_enable=False, context_settings={"help_option_names": ["--help", "-h"]}
)
app.command()(run.run)
app.command(cls=sweep.KeepsOrder)(sweep.sweep)
for command in (
    resume.resume,
    runs.runs,
    show.show,
    predict.predict,
    loo.loo,
    compare.compare,
    report.report,
    export.export,
    validate.validate,
    init.init,
):
    app.command()(command)
app.command("list")(catalogue.list_topics)
app.command()(catalogue.explain)
app.command()(catalogue.schema)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sampler {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Run Monte Carlo sampling experiments from a YAML file. Try: sampler run mixture_metropolis"""


def _set_up_process() -> None:
    process.start_with_one_thread()
    process.skip_plugins()
    process.tune_memory()
    process.handle_interrupts()
    streams.set_up()


def main() -> None:
    _set_up_process()
    arguments = sys.argv[1:]
    try:
        code = app(arguments or ["--help"], prog_name="sampler", standalone_mode=False)
    except SystemExit as ending:
        code = ending.code
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        end_early(arguments, InvalidInput(f"{error.format_message()} See `sampler --help`."))
    else:
        if process.was_interrupted:  # before the command began, where Typer only returns a code
            end_early(arguments, KeyboardInterrupt())
    if reason := streams.lost_output():
        say(f"Error: Cannot write to standard output: {reason}. A run's folder is not affected.")
        code = EXIT_CODES["error"]
    sys.exit(code)
