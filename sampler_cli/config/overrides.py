"""Changes to a config from the command line."""

import re
from collections.abc import Iterable
from typing import Any

from sampler_cli.config import yaml_text
from sampler_cli.config.fields import canonical
from sampler_cli.config.schema import Config
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, Key

_NAMED_SECTIONS = ("constants", "quantities")
_STOP_MEASURES = ("mcse", "relative_mcse", "ess")  # under `stop`, these take a name that may hold dots


def key_for(source: Source, name: str) -> Key:
    """Resolves the name in `--set NAME=VALUE` to a key of the config.

    A bare name is a constant, a top-level key or else a parameter. A dotted name is a path.
    """
    if source.get("constants") and name in source.get("constants"):
        return ("constants", name)
    section, _, rest = name.partition(".")
    if canonical(section) not in Config.model_fields:
        section, rest = "params", name
    section = canonical(section)
    if section in _NAMED_SECTIONS and rest:
        return (section, rest)
    if section == "stop" and rest:
        measure, _, subject = rest.partition(".")
        is_measure = canonical(measure) in _STOP_MEASURES
        return (section, *filter(None, (measure, subject) if is_measure else rest.rsplit(".", 1)))
    if section == "expect" and "." in rest:  # the middle, such as x.q95, is one key
        return (section, *rest.rsplit(".", 1))
    return (section, *filter(None, re.split(r"[.\[\]]", rest)))


def parse_value(text: str, option: str) -> Any:
    text = text.strip()
    if not text.startswith(("[", "{", '"', "'")):
        return None if text in ("", "null") else text
    try:
        return yaml_text.load(text)[0]
    except InvalidInput as error:
        raise InvalidInput(f"{option}: {error.message}") from None


def overridden(source: Source, settings: Iterable[str], seed: str | None = None) -> Source:
    for setting in settings:
        name, equals, text = setting.partition("=")
        option = f"--set {setting}"
        if not equals or not name.strip():
            raise InvalidInput(f"{option}: write KEY=VALUE, as in --set sigma_q=5.")
        source = source.with_value(key_for(source, name.strip()), parse_value(text, option), option)
    return source if seed is None else source.with_value(("params", "seed"), seed, f"--seed {seed}")
