"""Where a config's keys were written, which may differ from where they stand in its data."""

from collections.abc import Mapping
from typing import NamedTuple

from sampler_cli.config.keys import canonical
from sampler_cli.errors import Key


class Place(NamedTuple):
    label: str  # of the file
    key: Key  # as it was written
    lines: Mapping[Key, int]  # of all the file's keys
    option: str = ""  # what set it, if no line did

    @property
    def line(self) -> int | None:
        """The line of the key, or else of the nearest key above it."""
        return self.lines.get(_longest_prefix(self.lines, self.key))

    @property
    def origin(self) -> str:
        return self.option or (f"line {line}" if (line := self.line) else "")


class Located(NamedTuple):
    """A mistake's message, which begins with its place."""

    order: tuple[str, float]  # the file and the line
    message: str


def dotted(key: Key) -> str:
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in key).removeprefix(".")


def place_in(places: Mapping[Key, Place], key: Key) -> Place | None:
    """The place of a key, going by that of the nearest key above it that has one."""
    if not (found := _longest_prefix(places, key)):
        return None
    return places[found]._replace(key=(*places[found].key, *key[len(found) :]))


def places_under(places: Mapping[Key, Place], key: Key) -> set[Key]:
    return {each for each in places if tuple(map(str, each[: len(key)])) == tuple(map(str, key))}


def _loosely(key: Key) -> Key:
    return tuple(canonical(str(part)) for part in key)


def _longest_prefix(known: Mapping[Key, object], key: Key) -> Key:
    """The longest known key that begins this one. A key in another case will do, if none is exact."""
    if key in known:
        return key
    loose = {_loosely(each): each for each in known if len(each) <= len(key)}
    for length in range(len(key), 0, -1):
        if key[:length] in known:
            return key[:length]
        if found := loose.get(_loosely(key[:length])):
            return found
    return ()
