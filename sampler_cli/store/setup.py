"""What a run or a sweep was started from: its config, its data, and the means to tell if they changed."""

import hashlib
import json
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from sampler_cli import limits
from sampler_cli.config import loading, yaml_text
from sampler_cli.config.inputs import Inputs, redirected
from sampler_cli.config.source import Source
from sampler_cli.config.text import read_bytes
from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import write_whole
from sampler_cli.store.folders import MANIFEST, read_config_text, read_manifest
from sampler_cli.store.migrations import with_encoding
from sampler_cli.store.summary import FORMAT, provenance
from sampler_cli.store.summary_file import read_summary

_SIZES = ("iterations", "ess", "budget")


class Setup(NamedTuple):
    source: Source
    sweep: dict[str, Any] | None  # the options that a sweep was given
    versions: dict[str, str]


def _digest(config: Mapping[str, Any]) -> str:
    """A digest of the settings that determine the draws, whatever their number."""
    written = loading.as_written(config)
    fixing = {key: written.get(key) for key in ("target", "method", "constants", "sweep")}
    if isinstance(target := fixing["target"], dict):  # a migration may add this key
        fixing["target"] = {key: target[key] for key in target if key != "encoding"}
    params = written.get("params")
    fixing["params"] = isinstance(params, dict) and {key: params[key] for key in params if key not in _SIZES}
    return hashlib.sha256(json.dumps(fixing).encode()).hexdigest()


def write(
    folder: Path, config: Mapping[str, Any], inputs: Inputs, sweep: dict[str, Any] | None = None
) -> None:
    """Store the config and its data. The config comes last, so a folder that has one can be resumed."""
    copies = inputs.copies()
    facts = provenance(inputs.files)
    for written, copy in copies.items():
        (folder / copy).parent.mkdir(exist_ok=True)
        write_whole(folder / copy, inputs.files[written])
    text = yaml_text.dump(redirected(config, copies))
    origin = str(inputs.folder.resolve())
    with suppress(ValueError):  # Windows has no path from one drive to another
        origin = os.path.relpath(origin, folder.resolve())
    manifest = {
        "format": FORMAT,
        "versions": facts["versions"],
        "config_sha256": _digest(yaml_text.load(text)[0]),
        "origin": Path(origin).as_posix(),
        "inputs": {name: {"copy": copies[name], "sha256": facts["data_sha256"][name]} for name in copies},
        "sweep": sweep,
        "started": time.time(),
    }
    write_whole(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")
    write_whole(folder / "config.yaml", text)


def read_config(folder: Path, allow_code: bool = False) -> Source:
    """The folder's config as it now stands, with its paths pointing to the folder's copies."""
    source = loading.from_text(read_config_text(folder), str(folder / "config.yaml"), "config")
    return replace(source, folder=folder, allow_code=allow_code)


def write_sizes(folder: Path, sizes: Mapping[str, int], staging: Path | None = None) -> None:
    """Write the folder's config with other `iterations` or another `budget`, in its place or to `staging`."""
    config = read_config(folder)
    for name, size in sizes.items():
        config = config.with_value(("params", name), size)
    config = with_encoding(config, read_summary(folder))
    write_whole((staging or folder) / "config.yaml", yaml_text.dump(config.data))


def sizes_in(folder: Path) -> dict[str, str]:
    """The `iterations` and the `budget` in the folder's config, as far as it has one that gives them."""
    with suppress(InvalidInput):
        config = read_config(folder)
        return {name: size for name in ("iterations", "budget") if (size := config.get("params", name))}
    return {}


def exists(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() and (folder / "config.yaml").is_file()


def read(folder: Path, allow_code: bool, use_copies: bool) -> Setup:
    """Read the config as it first was, with the folder's copies standing in for its files."""
    manifest = read_manifest(folder)
    source = read_config(folder, allow_code)
    as_stored = yaml_text.load(read_config_text(folder))[0]
    if _digest(as_stored) != manifest["config_sha256"]:
        raise InvalidInput(
            f"The target, method or parameters in {source.label} have changed, so new draws would not belong"
            f" with the old. Undo the change, or start afresh with: sampler run {source.label}"
        )
    files = {}
    originals = Inputs(Path(os.path.normpath(folder.resolve() / manifest["origin"])))
    for written, entry in manifest["inputs"].items():
        copy = folder / "inputs" / Path(entry["copy"]).name
        original = originals.path_of(written)
        files[written] = read_bytes(copy, limits.DATA_BYTES, str(copy))
        if hashlib.sha256(files[written]).hexdigest() != entry["sha256"]:
            raise InvalidInput(
                f"The data in {copy} has changed since the run began. Restore it, or start a new run."
            )
        if not use_copies and original.is_file() and not _holds(original, files[written]):
            raise InvalidInput(
                f"The data in {written} has changed since the run began. Start a new run on the new data, or"
                f" add --use-copies to go on with the old, which is kept in {copy}."
            )
    back = {entry["copy"]: written for written, entry in manifest["inputs"].items()}
    source = replace(source, data=redirected(source.data, back), folder=originals.folder, files=files)
    return Setup(with_encoding(source, read_summary(folder)), manifest["sweep"], manifest["versions"])


def _holds(path: Path, content: bytes) -> bool:
    return path.stat().st_size == len(content) and path.read_bytes() == content
