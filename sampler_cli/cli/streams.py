"""Standard output and error, set up so that failing to print never costs a run or its verdict."""

import codecs
import io
import os
import sys
from typing import Any, TextIO


class _File(io.FileIO):
    """A file that keeps its first error and discards all that follows."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            if self.error is None:
                return super().write(data)
        except OSError as error:
            self.error = error
        return len(data)


def _spelled_out(error: UnicodeError) -> tuple[str, int]:
    """Spell out a character that the terminal's encoding lacks."""
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    return {"±": "+/-", "τ": "tau", "×": "x"}.get(character, ascii(character)[1:-1]), error.start + 1


def _guarded(stream: Any) -> TextIO:
    if stream is None:  # it was closed, as by `>&-`
        return io.TextIOWrapper(io.FileIO(os.devnull, "w"), "utf-8", "spelled_out")
    if stream not in (sys.__stdout__, sys.__stderr__) or stream.isatty():
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spelled_out")
        return stream  # type: ignore[no-any-return]
    file = io.BufferedWriter(_File(stream.fileno(), "w", closefd=False))
    return io.TextIOWrapper(file, stream.encoding, "spelled_out", line_buffering=True)


def set_up() -> None:
    codecs.register_error("spelled_out", _spelled_out)
    sys.stdout, sys.stderr = _guarded(sys.stdout), _guarded(sys.stderr)


def lost_output() -> str | None:
    """Why standard output could not be written, unless its reader only stopped, as `head` does."""
    sys.stdout.flush()
    file = getattr(getattr(sys.stdout, "buffer", None), "raw", None)
    error = file.error if isinstance(file, _File) else None
    return None if error is None or isinstance(error, BrokenPipeError) else error.strerror
