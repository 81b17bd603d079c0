"""Finds all of a config's independent mistakes, and leaves out those that follow from another."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from sampler_cli.calls import Calls
from sampler_cli.config.figures import Figures
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.keys import KEY_MEANINGS, KEY_SHAPES, canonical, unknown_key
from sampler_cli.config.schema import Config, constants_of
from sampler_cli.config.sections import REQUIRED, validated
from sampler_cli.config.source import MOST_MISTAKES, Source
from sampler_cli.config.spellings import usual_parameter, usual_target_key
from sampler_cli.errors import InvalidInput, Key, at, closest, collecting, listed
from sampler_cli.methods import registry
from sampler_cli.methods.base import Params
from sampler_cli.targets.catalogue import KINDS, SIDE_KEYS

Part = TypeVar("Part")


class Validation:
    """Each method returns a part of the config, or None if that part is at fault, and keeps the mistakes."""

    def __init__(self, source: Source, calls: Calls) -> None:
        self.source = source
        self.inputs = Inputs(source.folder, source.allow_code, preloaded=source.files, calls=calls)
        self.found: list[InvalidInput] = []
        self.strays: list[InvalidInput] = []  # at top-level keys that mean nothing there
        self.undefined: set[str] = set()  # names whose definitions are at fault
        self.misspelt: set[str | None] = set()  # keys that are missing because of another mistake
        self.constants = constants_of(source.get("constants"), self.found)
        self.undefined |= {str(mistake.key[1]) for mistake in self.found}

    def attempt(self, make: Callable[[], Part], *key: str) -> Part | None:
        with collecting(self.found), at(*key):
            return make()
        return None

    def has_fault(self, *key: str) -> bool:
        """Whether anything under this key is wrong, or may have been written under a wrong name."""
        return key[-1] in self.misspelt or any(mistake.key[: len(key)] == key for mistake in self.found)

    @property
    def has_sound_params(self) -> bool:
        return not self.strays and not self.has_fault("params")

    def config(self) -> Config:
        """The top level, with any section that is at fault left empty."""
        config = self.attempt(lambda: validated(Config, self.source.data, self.constants))
        if config is None:
            faulty = {
                mistake.key[0]
                for mistake in self.found
                if mistake.key[0] != "constants" or len(mistake.key) == 1
            }
            sound = {name: value for name, value in self.source.data.items() if name not in faulty}
            config = validated(Config, {"target": "", "method": ""} | sound, self.constants)
        if config.extends is not None:
            self.found.append(
                InvalidInput("Write `extends` at the top level of a config file.", ("extends",))
            )
        return config

    def method(self, config: Config) -> str | None:
        if self.has_fault("method"):
            return None
        return self.attempt(lambda: registry.method_name(config.method), "method")

    def params(self, method: str | None, written: dict[str, Any]) -> Params | None:
        """The method's parameters. Those at fault take their defaults, so that the others can be tried."""
        written = {name: value for name, value in written.items() if not self._is_stray(name, method)}
        if method is None:
            return None
        params_type = registry.method_type(method).params_type
        params = self.attempt(lambda: validated(params_type, written, self.constants), "params")
        if params is None:
            sound = {name: value for name, value in written.items() if not self.has_fault("params", name)}
            with collecting([]):
                return validated(params_type, sound, self.constants)
        return params

    def _is_stray(self, name: str, method: str | None) -> bool:
        """Notes a top-level key that is not a parameter either, or a key of nuts under auto, and says so."""
        if method == "auto" and registry.is_foreign(name, method, ["nuts"]):
            problem = f"`auto` tunes its methods itself. To set '{name}', name one that has it, such as nuts."
            self.strays.append(InvalidInput(problem, ("params", name)))
            return True
        if len(self.source.place(("params", name)).key) > 1 or canonical(name) in registry.parameters(method):
            return False
        methods = [method] if method else registry.METHODS
        own = list(dict.fromkeys(field for each in methods for field in registry.parameters(each).values()))
        valid = [*Config.model_fields, *own]
        meant = closest(canonical(name), valid, KEY_MEANINGS)
        in_target = closest(usual_target_key(name), [*KINDS, *SIDE_KEYS], KEY_MEANINGS)
        if usual_target_key(name) in (*KINDS, *SIDE_KEYS) or (in_target and not meant):
            shape = (
                f"density: ..., {KEY_SHAPES[in_target]}" if in_target in KEY_SHAPES else f"{in_target}: ..."
            )
            problem = f"'{name}' belongs under `target`, as in target: {{{shape}}}."
            meant = "target"
        elif method is None and any(usual_parameter(name, each) in own for each in methods):
            return False
        elif canonical(name) in Figures.model_fields and not meant:
            problem = f"'{name}' belongs under `figures`, as in figures: {{{name}: ...}}."
        elif meant or method is None or ":" in name:
            problem = unknown_key(name, valid if meant else Config.model_fields)
        else:
            problem = (
                f"Unknown key '{name}'. The parameters of {method} are {listed(own, 24)}. A value of your"
                " own goes under `constants`."
            )
        self.strays.append(InvalidInput(problem, ("params", name)))
        self.misspelt.add(meant)
        value = self.source.get("params", name)
        if isinstance(value, dict):  # a misspelt section
            self.undefined |= set(value)
        elif not meant:  # perhaps a constant
            self.undefined.add(name)
        return True

    def by_entry(self, make: Callable[[Config], Part], config: Config, section: str) -> Part | None:
        """Attempts something that stops at a section's first faulty entry, each time without that entry."""
        entries = dict(getattr(config, section))
        for _ in range(MOST_MISTAKES):
            made = self.attempt(lambda: make(config.model_copy(update={section: entries})))
            key = () if made is not None else self.found[-1].key
            if len(key) < 2 or key[0] != section or key[1] not in entries:
                return made
            del entries[key[1]]
            if section == "quantities":
                self.undefined.add(str(key[1]))
        return None

    def finish(self) -> None:
        """Raises the mistakes, if there are any."""
        independent = [*self.strays, *(each for each in self.found if not self._follows(each))]
        if self.found or self.strays or self.source.mistakes:
            self.source.refuse(
                independent if independent or self.source.mistakes else self.found[:1], self.inputs.guesses
            )

    def _follows(self, mistake: InvalidInput) -> bool:
        """Whether it may be the consequence of another mistake."""
        key = mistake.key
        if mistake.message.startswith(REQUIRED):
            holder = self.source.get(*key[:-1])
            was_left_out = bool(self.source.mistakes) and isinstance(holder, dict) and key[-1] in holder
            return was_left_out or key[-1] in self.misspelt | self.undefined
        if not key or not self.undefined:
            return False
        is_definition = key[0] in ("constants", "quantities")
        used = set(re.findall(r"\w+", f"{self._written_at(key)} {'' if is_definition else key[1:]}"))
        return bool(used & (self.undefined - set(key[1:2] if is_definition else ())))

    def _written_at(self, key: Key) -> Any:
        value = self.source.get(*key)
        return self._written_at(key[:-1]) if value is None and len(key) > 1 else value
