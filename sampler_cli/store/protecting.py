"""Refuses an output file that would replace an input, or one of a run's own files."""

import filecmp
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import CHECKPOINT, FIGURE_LIST
from sampler_cli.store.folders import holds_a_run, manifest_of

_OWN_FILES = {
    "config.yaml",
    "summary.json",
    "samples.npz",
    "extras.npz",
    FIGURE_LIST,
    "report.html",
    "steps.csv",
    "sweep.csv",
    "rebalanced.csv",
    "kept_rows.csv",
}
_OWN_FOLDERS = {"inputs", CHECKPOINT}
_IMAGES = (".png", ".svg", ".pdf", ".gif")


def require_free(path: Path, option: str, inputs: Iterable[Path] = ()) -> None:
    """Refuse to write to `path` if it is a config, one of `inputs`, or a file of any run's folder."""
    real = Path(os.path.realpath(path))
    if folder := _owner(real):
        what = f"one of the files of the run in {folder}"
    elif any(_is_same(real, each) for each in inputs):
        what = "a file that the run needs"
    elif real.suffix.lower() in (".yaml", ".yml") and os.path.isfile(real):  # noqa: PTH113  (never raises)
        what = "a config"
    else:
        return
    raise InvalidInput(f"{option} {path} would replace {what}. Choose another file.")


def files_of(folder: Path) -> list[Path]:
    """The files that a stored run read, its copies of them, and its own."""
    manifest = manifest_of(folder)
    origin = folder.resolve() / manifest.get("origin", "")
    read = [origin / os.path.expanduser(name) for name in manifest.get("inputs", ())]  # noqa: PTH111
    return [*read, *folder.glob("inputs/*"), *(folder / name for name in _OWN_FILES)]


def _owner(path: Path) -> Path | None:
    for folder in path.parents[:3]:
        first, *rest = (part.lower() for part in path.relative_to(folder).parts)
        is_figure = first == "figures" and path.suffix in _IMAGES
        if (first in _OWN_FOLDERS or is_figure if rest else first in _OWN_FILES) and holds_a_run(folder):
            return folder
    return None


def _is_same(path: Path, other: Path) -> bool:
    """Whether they hold the same, by which a run that has been moved still knows its data."""
    with suppress(OSError):
        return filecmp.cmp(path, other, shallow=False)
    return False
