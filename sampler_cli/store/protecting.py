"""Refuses an output file that would replace an input, or one of a run's own files."""

import filecmp
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.store import latest
from sampler_cli.store.files import CHECKPOINT, OWN_FILES
from sampler_cli.store.folders import holds_a_run, manifest_of

_OWN_FOLDERS = {"inputs", CHECKPOINT}
_IMAGES = (".png", ".svg", ".pdf", ".gif")
# A config may have any name, and a run does not record it or those of its bases.
_CONFIG_KEY = re.compile(rb"""^[\xef\xbb\xbf{ ]*["']?(target|method|params|extends)["']? *:""", re.MULTILINE)
_FIRST_BYTES = 10_000


def require_free(path: Path, option: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse to write to `path` if it is a config, one of `inputs`, or a file of any run's folder."""
    real = Path(os.path.realpath(path))
    if folder := _owner(real):
        what = f"one of the files of the run in {folder}"
    elif any(_is_same(real, each) for each in inputs):
        what = "a file that the run needs"
    elif _is_a_config(real):
        what = "a config"
    elif real.name == latest.LISTING:
        what = "the record of the newest run"
    else:
        return
    raise InvalidInput(f"{option} {path} would replace {what}. Choose another file.")


def files_of(folder: Path) -> list[Path]:
    """The files that a stored run read, its copies of them, and its own."""
    manifest = manifest_of(folder)
    origin = folder.resolve() / manifest.get("origin", "")
    read = [origin / os.path.expanduser(name) for name in manifest.get("inputs", ())]  # noqa: PTH111
    return [*read, *folder.glob("inputs/*"), *(folder / name for name in OWN_FILES)]


def is_reserved(place: Path) -> bool:
    """Whether a run keeps this path within its folder for itself."""
    match place.as_posix().lower().split("/"):
        case [name]:
            return name in {".", "figures", *OWN_FILES, *_OWN_FOLDERS}
        case parts:
            return parts[0] in _OWN_FOLDERS or (parts[0] == "figures" and place.suffix in _IMAGES)


def _owner(path: Path) -> Path | None:
    owners = (each for each in path.parents[:3] if is_reserved(path.relative_to(each)) and holds_a_run(each))
    return next(owners, None)


def _is_a_config(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return path.suffix.lower() in (".yaml", ".yml") or bool(
                    _CONFIG_KEY.search(file.read(_FIRST_BYTES))
                )
    return False


def _is_same(path: Path, other: Path) -> bool:
    """Whether they hold the same, by which a run that has been moved still knows its data."""
    with suppress(OSError):
        return filecmp.cmp(path, other, shallow=False)
    return False
