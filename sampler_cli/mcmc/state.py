"""Typed sampler state, in which every array declares how it is split among chain shards and merged again.

A state is a frozen dataclass that derives from `Record`. A field without a role is refused when the class is
defined, so no array can be left out of a merge or of a checkpoint.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import (
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    Self,
    dataclass_transform,
    get_origin,
    get_type_hints,
)

import numpy as np

from sampler_cli.arrays import Array


class Role(Enum):
    PER_CHAIN = auto()  # has a column for each chain, and each shard takes its own columns
    COUNTER = auto()  # is summed over the shards
    WINDOW_COUNTER = auto()  # is summed too, and returns to zero after each window of the burn-in
    COLLECTED = auto()  # gains columns as the chains run, and the shards' columns are joined
    SHARED = auto()  # is copied to every shard, and the first shard's value is kept
    UNSPLITTABLE = auto()  # cannot be divided by chain, so all chains stay in one shard


PerChain = Annotated[Array, Role.PER_CHAIN]
Counter = Annotated[Array, Role.COUNTER]
WindowCounter = Annotated[Array, Role.WINDOW_COUNTER]
Collected = Annotated[Array, Role.COLLECTED]
Shared = Annotated[Array, Role.SHARED]
Unsplittable = Annotated[Array, Role.UNSPLITTABLE]


class StoredAs(NamedTuple):
    """Annotates a field whose key in checkpoints is not its name. A released key can never change."""

    key: str


class _Field(NamedTuple):
    key: str
    role: Role | None  # None for a nested record, or a tuple of them
    hint: Any


def _declared(owner: type, name: str, hint: Any) -> _Field:
    notes = getattr(hint, "__metadata__", ())
    role = next((note for note in notes if isinstance(note, Role)), None)
    is_nested = hint == tuple[Record, ...] or Record in getattr(hint, "__mro__", ())
    if role is None and not is_nested:
        raise TypeError(f"{owner.__name__}.{name} needs a role, such as Counter, PerChain or Shared.")
    return _Field(next((note.key for note in notes if isinstance(note, StoredAs)), name), role, hint)


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(dataclasses.field,))
class Record:
    """The base of all states. A field is an array with a role, another record, or a tuple of records.

    A nested record's keys are stored beside its owner's. In a tuple they follow its position, as in `0/step`.
    An array that does not exist yet is None, and is not stored.
    """

    _fields: ClassVar[dict[str, _Field]] = {}

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, eq=False, repr=False)(cls)
        cls._fields = {
            name: _declared(cls, name, hint)
            for name, hint in get_type_hints(cls, include_extras=True).items()
            if get_origin(hint) is not ClassVar
        }

    def _entries(self, prefix: str, found: list[tuple[str, Role, Array]]) -> list[tuple[str, Role, Array]]:
        """Append each array to `found`, with its key and its role."""
        for name, (key, role, _) in self._fields.items():
            value = self.__dict__[name]
            if role is not None:
                if value is not None:
                    found.append((prefix + key, role, value))
            elif isinstance(value, Record):
                value._entries(prefix, found)
            else:
                for number, part in enumerate(value):
                    part._entries(f"{prefix}{number}/", found)
        return found

    def _mapped(self, function: Callable[..., Array], *others: Self) -> Self:
        """Replace each array by `function(role, array, *the same array of the others)`."""
        changed: dict[str, Any] = {}
        for name, field in self._fields.items():
            value, *rest = (getattr(record, name) for record in (self, *others))
            if isinstance(value, Record):
                changed[name] = value._mapped(function, *rest)
            elif field.role is None:
                changed[name] = tuple(
                    part._mapped(function, *same) for part, *same in zip(value, *rest, strict=True)
                )
            else:
                changed[name] = None if value is None else function(field.role, value, *rest)
        return type(self)(**changed)

    def to_arrays(self) -> dict[str, Array]:
        """Return the arrays by the keys under which checkpoints store them."""
        entries = self._entries("", [])
        arrays = {key: values for key, _, values in entries}
        if len(arrays) < len(entries):
            keys = [key for key, _, _ in entries]
            repeated = next(key for key in keys if keys.count(key) > 1)
            raise TypeError(f"{type(self).__name__} stores two arrays as '{repeated}'.")
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array], **nested: Any) -> Self:
        """Invert `to_arrays`. The caller restores any `nested` record whose class the field does not fix."""
        for name, field in cls._fields.items():
            if field.role is None and name not in nested:
                nested[name] = field.hint.from_arrays(arrays)
            elif field.role is not None and field.key in arrays:
                nested[name] = arrays[field.key]
        return cls(**nested)

    def for_next_window(self) -> Self:
        """Return the state with its window counters at zero."""
        state = object.__new__(type(self))  # a short window could not hide the cost of `_mapped`
        state.__dict__.update(self.__dict__)
        for name, field in self._fields.items():
            value = self.__dict__[name]
            if field.role is Role.WINDOW_COUNTER:
                state.__dict__[name] = np.zeros(value.shape, value.dtype)
            elif isinstance(value, Record):
                state.__dict__[name] = value.for_next_window()
            elif field.role is None:
                state.__dict__[name] = tuple(part.for_next_window() for part in value)
        return state

    @property
    def can_split(self) -> bool:
        return all(role is not Role.UNSPLITTABLE for _, role, _ in self._entries("", []))

    def shard(self, number: int, count: int) -> Self:
        """Return the state of one of `count` chain shards. The first keeps what was counted so far."""

        def share(role: Role, values: Array) -> Array:
            if role is Role.PER_CHAIN:
                return np.array_split(values, count, axis=1)[number].copy()
            if number and role in (Role.COUNTER, Role.WINDOW_COUNTER):
                return np.zeros_like(values)
            return values[:, :0] if number and role is Role.COLLECTED else values

        return self._mapped(share)

    def merged_with(self, others: Sequence[Self]) -> Self:
        """Return the state of all chains, given this first shard and the later ones."""

        def merged(role: Role, *values: Array) -> Array:
            if role in (Role.COUNTER, Role.WINDOW_COUNTER):
                return np.asarray(np.sum(values, axis=0))
            return np.hstack(values) if role in (Role.PER_CHAIN, Role.COLLECTED) else values[0]

        return self._mapped(merged, *others)


def under(arrays: Mapping[str, Array], number: int) -> dict[str, Array]:
    """Return the arrays that are stored under a number, by their own keys."""
    prefix = f"{number}/"
    return {key.removeprefix(prefix): values for key, values in arrays.items() if key.startswith(prefix)}
