"""Makes timestamped folders, and finds them again."""

import itertools
import os
import re
import shutil
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sampler_cli.config.text import as_file_name
from sampler_cli.errors import InvalidInput
from sampler_cli.store import latest
from sampler_cli.store.files import CHECKPOINT
from sampler_cli.store.summary_file import read_json, require_keys

MANIFEST = f"{CHECKPOINT}/manifest.json"
_MANIFEST_KEYS: dict[str, Any] = {
    "versions": dict,
    "config_sha256": str,
    "origin": str,
    "inputs": dict,
    "sweep": dict | None,
    "started": float | None,
}
_STAMP = "%Y-%m-%dT%H-%M-%S"
_LONGEST_NAME = 50  # characters, of up to four bytes each


def safe_name(text: str) -> str:
    """Turn text into one harmless part of a path, on any system."""
    return re.sub(r"[^\w=.+-]+|\.{2,}", "-", as_file_name(text))[:_LONGEST_NAME].strip("-.") or "run"


def create(output_dir: Path, name: str) -> Path:
    stem = f"{datetime.now(UTC):{_STAMP}}_{safe_name(name)}"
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
    given = latest.resolved(given)
    if not os.path.isdir(given):  # noqa: PTH112  (this never raises)
        raise InvalidInput(f"There is no folder '{given}'. Name a run's folder, such as outputs/latest.")
    return given


def newest_first(output_dir: Path) -> list[Path]:
    """The folders of the runs and sweeps in `output_dir`, finished or not, each of them once."""
    links_first = sorted(output_dir.iterdir(), key=lambda folder: not folder.is_symlink())
    found = {
        folder.resolve(): folder
        for folder in links_first
        if folder.name != latest.LINK and holds_a_run(folder) and not _holds_an_analysis(folder)
    }
    return sorted(found.values(), key=_started, reverse=True)


def read_config_text(folder: Path) -> str:
    try:
        return (folder / "config.yaml").read_text("utf-8-sig")
    except (OSError, UnicodeError):
        raise InvalidInput(
            f"{folder / 'config.yaml'} is missing or damaged. Restore it, or start a new run."
        ) from None


def read_manifest(folder: Path) -> dict[str, Any]:
    """What was recorded when the run began."""
    manifest: dict[str, Any] = {"started": None} | read_json(path := folder / MANIFEST)
    require_keys(path, manifest, _MANIFEST_KEYS)
    for entry in manifest["inputs"].values():
        require_keys(path, entry, {"copy": str, "sha256": str})
    if manifest["sweep"] is not None:
        require_keys(path, manifest["sweep"], {"repeats": int, "strict": bool})
    return manifest


def manifest_of(folder: Path) -> dict[str, Any]:
    """The manifest, which is empty if it has been deleted or damaged."""
    with suppress(InvalidInput):
        return read_manifest(folder)
    return {}


def holds_a_run(folder: Path) -> bool:
    with suppress(InvalidInput):
        return "status" in read_json(folder / "summary.json")
    has_config = os.path.isfile(folder / "config.yaml")  # noqa: PTH113  (this never raises)
    return has_config and (_stamp(folder) is not None or bool(manifest_of(folder)))


def _holds_an_analysis(folder: Path) -> bool:
    """Whether it is a prediction or a cross-validation, which has no config."""
    with suppress(InvalidInput):
        return not (folder / "config.yaml").exists() and "command" in read_json(folder / "summary.json")
    return False


def _stamp(folder: Path) -> float | None:
    with suppress(ValueError):
        return datetime.strptime(folder.name.partition("_")[0], _STAMP).replace(tzinfo=UTC).timestamp()
    return None


def _started(folder: Path) -> tuple[float, float]:
    """When a run began. Its name gives only the second, and copying a folder changes its files' times."""
    written = min(path.stat().st_mtime for path in (folder, *folder.glob("config.yaml")))
    exactly = manifest_of(folder).get("started") or written
    return _stamp(folder) or exactly, exactly


def discard(folder: Path) -> None:
    """Remove the folder of a run that proved invalid, and point `latest` back at the one before."""
    shutil.rmtree(folder)
    if others := newest_first(folder.parent):
        latest.mark(others[0])
    else:
        latest.unmark(folder.parent)
