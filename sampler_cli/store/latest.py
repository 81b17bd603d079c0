"""Keeps track of the newest folder, by the file `latest.txt` and where possible by the link `latest`."""

import filecmp
import os
import shutil
from contextlib import suppress
from pathlib import Path, PureWindowsPath

from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import draft_of, write_whole
from sampler_cli.store.summary_file import read_json

LINK = "latest"
LISTING = "latest.txt"


def mark(folder: Path) -> None:
    """Point `latest` at this folder. It is a convenience, so a system that refuses does not fail the run."""
    link = folder.with_name(LINK)
    with suppress(OSError):
        write_whole(folder.with_name(LISTING), folder.name + "\n")
        if _is_a_folder(link) and _is_a_copy(link):
            shutil.rmtree(link)
        if link.is_symlink() or not link.exists():
            draft = draft_of(link)
            draft.symlink_to(folder.name, target_is_directory=True)
            draft.replace(link)


def unmark(output_dir: Path) -> None:
    for name in (LINK, LISTING):
        with suppress(OSError):
            (output_dir / name).unlink()


def warnings(output_dir: Path) -> list[str]:
    if not _is_a_folder(link := output_dir / LINK):
        return []
    return [
        f"{link} is a folder and not a link, so it does not hold this run. Move or delete it. Until then,"
        f" sampler follows {LISTING} in its place."
    ]


def resolved(given: Path) -> Path:
    """Follow any `latest` in a path at once, since another run may move it at any time."""
    if given.parent == given:
        return given
    path = resolved(given.parent) / given.name
    if path.name == LINK and os.path.islink(path):  # noqa: PTH114  (this never raises)
        return path.parent / path.readlink()
    if path.name not in (LINK, LISTING) or not (listing := path.with_name(LISTING)).is_file():
        return path
    # Copying with links followed, as caches do, turns the link into a folder that never changes again.
    newest = path.parent / listing.read_text("utf-8", "replace").strip()
    if newest.is_dir() or not path.is_dir():
        return newest
    if _first_name(path) != newest.name:
        raise InvalidInput(
            f"{path} is a copy of an older run, and the newest, {newest}, is gone. Name a run's own folder."
        )
    return path


def _is_a_folder(path: Path) -> bool:
    return path.is_dir() and not path.is_symlink()


def _first_name(folder: Path) -> str | None:
    """The name that a run's folder had when it was written."""
    with suppress(InvalidInput):
        return PureWindowsPath(str(read_json(folder / "summary.json").get("folder"))).name
    return None


def _is_a_copy(folder: Path) -> bool:
    """Whether all that it holds is also in the folder beside it that it was copied from."""
    name = _first_name(folder)
    if name in (None, "", folder.name):
        return False
    files = [str(path.relative_to(folder)) for path in folder.rglob("*") if not path.is_dir()]
    return filecmp.cmpfiles(folder, folder.parent / str(name), files, shallow=False)[0] == files
