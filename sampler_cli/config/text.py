"""Reads a text file in the encodings that editors save."""

import codecs
import re
import sys
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.limits import Limit

_GUESSES = {"gb18030": "GBK", "cp1252": "Windows-1252"}
_SNIFFED_BYTES = 100_000  # enough to tell encodings apart


def read_bytes(path: Path, limit: Limit, label: str = "The file") -> bytes:
    try:
        limit.enforce(path.stat().st_size, "Check that this is the right file")
        with path.open("rb") as file:
            content = file.read(limit.value + 1)  # a pipe or a device has no size
    except OSError as error:
        raise InvalidInput(f"{label} cannot be read: {error.strerror}.") from None
    limit.enforce(len(content), "Check that this is the right file")
    return content


def decoded(content: bytes, label: str = "The file", notes: list[str] | None = None) -> str:
    """Decodes a file's bytes. If the encoding had to be guessed, a note is added to `notes`."""
    for encoding in _likely_encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and (encoding != "gb18030" or _is_chinese(content)):
            if notes is not None and encoding in _GUESSES:
                notes.append(f"{label} is not UTF-8, and is read as {_GUESSES[encoding]}.")
            return text
    raise InvalidInput(f"{label} is not text in UTF-8, UTF-16, GBK or Windows-1252. Save it as UTF-8.")


def _likely_encodings(content: bytes) -> tuple[str, ...]:
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    even, odd = (content[first:2000:2] for first in (0, 1))
    if abs(even.count(0) - odd.count(0)) > len(even) / 3:  # UTF-16 without a byte order mark
        return ("utf-16-be" if even.count(0) > odd.count(0) else "utf-16-le",)
    return "utf-8-sig", "gb18030", "cp1252"


def _is_chinese(content: bytes) -> bool:
    """Tests whether bytes that decode as GBK are really Chinese.

    In Windows-1252, an accented letter and its neighbour often form a valid GBK character, but seldom a
    common one.
    """
    pairs = re.findall(rb"[\x81-\xfe].", content[:_SNIFFED_BYTES], re.DOTALL)
    common = sum(pair[1] > 0xA0 and (0xA1 <= pair[0] <= 0xA9 or 0xB0 <= pair[0] <= 0xD7) for pair in pairs)
    return (
        common >= len(pairs) / 2
        or len(re.findall(rb"[\x81-\xfe]{4}", content[:_SNIFFED_BYTES])) > len(pairs) / 8
    )


def as_file_name(text: str) -> str:
    """Replaces the characters that this system's locale cannot put in a file name."""
    return (
        text.encode(sys.getfilesystemencoding(), "replace")
        .decode(sys.getfilesystemencoding())
        .replace("?", "_")
    )
