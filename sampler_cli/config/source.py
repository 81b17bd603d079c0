"""A config as the user wrote it: its data, its overrides, and where each key came from."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

from sampler_cli.config import extending, yaml_text
from sampler_cli.config.layout import Edits
from sampler_cli.config.places import Located, Place, dotted, place_in, places_under
from sampler_cli.config.spellings import method_of, slot_in
from sampler_cli.errors import InvalidInput, Key

MOST_MISTAKES = 20  # to list in one message


class Inherited(NamedTuple):
    """A parameter from a base whose method was changed. It is dropped if only the old method has it."""

    name: str
    old_method: str
    new_method: str


@dataclass(frozen=True)
class Source:
    label: str  # what errors call it
    stem: str  # the default name of its run
    data: dict[str, Any] = field(default_factory=dict)
    lines: dict[Key, int] = field(default_factory=dict)
    # Keys set from the command line, each with the option that set it.
    overridden: dict[Key, str] = field(default_factory=dict)
    folder: Path = Path()
    allow_code: bool = False
    # Input files supplied with it, by their paths as written.
    files: Mapping[str, bytes] = field(default_factory=dict)
    # Of the keys that were written elsewhere: under another name, in a base config, or in an option.
    places: dict[Key, Place] = field(default_factory=dict)
    inherited: tuple[Inherited, ...] = ()
    # What reading it has found so far. The mistakes have their places, and are reported with any others.
    mistakes: tuple[Located, ...] = ()
    warnings: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()  # of its files' encodings, which may be the cause of any mistake

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Prefix each mistake raised inside with the file, the line and the key."""
        try:
            yield
        except InvalidInput as error:
            self.refuse(error.mistakes)

    def refuse(self, found: Iterable[InvalidInput], guesses: Iterable[str] = ()) -> NoReturn:
        """Raise one error for these mistakes and those found in reading, with any guesses about the files."""
        located = dict.fromkeys([*self.mistakes, *map(self._located, found)])
        messages = [each.message for each in sorted(located, key=lambda each: each.order)]
        if (hidden := len(messages) - MOST_MISTAKES) > 0:
            messages[MOST_MISTAKES:] = [f"And {hidden} more."]
        messages += [each for each in (*self.guesses, *guesses) if each not in "".join(messages)]
        raise InvalidInput("\n".join(messages)) from None

    def _located(self, error: InvalidInput) -> Located:
        place = self.place(error.key)
        if isinstance(error, yaml_text.YamlError):
            place = place._replace(option=f"line {error.line}")
        # An index into a multi-line string is left out, since the message gives the file's line.
        is_text_line = (
            bool(error.key) and isinstance(error.key[-1], int) and isinstance(self.get(*error.key[:-1]), str)
        )
        key = place.key[:-1] if is_text_line else place.key
        where = ", ".join(filter(None, [place.label, place.origin, dotted(key)]))
        return Located((place.label, place.line or math.inf), f"{where}: {error.message}")

    def place(self, key: Key) -> Place:
        return place_in(self.places, key) or Place(self.label, key, self.lines)

    def origin(self, key: Key) -> str:
        """Says where a key was set: by a command-line option, or on a line of this file or of a base."""
        place = self.place(key)
        return place.origin if place.label == self.label else f"{place.origin} of {place.label}"

    def get(self, *key: str | int) -> Any:
        """The value as written, or None."""
        value: Any = self.data
        method = None
        for depth, part in enumerate(key):
            if isinstance(value, list):
                value = value[int(part)] if str(part).isdecimal() and int(part) < len(value) else None
            elif isinstance(value, dict):
                method = method_of(value) or method
                value = value.get(slot_in(value, key[:depth], str(part), method))
            else:
                return None
        return value

    def with_value(self, key: Key, value: Any, option: str | None = None) -> Source:
        """Returns a copy with this key set. Errors at the key then name `option`, if given, not a line."""
        data = dict(self.data)
        holder: Any = data
        method = None
        for depth, part in enumerate(key):
            slot: str | int
            if isinstance(holder, dict):
                method = method_of(holder) or method
                slot = str(part)
                if (other := slot_in(holder, key[:depth], slot, method)) != slot:
                    holder[slot] = holder.pop(other)
                if holder.get(slot) is None:
                    holder[slot] = {}
            elif isinstance(holder, list) and str(part).isdecimal() and int(part) < len(holder):
                slot = int(part)
            else:
                raise InvalidInput(f"{option}: {dotted(key[:depth])} in {self.label} has no part '{part}'.")
            holder[slot] = value if depth == len(key) - 1 else copy.copy(holder[slot])
            holder = holder[slot]
        if option is None:
            return replace(self, data=data)
        replaced = places_under(self.places, key)
        places = {each: place for each, place in self.places.items() if each not in replaced}
        return replace(
            self,
            data=data,
            overridden=self.overridden | {key: option},
            places=places | {key: Place(self.label, key, {}, option)},
            inherited=tuple(each for each in self.inherited if ("params", each.name) != key),
        )

    def edited(self, data: dict[str, Any], edits: Edits) -> Source:
        """Returns a copy with rearranged data, whose keys are still traced to where they were written."""
        mistakes = [self._located(each) for each in edits.mistakes]
        for first, second in edits.repeats:
            origin = self.origin(first)
            earlier = f"`{dotted(self.place(first).key)}`" + (f" ({origin})" if origin else "")
            kind = "places" if first[-1] == second[-1] else "spellings"
            problem = f"This is given twice, in two {kind}: here, and as {earlier}. Remove one."
            mistakes.append(self._located(InvalidInput(problem, second)))
        return replace(
            self,
            data=data,
            places=self.places | self._moved(edits.moves),
            mistakes=(*self.mistakes, *mistakes),
            warnings=tuple(dict.fromkeys([*self.warnings, *edits.warnings])),
        )

    def _moved(self, moves: Mapping[Key, Key]) -> dict[Key, Place]:
        """The places of keys, and of everything under them, by the new keys in `moves`."""
        places = {}
        for new, old in sorted(moves.items(), key=lambda move: len(move[0])):
            places[new] = self.place(old)
            places |= {(*new, *key[len(old) :]): self.places[key] for key in places_under(self.places, old)}
        return places

    def extending(self, base: Source, folder: Path) -> Source:
        """Fills in what this config leaves out from `base`, which is in `folder` as seen from here."""
        data, taken = extending.merged(extending.moved_to(folder, base.data), self.data)
        old, new = method_of(base.data), method_of(data)
        names = [str(key[1]) for key in taken if key[0] == "params" and len(key) == 2]
        changed = [Inherited(name, old, new) for name in names if old and new and old != new]
        return replace(
            self,
            data=data,
            places=self.places | base._moved({key: key for key in taken}),
            inherited=(*(each for each in base.inherited if each.name in names), *changed),
            mistakes=(*base.mistakes, *self.mistakes),
            guesses=(*base.guesses, *self.guesses),
        )
