"""Reads a text file in the encodings that editors save."""

import codecs
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.limits import Limit


def read_text(path: Path, limit: Limit) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(limit.value + 1)
    except OSError as error:
        raise InvalidInput(f"The file cannot be read: {error.strerror}.") from None
    limit.enforce(len(content), "Check that this is the right file")
    has_utf16_mark = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    for encoding in ("utf-16",) if has_utf16_mark else ("utf-8-sig", "gb18030"):
        try:
            return content.decode(encoding)
        except UnicodeDecodeError:
            continue
    raise InvalidInput("The file is not text in UTF-8, UTF-16 or GBK. Save it as UTF-8.")
