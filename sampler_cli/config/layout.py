"""Puts a config's keys in their usual places: the method's name in `method`, and the rest in `params`.

This is done as a file is read, so that bases and overrides can be merged key by key. Parameters and values
keep their spellings until the method is settled.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sampler_cli.config.keys import canonical, is_word
from sampler_cli.config.schema import Config
from sampler_cli.config.spellings import NAMING_KEYS, usual_key
from sampler_cli.errors import InvalidInput, Key, shortened

KERNEL_KEYS = ("method", "params", "weight", "variables")


class Entry(NamedTuple):
    key: Key  # where it stands before the edits
    name: str  # that it is to have
    value: Any


@dataclass
class Edits:
    """What a rewriting of a config's data did and found. Keys are the old ones, unless said otherwise."""

    moves: dict[Key, Key] = field(default_factory=dict)  # the old key by the new
    repeats: list[tuple[Key, Key]] = field(default_factory=list)  # pairs that set the same thing
    mistakes: list[InvalidInput] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def distinct(self, entries: Iterable[Entry]) -> dict[str, Entry]:
        """The first entry of each name. Any later one is noted as a repeat."""
        firsts: dict[str, Entry] = {}
        for entry in entries:
            if (first := firsts.setdefault(entry.name, entry)) is not entry:
                self.repeats.append((first.key, entry.key))
        return firsts

    def placed(self, entries: Mapping[str, Entry], within: Key) -> dict[str, Any]:
        """Makes the mapping that is to stand at the key `within`, and notes which entries have moved."""
        self.moves |= {
            (*within, name): each.key for name, each in entries.items() if each.key != (*within, name)
        }
        return {name: entry.value for name, entry in entries.items()}


def arranged(data: Mapping[str, Any], edits: Edits) -> dict[str, Any]:
    """Returns the data with every key in its usual place, and notes in `edits` what that took."""
    config = _arranged(data, Config.model_fields, (), (), edits)
    if isinstance(sweep := config.get("sweep"), dict):
        config["sweep"] = _with_arranged_list(sweep, "cases", Config.model_fields, ("sweep",), edits)
    return config


def _arranged(
    holder: Mapping[str, Any], own_keys: Collection[str], old: Key, new: Key, edits: Edits
) -> dict[str, Any]:
    """Arranges a config, a case or a kernel. Any key that is not one of its own is taken for a parameter."""
    entries = [Entry((*old, written), written, value) for written, value in holder.items()]
    sections = edits.distinct(
        each._replace(name=usual_key(each.name)) for each in entries if usual_key(each.name) in own_keys
    )
    loose = [each for each in entries if usual_key(each.name) not in own_keys]
    if (method := sections.get("method")) and isinstance(method.value, dict):
        inner = _entries(method, edits)
        naming = edits.distinct(
            each._replace(name="method") for each in inner if is_word(each.name, *NAMING_KEYS)
        )
        sections["method"] = naming.get("method", method._replace(value=None))
        if not naming:
            edits.mistakes.append(
                InvalidInput("Name the method, as in {name: gibbs, chains: 4}.", method.key)
            )
        for each in inner if naming else ():
            if usual_key(each.name) == "params":
                loose += _entries(each, edits)
            elif not is_word(each.name, *NAMING_KEYS):
                loose.append(each)
    result = edits.placed(sections, new)
    if loose or isinstance(result.get("params"), dict):
        own = _entries(sections["params"], edits) if "params" in sections else []
        params = edits.placed(edits.distinct([*own, *loose]), (*new, "params"))
        result["params"] = _with_arranged_list(params, "kernels", KERNEL_KEYS, (*new, "params"), edits)
    return result


def _entries(section: Entry, edits: Edits) -> list[Entry]:
    if isinstance(section.value, dict | None):
        return [Entry((*section.key, name), name, value) for name, value in (section.value or {}).items()]
    problem = f"Expected 'key: value' pairs, as in {{iterations: 1000}}, not '{shortened(section.value)}'."
    edits.mistakes.append(InvalidInput(problem, section.key))
    return []


def _with_arranged_list(
    mapping: dict[str, Any], name: str, own_keys: Collection[str], within: Key, edits: Edits
) -> dict[str, Any]:
    """Arranges each item of the list with this name, in the mapping that now stands at `within`."""
    result = dict(mapping)
    for written, items in mapping.items():
        if canonical(written) == name and isinstance(items, list):
            new = (*within, written)
            old = _before(new, edits)
            result[written] = [
                _arranged(item, own_keys, (*old, position), (*new, position), edits)
                if isinstance(item, dict)
                else item
                for position, item in enumerate(items)
            ]
    return result


def _before(key: Key, edits: Edits) -> Key:
    """Where a key stood before the edits."""
    moved = next((key[:length] for length in range(len(key), 0, -1) if key[:length] in edits.moves), ())
    return (*edits.moves.get(moved, ()), *key[len(moved) :])
