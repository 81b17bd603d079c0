"""A config as the user wrote it: its data, its overrides, and where each key came from."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sampler_cli import limits
from sampler_cli.config import examples, yaml_text
from sampler_cli.config.fields import canonical
from sampler_cli.config.text import decoded, read_bytes
from sampler_cli.errors import InvalidInput, Key, suggest


def _canonical_key(key: Key) -> Key:
    return tuple(canonical(part) if isinstance(part, str) else part for part in key)


def dotted(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


@dataclass(frozen=True)
class Source:
    label: str
    stem: str
    data: dict[str, Any] = field(default_factory=dict)
    lines: dict[Key, int] = field(default_factory=dict)
    # Keys set from the command line, each with the option that set it.
    overridden: dict[Key, str] = field(default_factory=dict)
    folder: Path = Path()
    allow_code: bool = False
    files: Mapping[str, bytes] = field(
        default_factory=dict
    )  # input files supplied with it, by their paths as written

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Prefix any `InvalidInput` raised inside with the file, the line and the key."""
        try:
            yield
        except InvalidInput as error:
            origin = (
                f"line {error.line}" if isinstance(error, yaml_text.YamlError) else self.origin(error.key)
            )
            place = ", ".join(filter(None, [self.label, origin, dotted(self._without_text_line(error.key))]))
            raise InvalidInput(f"{place}: {error.message}") from None

    def _without_text_line(self, key: Key) -> Key:
        """Drops an index into a multi-line string from a key, since the message gives the file's line."""
        for depth, part in enumerate(key):
            if isinstance(part, int) and isinstance(self.get(*key[:depth]), str):
                return key[:depth]
        return key

    def origin(self, key: Key) -> str:
        """Says where a key was set: by a command-line option, or on a line of the file."""
        for overridden, option in reversed(self.overridden.items()):
            if _canonical_key(key[: len(overridden)]) == _canonical_key(overridden):
                return option
        canonical_lines = {_canonical_key(written): line for written, line in self.lines.items()}
        for length in range(len(key), 0, -1):
            if line := self.lines.get(key[:length]) or canonical_lines.get(_canonical_key(key[:length])):
                return f"line {line}"
        return ""

    def get(self, *key: str | int) -> Any:
        """The value as written, or None."""
        value: Any = self.data
        for part in key:
            if isinstance(value, list):
                value = value[int(part)] if str(part).isdecimal() and int(part) < len(value) else None
            else:
                value = value.get(_spelling(value, str(part))) if isinstance(value, dict) else None
        return value

    def with_value(self, key: Key, value: Any, option: str | None = None) -> Source:
        """Returns a copy with this key set. Errors at the key then name `option`, if given, not a line."""
        data = dict(self.data)
        holder: Any = data
        for depth, part in enumerate(key):
            slot: str | int
            if isinstance(holder, dict):
                # Users' own names are case-sensitive; the schema's are not.
                slot = _spelling(holder, str(part)) if depth == 0 or key[0] == "params" else str(part)
                if holder.get(slot) is None:
                    holder[slot] = {}
            elif isinstance(holder, list) and str(part).isdecimal() and int(part) < len(holder):
                slot = int(part)
            else:
                raise InvalidInput(f"{option}: {dotted(key[:depth])} in {self.label} has no part '{part}'.")
            holder[slot] = value if depth == len(key) - 1 else copy.copy(holder[slot])
            holder = holder[slot]
        return replace(
            self, data=data, overridden=self.overridden | ({} if option is None else {key: option})
        )


def _spelling(mapping: dict[str, Any], name: str) -> str:
    if name in mapping:
        return name
    return next((written for written in mapping if canonical(written) == canonical(name)), name)


def from_text(text: str, label: str = "config", stem: str = "run") -> Source:
    with Source(label, stem).locating():
        data, lines = yaml_text.load(text)
        if not isinstance(data, dict):
            raise InvalidInput(
                "A config is a set of 'key: value' lines, with at least `target` and `method`. "
                "`sampler init` writes one to start from."
            )
    return Source(label, stem, data, lines)


def as_written(value: Any) -> Any:
    """Converts Python data to what the YAML reader would give, in which every scalar is text."""
    if hasattr(value, "columns"):  # a data frame
        value = {name: value[name] for name in value.columns}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {str(key): as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_written(item) for item in value]
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def read(name: str, allow_code: bool = False) -> Source:
    """Reads a config from a file, or else from the bundled example of that name."""
    path = Path(name)
    if not os.path.exists(path) or os.path.isdir(path):  # noqa: PTH110, PTH112  (these never raise)
        path = examples.find(name) or path
    if not os.path.lexists(path):
        nearby = [str(other) for other in Path().glob("*.y*ml")] + list(examples.bundled())
        raise InvalidInput(f"There is no file or bundled example named '{name}'. {suggest(name, nearby)}")
    with Source(name, path.stem).locating():
        text = decoded(read_bytes(path, limits.CONFIG_BYTES))
    return replace(from_text(text, name, path.stem), folder=path.parent, allow_code=allow_code)
