"""The files that a config names. Each is read once, and the run folder keeps what was read."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sampler_cli.calls import Calls
from sampler_cli.config.text import as_file_name, read_bytes
from sampler_cli.errors import InvalidInput, suggest
from sampler_cli.limits import Limit


@dataclass
class Inputs:
    folder: Path = Path()  # paths are relative to the config
    allow_code: bool = False
    files: dict[str, bytes] = field(default_factory=dict)  # by the path as written
    preloaded: Mapping[str, bytes] = field(default_factory=dict)  # used instead of the files on disk
    guesses: list[str] = field(default_factory=list)  # of encodings and sheets, for errors to mention
    calls: Calls = field(default_factory=Calls)  # of the functions in those files

    def path_of(self, written: str) -> Path:
        if as_file_name(written) != written:  # the locale cannot encode the name, so use its UTF-8 bytes
            written = os.fsdecode(written.encode("utf-8", "surrogateescape"))
        path = self.folder / Path(written).expanduser()
        return path if path.exists() else self.folder / written.replace("\\", "/")

    @property
    def paths(self) -> list[Path]:
        """Where the files that have been read are."""
        return list(map(self.path_of, self.files))

    def read(self, written: str, limit: Limit) -> bytes:
        if written in self.preloaded:
            self.files[written] = self.preloaded[written]
        elif written not in self.files:
            try:
                path = self.path_of(written)
                nearby = (
                    None if path.exists() else [other.name for other in path.parent.glob(f"*{path.suffix}")]
                )
            except (OSError, ValueError, RuntimeError):
                raise InvalidInput(f"'{written[:60]}' cannot be the name of a file.") from None
            if nearby is not None:
                advice = suggest(path.name, nearby) if nearby else ""
                raise InvalidInput(
                    f"There is no file '{path}'. Paths are relative to the config. {advice}".strip()
                )
            self.files[written] = read_bytes(path, limit, written)
        return self.files[written]

    def copies(self) -> dict[str, str]:
        """Returns, for each file, the path of its copy in a run folder."""
        paths: dict[str, str] = {}
        for written in self.files:
            name = as_file_name(self.path_of(written).name)
            clashes = f"inputs/{name}".casefold() in map(str.casefold, paths.values())
            paths[written] = f"inputs/{len(paths)}_{name}" if clashes else f"inputs/{name}"
        return paths


def redirected(section: Any, paths: Mapping[str, str]) -> Any:
    """Returns a part of a config with these file paths replaced."""
    if isinstance(section, dict):
        return {key: redirected(value, paths) for key, value in section.items()}
    if isinstance(section, list):
        return [redirected(item, paths) for item in section] if paths else section
    if not isinstance(section, str):
        return section
    path, colon, function = (section, "", "") if section in paths else section.rpartition(":")
    return paths[path] + colon + function if path in paths else section
