"""Makes timestamped folders, and keeps track of the newest."""

import itertools
import os
import re
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from sampler_cli.config.text import as_file_name
from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import draft_of, write_whole

_LONGEST_NAME = 50  # characters, of up to four bytes each


def safe_name(text: str) -> str:
    """Turn text into one harmless part of a path, on any system."""
    return re.sub(r"[^\w=.+-]+|\.{2,}", "-", as_file_name(text))[:_LONGEST_NAME].strip("-.") or "run"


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


def find(given: Path) -> Path:
    """Find a folder, resolving `latest` at once, since another run may move that link at any time."""
    listing = given.with_name("latest.txt") if given.name in ("latest", "latest.txt") else None
    if listing and given.is_symlink():
        given = given.parent / given.readlink()
    elif listing and listing.is_file() and not given.is_dir():
        given = given.parent / listing.read_text("utf-8").strip()
    if not os.path.isdir(given):  # noqa: PTH112  (this never raises)
        raise InvalidInput(f"There is no folder '{given}'. Name a run's folder, such as outputs/latest.")
    return given


def mark_latest(folder: Path) -> None:
    """Point `latest` at this folder. It is a convenience, so a system that refuses does not fail the run."""
    link = folder.with_name("latest")
    with suppress(OSError):
        write_whole(folder.with_name("latest.txt"), folder.name + "\n")
        if link.is_symlink() or not link.exists():
            draft = draft_of(link)
            draft.symlink_to(folder.name, target_is_directory=True)
            draft.replace(link)


def discard(folder: Path) -> None:
    """Remove the folder of a run that proved invalid, and point `latest` back at the one before."""
    shutil.rmtree(folder)
    if others := [path.parent for path in folder.parent.glob("[0-9]*T*/config.yaml")]:
        mark_latest(max(others))
    else:
        for name in ("latest", "latest.txt"):
            with suppress(OSError):
                folder.with_name(name).unlink()
