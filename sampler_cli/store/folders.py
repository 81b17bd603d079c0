"""Makes timestamped folders, and keeps track of the newest."""

import itertools
import os
import re
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from sampler_cli.errors import InvalidInput

_LONGEST_NAME = 50  # characters, of up to four bytes each


def safe_name(text: str) -> str:
    """One harmless part of a path, on any system."""
    return re.sub(r"[^\w=.+-]+|\.{2,}", "-", text)[:_LONGEST_NAME].strip("-.") or "run"


def create(output_dir: Path, name: str) -> Path:
    stem = f"{datetime.now(UTC):%Y-%m-%dT%H-%M-%S}_{safe_name(name)}"
    candidates = (
        output_dir / (stem if attempt == 1 else f"{stem}_{attempt}") for attempt in itertools.count(1)
    )
    try:
        output_dir.mkdir(parents=True, exist_ok=True)
        return next(filter(_claimed, candidates))
    except OSError as error:
        problem = f"No folder can be made in '{output_dir}': {error.strerror}. Choose another --output-dir."
        raise InvalidInput(problem) from None


def _claimed(folder: Path) -> bool:
    try:
        folder.mkdir()
    except FileExistsError:
        return False
    return True


def write_whole(path: Path, text: str) -> None:
    """A reader sees the old file or the new one, never a part."""
    draft = _draft_of(path)
    try:
        draft.write_text(text, "utf-8", newline="\n")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _draft_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.{os.getpid()}")


def mark_latest(folder: Path) -> None:
    """A convenience, so a system that refuses it does not fail the run."""
    link = folder.with_name("latest")
    with suppress(OSError):
        write_whole(folder.with_name("latest.txt"), folder.name + "\n")
        if link.is_symlink() or not link.exists():
            _draft_of(link).symlink_to(folder.name, target_is_directory=True)
            _draft_of(link).replace(link)
