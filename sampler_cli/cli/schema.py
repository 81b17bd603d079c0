"""The config as a JSON Schema, for editors. It comes from the same declarations as the validation.

The usual spellings are `properties` and `enum`s, which editors offer. The others are patterns.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from sampler_cli.config import spellings
from sampler_cli.config.schema import Config
from sampler_cli.config.sections import Section
from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.methods.registry import METHODS, method_type
from sampler_cli.runs.respelling.config import FAMILY_KEYS
from sampler_cli.runs.respelling.mappings import MIXTURE_LISTS
from sampler_cli.targets.built_in import BUILT_IN
from sampler_cli.targets.catalogue import KINDS, class_of

Schema = dict[str, Any]
_SCALAR = ["number", "string", "boolean"]
_ALIASES = spellings.KEYS | spellings.TARGET_KEYS


def _any_case(text: str) -> str:
    """A pattern that ignores case and the kind of dash, since JSON Schema's patterns have no flags."""
    pieces = {"_": "[-_ ]+", "sigma": "([sS][iI][gG][mM][aA]|σ)"}
    return re.sub(
        r"sigma|[a-zA-Z_]", lambda found: pieces.get(each := found[0], f"[{each}{each.swapcase()}]"), text
    )


def _pattern(names: Iterable[str], aliases: Mapping[str, str] = _ALIASES) -> str:
    """Matches any of these names, in any spelling."""
    usual = list(names)
    others = [other for other, name in aliases.items() if name in usual]
    return f"^({_any_case('|'.join([*usual, *others]))})$"


def _has(*names: str) -> Schema:
    """Holds for a mapping with any of these keys."""
    return {"not": {"propertyNames": {"not": {"pattern": _pattern(names)}}}}


def _at(name: str, schema: Schema) -> Schema:
    """Holds for a mapping that has this key, with a value that fits the schema."""
    return {"type": "object", "patternProperties": {_pattern([name]): schema}} | _has(name)


def _loosened(schema: Any, definitions: Schema, aliases: Mapping[str, str]) -> Any:
    """Allow what configs do: a formula for a number, one value for a list, names for a mapping, or null."""
    if not isinstance(schema, dict):
        return schema
    schema = schema | schema.get("allOf", [{}])[0]  # older versions of Pydantic wrap a reference so
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], {}) | schema
    own = {
        key: value
        for key, value in schema.items()
        if key not in ("$ref", "$defs", "allOf", "title", "prefixItems", "required")
    }
    for key in own.keys() & {"items", "additionalProperties"}:
        own[key] = _loosened(own[key], definitions, aliases)
    if "anyOf" in own:
        own["anyOf"] = [_loosened(option, definitions, aliases) for option in own["anyOf"]]
    if "required" in schema:
        own["allOf"] = [_has(name) for name in schema["required"]]
    if "properties" in own:
        own |= _keys(
            {name: _loosened(part, definitions, aliases) for name, part in own["properties"].items()}, aliases
        )
    if own.get("const") == "off":
        return {"anyOf": [{"enum": ["off", "on", False, True, None]}, _word(["off", "on"])]}
    if words := [each for each in own.get("enum", [own.get("const")]) if isinstance(each, str)]:
        return _described(own) | {"anyOf": [{"enum": [*words, None]}, _word(words)]}
    if "type" in own:
        kinds = {"object": ["object"], "array": ["array", *_SCALAR], "null": []}.get(own["type"], _SCALAR)
        is_by_name = isinstance(own.get("additionalProperties"), dict)
        own["type"] = [*kinds, "array", "string", "null"] if is_by_name else [*kinds, "null"]
    return own


def _word(words: Iterable[str]) -> Schema:
    return {"type": "string", "pattern": _pattern(words, {})}


def _described(schema: Schema) -> Schema:
    return {key: schema[key] for key in ("description", "default") if key in schema}


def _keys(properties: Schema, aliases: Mapping[str, str] = _ALIASES) -> Schema:
    patterns = {_pattern([name], aliases): part for name, part in properties.items()}
    return {"properties": properties, "patternProperties": patterns}


def _of(section: type[Section], aliases: Mapping[str, str] = _ALIASES) -> Schema:
    schema = section.model_json_schema()
    loose: Schema = _loosened(schema, schema.get("$defs", {}), aliases)
    return loose


def _method_name(method: str) -> Schema:
    names = _any_case("|".join([method, *spellings.METHOD_NAMES[method].split()]))
    ending = _any_case(spellings.METHOD_ENDING)
    return {"anyOf": [{"const": method}, {"type": "string", "pattern": f"^({names})({ending})$"}]}


def _parameters(method: str) -> Schema:
    """The method's parameters, wherever they stand. None is required, since it may stand elsewhere."""
    aliases = spellings.parameter_aliases(method)
    properties = _of(method_type(method).params_type, aliases)["properties"]
    for name in properties.keys() & {"proposal", "base", "kernels"}:  # these may hold other forms in turn
        properties[name] = _described(properties[name]) | {
            "anyOf": [properties[name], {"type": ["object", "array"]}]
        }
    return _keys(properties, aliases)


def _for_method(method: str) -> Schema:
    """Checks the parameters in all three places, unless a sweep brings other methods and theirs."""
    names = _pattern(method_type(method).params_type.model_fields, spellings.parameter_aliases(method))

    def beside(*others: str) -> Schema:
        patterns = [names, _pattern(others)] if others else [names]
        return {
            "allOf": [{"$ref": f"#/definitions/{method}"}],
            "propertyNames": {"pattern": "|".join(patterns)},
        }

    named = _method_name(method)
    is_named = _at("method", {"anyOf": [named, *(_at(key, named) for key in spellings.NAMING_KEYS)]})
    inside = beside(*spellings.NAMING_KEYS, "params") | _keys({"params": beside()})
    return {
        "if": {"allOf": [is_named], "not": _at("sweep", _has("method", "cases"))},
        "then": beside(*Config.model_fields) | _keys({"params": beside(), "method": inside}),
    }


def _targets() -> list[Schema]:
    examples = [*BUILT_IN, *(entry.signature for entry in CATALOGUE.values())]
    specs = dict.fromkeys(class_of(kind, "Spec") for kind in KINDS)
    lists = {"type": "object", "propertyNames": {"pattern": _pattern([*MIXTURE_LISTS, "variables"])}} | _has(
        "means"
    )
    return [
        {"type": "string", "examples": examples},
        *map(_of, specs),
        {"type": "object"} | _has(*FAMILY_KEYS),
        lists,
        _at("mixture", lists),
    ]


def config_schema() -> Schema:
    keys = _of(Config)["properties"]
    named = {"anyOf": [_method_name(name) | {"description": method_type(name).summary} for name in METHODS]}
    keys["method"] = _described(keys["method"]) | {
        "anyOf": [*named["anyOf"], *(_at(key, named) for key in spellings.NAMING_KEYS)]
    }
    keys["target"]["anyOf"] = _targets()
    parameters = {field: None for name in METHODS for field in method_type(name).params_type.model_fields}
    aliases = _ALIASES | spellings.parameter_aliases("rejection")
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A sampler config",
        "type": "object",
        **_keys(keys),
        "propertyNames": {"pattern": _pattern([*keys, *parameters], aliases)},
        "allOf": [
            _has("target", "extends", "sweep"),
            _has("method", "extends", "sweep"),
            *map(_for_method, METHODS),
        ],
        "definitions": {name: _parameters(name) for name in METHODS},
    }
