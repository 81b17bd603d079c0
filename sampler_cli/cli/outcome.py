"""How every command ends: messages on standard error, the summary if asked for, and an exit code."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import NoReturn

from sampler_cli import process
from sampler_cli.cli.junit_file import JunitFile
from sampler_cli.display.text import printable
from sampler_cli.errors import InvalidInput
from sampler_cli.store.summary import Summary, ended_by, exit_code, is_finished, is_sweep, to_json, verdict


def say(*messages: str) -> None:
    for message in messages:
        print(printable(message), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    say(*(f"Warning: {each}" for each in warnings))


@dataclass
class Ending:
    """How a command was asked to report its result."""

    as_json: bool = False
    quiet: bool = False
    junit: JunitFile | None = None

    @property
    def prints_for_people(self) -> bool:
        return not (self.as_json or self.quiet)

    def protect(self, inputs: Iterable[Path]) -> None:
        """Refuse a JUnit file that is among the command's inputs."""
        if self.junit is not None:
            self.junit.claim(inputs)

    def finish(self, summary: Summary) -> NoReturn:
        """Write the JUnit file, any error and the JSON, and exit with the summary's code."""
        process.ignore_interrupts()
        try:
            if self.junit is not None:
                self.junit.write(summary)
        except InvalidInput as error:
            earlier = "" if is_finished(summary) else f"{summary['message']}\n"
            summary = summary | {"status": "error", "passed": False, "message": f"{earlier}{error}"}
        if not is_finished(summary):
            say(summary["message"] if summary["status"] == "interrupted" else f"Error: {summary['message']}")
        if self.as_json:
            sys.stdout.write(to_json(summary))
        sys.exit(exit_code(summary))

    def show(self, summary: Summary) -> NoReturn:
        """Print a result, or only what failed in it, and finish."""
        if not self.prints_for_people:
            say(*_failures(summary))
        elif summary.get("complete") or is_finished(summary):
            from sampler_cli.report.terminal import print_summary

            print_summary(summary)
        if is_sweep(summary) and summary["status"] == "failed" and summary["best"] is None:
            if exit_code(summary) == 0:
                say("No value passed, but the exit code is 0. To fail a script, sweep with --require any.")
            elif not summary["strict"]:
                say("--require any is not met, since no value passed.")
        self.finish(summary)

    def wrote(self, folder: Path, path: Path, **more: object) -> NoReturn:
        """Name the file that the command wrote, and finish."""
        if self.prints_for_people:
            print(printable(str(path)))
        self.finish(verdict("passed", folder=folder) | {"file": str(path)} | more)


def _failures(summary: Summary) -> Iterator[str]:
    for check in summary.get("checks", []):
        if not check["passed"]:
            yield f"Failed {check['name']}: {check['message']}"
    if is_sweep(summary) and summary["status"] == "failed":
        yield summary["message"]


@contextmanager
def without_tracebacks(
    as_json: bool = False, quiet: bool = False, junit: Path | None = None, output_dir: Path | None = None
) -> Iterator[Ending]:
    """End the command properly whatever happens. `output_dir` is where it will make a folder, if it does."""
    ending = Ending(as_json, quiet, JunitFile(junit, output_dir) if junit else None)
    try:
        if ending.junit is not None:
            ending.junit.claim_if_harmless()
        yield ending
    except (Exception, KeyboardInterrupt) as error:
        ending.finish(ended_by(error))


def end_early(arguments: Sequence[str], error: BaseException) -> NoReturn:
    """End a command whose options were never parsed, and leave no older JUnit report in place."""
    words = [part for word in arguments for part in (word.split("=", 1) if word.startswith("--") else [word])]
    given = {word: Path(after) for word, after in pairwise(words) if not after.startswith("-")}
    ending = Ending("--json" in arguments)
    if "--junit" in given:
        ending.junit = JunitFile(given["--junit"], given.get("--output-dir", Path("outputs")))
        with suppress(InvalidInput):
            ending.junit.claim_if_harmless()
    ending.finish(ended_by(error))
