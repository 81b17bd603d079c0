"""Changes to a config from the command line."""

import re
from collections.abc import Iterable
from typing import Any

from sampler_cli.config import yaml_text
from sampler_cli.config.keys import canonical, is_word
from sampler_cli.config.layout import KERNEL_KEYS
from sampler_cli.config.loading import laid_out
from sampler_cli.config.schema import Config
from sampler_cli.config.source import Source
from sampler_cli.config.spellings import NAMING_KEYS, method_of, usual_key, usual_parameter
from sampler_cli.errors import InvalidInput, Key

_NAMED_SECTIONS = ("constants", "quantities")
_STOP_MEASURES = ("mcse", "relative_mcse", "ess")  # under `stop`, these take a name that may hold dots


def key_for(source: Source, name: str) -> Key:
    """Resolves the name in `--set NAME=VALUE` to a key of the config, in its usual spelling.

    A bare name is a constant, a top-level key or else a parameter. A dotted name is a path.
    """
    key = _key_as_named(source, name)
    if key[0] == "params" and len(key) > 1:
        return ("params", usual_parameter(str(key[1]), method_of(source.data)), *key[2:])
    return key


def _key_as_named(source: Source, name: str) -> Key:
    """As `key_for`, but a parameter keeps its spelling, whose meaning may change with the method."""
    if source.get("constants") and name in source.get("constants"):
        return ("constants", name)
    section, _, rest = name.partition(".")
    section = usual_key(section)
    if section not in Config.model_fields:
        section, rest = "params", name
    if section == "method" and rest:
        return ("method",) if is_word(rest, *NAMING_KEYS) else _key_as_named(source, f"params.{rest}")
    if section in _NAMED_SECTIONS and rest:
        return (section, rest)
    if section == "stop" and rest:
        measure, _, subject = rest.partition(".")
        is_measure = canonical(measure) in _STOP_MEASURES
        return (section, *filter(None, (measure, subject) if is_measure else rest.rsplit(".", 1)))
    if section == "expect" and "." in rest:  # the middle, such as x.q95, is one key
        return (section, *rest.rsplit(".", 1))
    if section == "figures" and rest:  # a label's key may be an element, such as beta[0]
        option, _, subject = rest.partition(".")
        return (section, *filter(None, (canonical(option), subject)))
    path = re.split(r"[.\[\]]+", rest.strip(".[]")) if rest else []
    if section == "params" and len(path) > 2 and is_word(path[0], "kernels"):
        inner = usual_key(path[2])
        path[2:3] = [inner] if inner in KERNEL_KEYS else ["params", path[2]]
    return (section, *path)


def parse_value(text: str, option: str) -> Any:
    text = text.strip()
    if not text.startswith(("[", "{", '"', "'")):
        return None if text in ("", "null") else text
    try:
        return yaml_text.load(text)[0]
    except InvalidInput as error:
        raise InvalidInput(f"{option}: {error.message}") from None


def overridden(
    source: Source,
    settings: Iterable[str] | None = None,
    seed: str | None = None,
    backend: str | None = None,
    name: str | None = None,
) -> Source:
    """Applies the options --set, --seed, --backend and --name."""
    changes = list(map(_change, settings or ()))
    if seed is not None:
        changes.append(("params.seed", seed, f"--seed {seed}"))
    source = with_changes(source, changes)
    if name is not None and not name.strip():
        raise InvalidInput("--name is empty. Give a name, as in --name long_steps.")
    for key, value in (("backend", backend), ("name", name)):
        if value is not None:
            source = source.with_value((key,), value, f"--{key} {value}")
    return source


def _change(setting: str) -> tuple[str, Any, str]:
    name, equals, text = setting.partition("=")
    option = f"--set {setting}"
    if not equals or not name.strip():
        raise InvalidInput(f"{option}: write KEY=VALUE, as in --set sigma_q=5.")
    return name.strip(), parse_value(text, option), option


def with_changes(source: Source, changes: Iterable[tuple[str, Any, str]]) -> Source:
    """Applies each name, value and option. The method comes first, since it decides what other names mean."""
    for name, value, option in sorted(changes, key=lambda change: key_for(source, change[0]) != ("method",)):
        key = _key_as_named(source, name)
        if key == ("method",) and isinstance(value, dict):
            given = laid_out(Source(option, source.stem, {"method": value}))
            if given.mistakes:
                given.refuse([])
            source = source.with_value(key, given.get("method"), option)
            for parameter, item in (given.get("params") or {}).items():
                source = source.with_value(("params", parameter), item, option)
        else:
            source = source.with_value(key, value, option)
    return source
