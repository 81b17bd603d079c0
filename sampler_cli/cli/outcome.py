"""How every command ends: messages on standard error, the summary if asked for, and an exit code."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from sampler_cli.store.summary import EXIT_CODES, Summary, ended_by, to_json


def say(*messages: str) -> None:
    for message in messages:
        print(message, file=sys.stderr)


def finish(summary: Summary, as_json: bool, code: int | None = None) -> NoReturn:
    if summary["status"] not in ("passed", "failed"):
        say(summary["message"] if summary["status"] == "interrupted" else f"Error: {summary['message']}")
    if as_json:
        sys.stdout.write(to_json(summary))
    sys.exit(EXIT_CODES[summary["status"]] if code is None else code)


@contextmanager
def without_tracebacks(as_json: bool = False) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # the reader has gone, and Typer ends quietly
    except (Exception, KeyboardInterrupt) as error:
        finish(ended_by(error), as_json)
