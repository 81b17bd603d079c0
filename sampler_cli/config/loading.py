"""Reads a config from a file, from text or from Python data, and fills in the configs that it extends."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sampler_cli import limits
from sampler_cli.config import examples, yaml_text
from sampler_cli.config.layout import Edits, arranged
from sampler_cli.config.source import Source
from sampler_cli.config.text import decoded, read_bytes
from sampler_cli.errors import InvalidInput, at, suggest


def from_text(text: str, label: str = "config", stem: str = "run", guesses: tuple[str, ...] = ()) -> Source:
    with (source := Source(label, stem, guesses=guesses)).locating():
        data, lines = yaml_text.load(text)
        if not isinstance(data, dict):
            raise InvalidInput(
                "A config is a set of 'key: value' lines, with at least `target` and `method`. "
                "`sampler init` writes one to start from."
            )
    return laid_out(replace(source, data=data, lines=lines))


def from_data(data: Mapping[str, Any], allow_code: bool = False) -> Source:
    """Reads a config from Python data. Its paths are relative to the current folder."""
    return _with_bases(laid_out(Source("config", "run", as_written(data), allow_code=allow_code)), ())


def laid_out(source: Source) -> Source:
    """Returns a copy with its keys in their usual places."""
    edits = Edits()
    return source.edited(arranged(source.data, edits), edits)


def as_written(value: Any) -> Any:
    """Converts Python data to what the YAML reader would give, in which every scalar is text."""
    if hasattr(value, "columns"):  # a data frame
        value = {name: value[name] for name in value.columns}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_written(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else str(value)


def read(name: str, allow_code: bool = False) -> Source:
    """Reads a config from a file, or else from the bundled example of that name, and fills in its bases."""
    path = _found(name, Path())
    return _with_bases(replace(_from_file(path, name), allow_code=allow_code), (path,))


def _found(name: str, folder: Path) -> Path:
    path = folder / os.path.expanduser(name)  # noqa: PTH111  (the functions of os.path never raise)
    if not os.path.exists(path) or os.path.isdir(path):  # noqa: PTH110, PTH112
        path = examples.find(name) or path
    if not os.path.lexists(path):
        nearby = [other.name for other in folder.glob("*.y*ml")] + list(examples.bundled())
        raise InvalidInput(f"There is no file or bundled example named '{name}'. {suggest(name, nearby)}")
    return path


def _from_file(path: Path, label: str) -> Source:
    encoding = "utf-8" if path in examples.bundled().values() else None  # a guess takes time
    guesses: list[str] = []
    with Source(label, path.stem).locating():
        text = decoded(read_bytes(path, limits.CONFIG_BYTES), label, guesses, encoding)
    return replace(from_text(text, label, path.stem, tuple(guesses)), folder=path.parent)


def _with_bases(source: Source, chain: tuple[Path, ...]) -> Source:
    """Fills in `extends`. `chain` holds the files that have led here, ending with this one."""
    if (written := source.get("extends")) is None:
        return source
    with source.locating(), at("extends"):
        if not isinstance(written, str):
            raise InvalidInput("Name one file or bundled example, as in extends: base.yaml.")
        path = _found(written.replace("\\", "/"), source.folder)
        if os.path.realpath(path) in map(os.path.realpath, chain):
            cycle = " extends ".join(each.name for each in (*chain, path))
            raise InvalidInput(f"There is a cycle: {cycle}. Remove one `extends`.")
        if len(chain) > limits.NESTING:
            raise InvalidInput(f"The bases are nested past the limit of {limits.NESTING} levels. Join some.")
    base = _with_bases(_from_file(path, str(path)), (*chain, path))
    is_relative = base.folder.is_relative_to(source.folder)
    return source.extending(base, base.folder.relative_to(source.folder) if is_relative else base.folder)
