"""The errors that users see. Anything else that escapes is a bug."""

import difflib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager

Key = tuple[str | int, ...]
# For a name from another tool or book, which is not accepted, the names here that it may stand for.
Meanings = Mapping[str, Sequence[str]]


class InvalidInput(ValueError):
    """A bad command, config or data file, found before sampling. `key` says where in the config."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.message = message
        self.key = key
        self.further: list[InvalidInput] = []  # independent mistakes that were found with it

    @property
    def mistakes(self) -> list["InvalidInput"]:
        return [self, *self.further]


class RunError(Exception):
    """The run broke after it had begun."""


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Place any `InvalidInput` raised inside under this config key."""
    try:
        yield
    except InvalidInput as error:
        for mistake in error.mistakes:
            mistake.key = key + mistake.key
        raise


@contextmanager
def collecting(found: list[InvalidInput]) -> Iterator[None]:
    """Add any `InvalidInput` raised inside to the list, and go on after the block."""
    try:
        yield
    except InvalidInput as error:
        found += error.mistakes


def raise_together(found: Sequence[InvalidInput]) -> None:
    """Raise these mistakes as one error, if there are any."""
    if found:
        error = InvalidInput(found[0].message, found[0].key)
        error.further = list(found[1:])
        raise error


def _is_slip(typed: str, meant: str) -> bool:
    """Whether one name is the other cut short or mistyped, and not another word with many of its letters."""
    changes = difflib.SequenceMatcher(None, typed, meant).get_opcodes()
    edits = sum(max(i2 - i1, j2 - j1) for kind, i1, i2, j1, j2 in changes if kind != "equal")
    allowed = max(len(typed), len(meant), 3) // 3
    return edits <= allowed or sorted(typed) == sorted(meant) or meant.startswith(typed)


def closest(name: str, valid: Iterable[str], meanings: Meanings | None = None) -> str | None:
    """The valid name that was meant: the first of the name's `meanings`, or else one spelt nearly alike."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    typed = name.casefold()
    near = (meanings or {}).get(typed) or [
        each for each in difflib.get_close_matches(typed, by_folded, cutoff=0.65) if _is_slip(typed, each)
    ]
    return next((by_folded[each.casefold()] for each in near if each.casefold() in by_folded), None)


def nearest(name: str, valid: Iterable[str], meanings: Meanings | None = None) -> str:
    """A question that offers the closest valid name, ending in a space. Empty if none is close."""
    meant = closest(name, valid, meanings)
    return f"Did you mean '{meant}'? " if meant else ""


def suggest(name: str, valid: Iterable[str], meanings: Meanings | None = None) -> str:
    """A sentence that offers the closest valid name, or else lists the valid ones."""
    names = list(valid)
    if not names:
        return "None is defined here."
    return nearest(name, names, meanings).strip() or f"Choose from: {listed(names, 24)}."


def meanings_of(**others: str) -> Meanings:
    """Builds `Meanings` from each of our names, with its other names separated by spaces."""
    meanings: dict[str, list[str]] = {}
    for ours, names in others.items():
        for name in names.split():
            meanings.setdefault(name, []).append(ours)
    return meanings


def listed(names: Iterable[str], most: int = 6) -> str:
    items = list(names)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def shortened(text: object, width: int = 60) -> str:
    """A value on one line, with lists and mappings as YAML writes them."""
    line = " ".join((str(text).replace("'", "") if isinstance(text, list | dict) else str(text)).split())
    return line if len(line) <= width else line[: width - 3] + "..."
