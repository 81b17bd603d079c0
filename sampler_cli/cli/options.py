"""The options that several commands share."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

from typer import Argument, Option

from sampler_cli.cli.outcome import Ending, say, without_tracebacks

if TYPE_CHECKING:
    from sampler_cli.report.progress import ShowProgress
    from sampler_cli.runs.parallel import workers as parallel

Settings = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override the config, as in sigma_q=5 or figures.bins=80. Repeatable.",
    ),
]
Seed = Annotated[
    str | None, Option("--seed", metavar="N", help="Random seed. Default: the config's, or a fresh one.")
]
Backend = Annotated[
    str | None,
    Option("--backend", metavar="NAME", help="auto, numpy or compiled. Default: the config's, or auto."),
]
OutputDir = Annotated[
    Path, Option("--output-dir", metavar="DIR", help="Where the timestamped folder is made.")
]
Name = Annotated[
    str | None,
    Option("--name", metavar="NAME", help="The folder's name, after the time. Default: the config's name."),
]
AsJson = Annotated[
    bool, Option("--json", help="Print the summary as JSON, and nothing else, even on an error.")
]
NoPlots = Annotated[bool, Option("--no-plots", help="Leave out the figures and the report.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only errors, warnings and failed checks.")]
Workers = Annotated[
    int | None,
    Option(
        "--workers",
        metavar="N",
        min=1,
        help="Processes to share the work. Default: every core for a sweep, and 1 for a run.",
    ),
]
AllowCode = Annotated[
    bool, Option("--allow-code", help="Let the config run Python code. Without this it never does.")
]
Scheduler = Annotated[
    str | None, Option("--scheduler", metavar="ADDRESS", help="Send the work to this Dask scheduler.")
]
Junit = Annotated[Path | None, Option("--junit", metavar="FILE", help="Also write the checks as JUnit XML.")]
Folder = Annotated[
    Path, Argument(metavar="FOLDER", help="The folder of a run or a sweep, such as outputs/latest.")
]


class Execution(NamedTuple):
    """The options that `run`, `sweep` and `resume` all end with."""

    as_json: AsJson = False
    no_plots: NoPlots = False
    quiet: Quiet = False
    workers: Workers = None
    scheduler: Scheduler = None
    junit: Junit = None
    allow_code: AllowCode = False

    @property
    def plots(self) -> bool:
        return not self.no_plots

    def comment(self, line: str) -> None:
        if not self.quiet:
            say(line)

    def without_tracebacks(self, output_dir: Path | None = None) -> AbstractContextManager[Ending]:
        return without_tracebacks(self.as_json, self.quiet, self.junit, output_dir)

    @contextmanager
    def working(self, label: str) -> Iterator[tuple["parallel.Workers | None", "ShowProgress"]]:
        """Open the workers and a progress bar."""
        from sampler_cli.report.progress import progress_bar
        from sampler_cli.runs.parallel.opening import open_workers

        with (
            open_workers(self.workers, self.scheduler, say) as workers,
            progress_bar(label, not self.quiet) as on_progress,
        ):
            yield workers, on_progress


def with_execution(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a command's `execution` parameter as the options that it holds."""

    @wraps(command)
    def expanded(**given: Any) -> None:
        execution = Execution(*(given.pop(name) for name in Execution._fields))
        command(**given, execution=execution)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "execution"]
    shared = inspect.signature(Execution).parameters.values()
    vars(expanded)["__signature__"] = inspect.Signature([*own, *shared])
    return expanded
