"""Merges a config's data with that of the base that it `extends`."""

from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any

from sampler_cli.config.keys import is_word
from sampler_cli.config.spellings import method_of, slot_in, usual_key
from sampler_cli.errors import Key

# The sections that a config or a sweep's case changes key by key. The others are replaced whole.
MERGED = ("params", "constants", "quantities", "expect", "checks", "figures")
_FILE_KEYS = ("data", "table", "network", "python")  # in a target


def merged(base: Mapping[str, Any], own: Mapping[str, Any]) -> tuple[dict[str, Any], list[Key]]:
    """Returns the merged data, and the keys in it that came from the base."""
    own = {section: value for section, value in own.items() if value is not None and section != "extends"}
    data = {**base, **own}
    taken: list[Key] = [(section,) for section in base if section not in own and section not in MERGED]
    for section in filter(base.__contains__, MERGED):
        theirs, ours = base[section], own.get(section, {})
        if isinstance(theirs, dict) and isinstance(ours, dict):
            slots = {name: slot_in(ours, (section,), name, method_of(data)) for name in theirs}
            # The base's order is kept, since a constant or a quantity may use those above it.
            data[section] = {slots[name]: value for name, value in theirs.items()} | ours
            taken += [(section, name) for name in theirs if slots[name] not in ours]
        if section not in own:
            taken.append((section,))
    return data, taken


def moved_to(folder: Path, data: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a config's data with this folder put before each relative path in it."""

    def moved(value: Any, key: tuple[str, ...]) -> Any:
        if isinstance(value, list):
            return [moved(item, key) for item in value]
        if isinstance(value, dict) and not _names_file(key):
            return {name: moved(item, _key_of(key, name)) for name, item in value.items()}
        if isinstance(value, str) and _names_file(key):
            is_absolute = value.startswith("~") or PureWindowsPath(value).anchor
            return value if is_absolute else f"{folder.as_posix()}/{value}"
        return value

    return dict(data if folder == Path() else moved(data, ()))


def _key_of(within: tuple[str, ...], name: str) -> tuple[str, ...]:
    """The config's key that a name sets. In `sweep`, that is a dotted path, or what a case holds."""
    if within == ("sweep",):
        return () if is_word(name, "cases") else tuple(name.split("."))
    return (*within, name)


def _names_file(key: tuple[str, ...]) -> bool:
    if len(key) == 2 and usual_key(key[0]) == "target":
        return is_word(key[1], *_FILE_KEYS)
    if len(key) == 2 and is_word(key[0], "functions"):
        return True
    return len(key) == 3 and is_word(key[0], "quantities", "functions") and key[2] == "python"
