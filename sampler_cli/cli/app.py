"""The `sampler` command."""

import codecs
import io
import signal
import sys
from typing import Annotated

import typer

from sampler_cli import __version__, process
from sampler_cli.cli import catalogue, compare, export, init, report, resume, run, runs, show, sweep, validate
from sampler_cli.cli.outcome import Ending
from sampler_cli.store.summary import verdict

app = typer.Typer(
    name="sampler", pretty_exceptions_enable=False, context_settings={"help_option_names": ["--help", "-h"]}
)
app.command()(run.run)
app.command(cls=sweep.KeepsOrder)(sweep.sweep)
for command in (
    resume.resume,
    runs.runs,
    show.show,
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


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Spell out a character that the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return {"±": "+/-", "τ": "tau", "×": "x"}.get(character, ascii(character)[1:-1]), error.start + 1


def _set_up_process() -> None:
    process.start_with_one_thread()
    process.tune_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    codecs.register_error("spelled_out", _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled_out")


def main() -> None:
    _set_up_process()
    arguments = sys.argv[1:]
    try:
        sys.exit(app(arguments or ["--help"], prog_name="sampler", standalone_mode=False))
    except Exception as error:
        # Typer's usage errors have no public base class that all its versions share.
        if not hasattr(error, "format_message"):
            raise
        Ending("--json" in arguments).finish(
            verdict("invalid", f"{error.format_message()} See `sampler --help`.")
        )
