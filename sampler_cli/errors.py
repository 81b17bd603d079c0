"""The errors that users see. Anything else that escapes is a bug."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

Key = tuple[str | int, ...]


class InvalidInput(ValueError):
    """A bad command, config or data file, found before sampling. `key` says where in the config."""

    def __init__(self, message: str, key: Key = ()) -> None:
        super().__init__(message)
        self.message = message
        self.key = key


class RunError(Exception):
    """The run broke after it had begun."""


@contextmanager
def at(*key: str | int) -> Iterator[None]:
    """Place any `InvalidInput` raised inside under this config key."""
    try:
        yield
    except InvalidInput as error:
        error.key = key + error.key
        raise


def nearest(name: str, valid: Iterable[str]) -> str:
    """A question that offers the nearest valid name, ending in a space. Empty if none is near."""
    by_folded = {candidate.casefold(): candidate for candidate in valid}
    near = difflib.get_close_matches(name.casefold(), by_folded, n=1, cutoff=0.65)
    return f"Did you mean '{by_folded[near[0]]}'? " if near else ""


def suggest(name: str, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists the valid ones."""
    names = list(valid)
    if not names:
        return "None is defined here."
    return nearest(name, names).strip() or f"Choose from: {listed(names, 24)}."


def listed(names: Iterable[str], most: int = 6) -> str:
    items = list(names)
    return ", ".join(items[:most]) + (f" and {len(items) - most} more" if len(items) > most else "")


def shortened(text: object, width: int = 60) -> str:
    line = " ".join(str(text).split())
    return line if len(line) <= width else line[: width - 3] + "..."
