"""How every command ends: messages on standard error, the summary if asked for, and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, NoReturn

from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import Summary, ended_by, exit_code, is_finished, to_json, verdict


def say(*messages: str) -> None:
    for message in messages:
        print(message, file=sys.stderr)


class Ending(NamedTuple):
    as_json: bool = False
    quiet: bool = False
    junit: Path | None = None

    def finish(self, summary: Summary) -> NoReturn:
        try:
            self.record(summary)
        except InvalidInput as error:
            summary = summary | {"status": "error", "passed": False, "message": str(error)}
        if not is_finished(summary):
            say(summary["message"] if summary["status"] == "interrupted" else f"Error: {summary['message']}")
        if self.as_json:
            sys.stdout.write(to_json(summary))
        sys.exit(exit_code(summary))

    def show(self, summary: Summary) -> NoReturn:
        """Print a run or a sweep, and finish."""
        if self.as_json or self.quiet:
            say(
                *(
                    f"Failed {check['name']}: {check['message']}"
                    for check in summary.get("checks", [])
                    if not check["passed"]
                )
            )
            if "points" in summary and summary["status"] == "failed":
                say(summary["message"])
        elif summary.get("complete") or is_finished(summary):
            from sampler_cli.report import terminal

            (terminal.print_sweep if "points" in summary else terminal.print_run)(summary)
        if "points" in summary and summary["status"] == "failed" and summary["best"] is None:
            if exit_code(summary) == 0:
                say("No value passed, but the exit code is 0. To fail a script, sweep with --require any.")
            elif not summary["strict"]:
                say("--require any is not met, since no value passed.")
        self.finish(summary)

    def wrote(self, folder: Path, path: Path, **more: object) -> NoReturn:
        """Name the file that the command wrote, and finish."""
        if not (self.as_json or self.quiet):
            print(path)
        self.finish(verdict("passed", folder=folder) | {"file": str(path)} | more)

    def record(self, summary: Summary) -> None:
        if self.junit is not None:
            from sampler_cli.report.junit import write_junit

            write_junit(self.junit, summary)


@contextmanager
def without_tracebacks(
    as_json: bool = False, quiet: bool = False, junit: Path | None = None
) -> Iterator[Ending]:
    ending = Ending(as_json, quiet)
    try:
        # At once, so that a bad path costs no run, and a killed run leaves no older report in place.
        ending._replace(junit=junit).record(verdict("interrupted", "It is still running, or was killed."))
        yield (ending := ending._replace(junit=junit))
    except BrokenPipeError:
        raise  # the reader has gone, and Typer ends quietly
    except (Exception, KeyboardInterrupt) as error:
        ending.finish(ended_by(error))
