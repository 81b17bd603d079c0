"""Reads a text file in the encodings that editors save."""

import codecs
from itertools import pairwise
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.limits import Limit


def read_bytes(path: Path, limit: Limit, label: str = "The file") -> bytes:
    try:
        limit.enforce(path.stat().st_size, "Check that this is the right file")
        with path.open("rb") as file:
            content = file.read(limit.value + 1)  # a pipe or a device has no size
    except OSError as error:
        raise InvalidInput(f"{label} cannot be read: {error.strerror}.") from None
    limit.enforce(len(content), "Check that this is the right file")
    return content


def decoded(content: bytes, label: str = "The file") -> str:
    has_utf16_mark = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if has_utf16_mark else ("utf-8-sig", "gb18030", "cp1252"):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text and not (encoding == "gb18030" and _is_western(content)):
            return text
    raise InvalidInput(f"{label} is not text in UTF-8, UTF-16, GBK or Windows-1252. Save it as UTF-8.")


def _is_western(content: bytes) -> bool:
    """An accented letter and its neighbour often pass for a Chinese character, but those come in runs."""
    high = [position for position, byte in enumerate(content[:100_000]) if byte > 127]
    return sum(later - earlier == 1 for earlier, later in pairwise(high)) < len(high) / 4
