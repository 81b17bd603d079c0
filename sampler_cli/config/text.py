"""Reads a file's bytes, and turns them into text."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.limits import Limit

_UNICODE = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
_LEGACY = {"gb18030": "GBK", "cp1252": "Windows-1252"}


def read_bytes(path: Path, limit: Limit, label: str = "The file") -> bytes:
    try:
        limit.enforce(path.stat().st_size, "Check that this is the right file")
        with path.open("rb") as file:
            content = file.read(limit.value + 1)  # a pipe or a device has no size
    except OSError as error:
        raise InvalidInput(f"{label} cannot be read: {error.strerror}.") from None
    limit.enforce(len(content), "Check that this is the right file")
    return content


def decoded(
    content: bytes,
    label: str = "The file",
    guesses: list[str] | None = None,
    encoding: str | None = None,
    advice: str = "Save it as UTF-8.",
) -> str:
    """Decodes a file in the stated encoding, or else a guessed one.

    A guess other than Unicode may be wrong, so a sentence that names it is added to `guesses`.
    """
    used = encoding or _guessed_encoding(content)
    name = _LEGACY.get(used, used)
    try:
        text = content.decode(used)
    except UnicodeError:
        raise InvalidInput(f"{label} is not text in {name}. {advice}") from None
    if "\0" in text:
        raise InvalidInput(f"{label} is not text in {name}. {advice}")
    if guesses is not None and not encoding and used in _LEGACY:
        guesses.append(f"{label} is not UTF-8, and is read as {name}, which is a guess. {advice}")
    return text.removeprefix("\ufeff")


def _guessed_encoding(content: bytes) -> str:
    import chardet

    guess = chardet.detect(
        content, max_bytes=len(content) + 1, include_encodings=[*_UNICODE, *_LEGACY], compat_names=False
    )
    # It names none for a file that begins as some binary format does, and `BMI,age` begins as a bitmap.
    return guess["encoding"] or "utf-8"


@contextmanager
def naming_guesses(guesses: Sequence[str]) -> Iterator[None]:
    """Adds the guesses made in reading files to any `InvalidInput` raised inside: they may be its cause."""
    try:
        yield
    except InvalidInput as error:
        for guess in guesses:
            if guess not in error.message:
                error.message += f" {guess}"
        raise


def as_file_name(text: str) -> str:
    """Replaces the characters that this system's locale cannot put in a file name."""
    return (
        text.encode(sys.getfilesystemencoding(), "replace")
        .decode(sys.getfilesystemencoding())
        .replace("?", "_")
    )
