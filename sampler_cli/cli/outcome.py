"""How every command ends: messages on standard error, the summary if asked for, and an exit code."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

from sampler_cli import process
from sampler_cli.display.text import printable
from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import Summary, ended_by, exit_code, is_finished, to_json, verdict


def say(*messages: str) -> None:
    for message in messages:
        print(printable(message), file=sys.stderr)


@dataclass
class Ending:
    as_json: bool = False
    quiet: bool = False
    junit: Path | None = None
    _may_record: bool = False

    def begin(self) -> None:
        """Replace an older JUnit report at once, so a killed run leaves none, and a bad path fails early.

        Any other file may be an input, so it is left until `spare` has been told of those.
        """
        if self.junit is not None:
            from sampler_cli.report.junit import may_replace

            if may_replace(self.junit):
                self.spare(())

    def spare(self, inputs: Iterable[Path]) -> None:
        """Refuse a JUnit file that is among the command's inputs."""
        if self.junit is not None and not self._may_record:
            from sampler_cli.report.junit import write_junit
            from sampler_cli.store.protecting import require_free

            require_free(self.junit, "--junit", inputs)
            write_junit(self.junit, verdict("interrupted", "It is still running, or was killed."))
            self._may_record = True

    def finish(self, summary: Summary) -> NoReturn:
        process.ignore_interrupts()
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
            print(printable(str(path)))
        self.finish(verdict("passed", folder=folder) | {"file": str(path)} | more)

    def record(self, summary: Summary) -> None:
        if self.junit is not None and self._may_record:
            from sampler_cli.report.junit import write_junit

            write_junit(self.junit, summary)


@contextmanager
def without_tracebacks(
    as_json: bool = False, quiet: bool = False, junit: Path | None = None
) -> Iterator[Ending]:
    ending = Ending(as_json, quiet, junit)
    try:
        ending.begin()
        yield ending
    except (Exception, KeyboardInterrupt) as error:
        ending.finish(ended_by(error))


def end_early(arguments: Sequence[str], error: BaseException) -> NoReturn:
    """End a command whose options were never parsed, and leave no older JUnit report in place."""
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("--") else [word])]
    named = [
        Path(after) for word, after in pairwise(words) if word == "--junit" and not after.startswith("-")
    ]
    ending = Ending("--json" in arguments, junit=named[-1] if named else None)
    with suppress(InvalidInput):
        ending.begin()
    ending.finish(ended_by(error))
