"""Where a finished run is extended. Its earlier result stays in place until the new one is whole."""

import shutil
from collections.abc import Mapping
from pathlib import Path

from sampler_cli.store import setup, writing
from sampler_cli.store.files import CHECKPOINT


def staging_of(folder: Path) -> Path:
    """The folder for the new result. It has a config from the start, and a summary at the end."""
    return folder / CHECKPOINT / "extension"


def is_begun(folder: Path) -> bool:
    return (staging_of(folder) / "config.yaml").exists()


def is_whole(folder: Path) -> bool:
    return (staging_of(folder) / "summary.json").exists()


def begin(folder: Path, sizes: Mapping[str, int]) -> Path:
    """Record the new size, remove what an earlier try had written, and return the folder for the result."""
    staging = staging_of(folder)
    (staging / CHECKPOINT).mkdir(parents=True, exist_ok=True)  # which marks its config as one of ours
    setup.write_sizes(folder, sizes, staging)
    for path in staging.rglob("*"):
        if path.is_file() and path != staging / "config.yaml":
            path.unlink()
    return staging


def discard(folder: Path) -> None:
    shutil.rmtree(staging_of(folder), ignore_errors=True)


def move_into_place(folder: Path) -> None:
    """Replace the earlier result by the new one. It only renames, and can be taken up if cut off."""
    staging = staging_of(folder)
    if is_begun(folder):  # the config moves first, so nothing new is in place yet
        writing.clear_results(folder)
        (staging / "config.yaml").replace(folder / "config.yaml")
    files = (path.relative_to(staging) for path in staging.rglob("*") if path.is_file())
    for name in sorted(files, key=lambda name: name.name == "summary.json"):
        (folder / name).parent.mkdir(exist_ok=True)
        (staging / name).replace(folder / name)
    discard(folder)
