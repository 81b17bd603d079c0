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
from sampler_cli.runs.respelling.config import DATA_KEYS
from sampler_cli.runs.respelling.mappings import MIXTURE_LISTS, MIXTURE_TYPES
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


def _at(schema: Schema, *names: str) -> Schema:
    """Holds for a mapping with any of these keys, whose value fits the schema."""
    return {"patternProperties": {_pattern(names): schema}} | _has(*names)


def _only(*names: str) -> Schema:
    """Holds for a mapping with no other keys."""
    return {"propertyNames": {"pattern": _pattern(names)}}


def _word(words: Iterable[str]) -> Schema:
    return {"type": "string", "pattern": _pattern(words, {})}


def _described(schema: Schema) -> Schema:
    return {key: schema[key] for key in ("description", "default") if key in schema}


class _Parts:
    """Makes the parts of the schema. One that is used in several places is defined once."""

    def __init__(self) -> None:
        self.definitions: Schema = {}

    def shared(self, name: str, schema: Schema) -> Schema:
        """Returns a reference to this schema, which is named after its first use."""
        key = next((key for key, other in self.definitions.items() if other == schema), None)
        if key is None:
            key = f"{name}_{len(self.definitions)}" if name in self.definitions else name
            self.definitions[key] = schema
        return {"$ref": f"#/definitions/{key}"}

    def keys(self, properties: Schema, aliases: Mapping[str, str] = _ALIASES) -> Schema:
        usual = {name: self.shared(name, part) for name, part in properties.items()}
        patterns = {_pattern([name], aliases): part for name, part in usual.items()}
        return {"properties": usual, "patternProperties": patterns}

    def fields(self, section: type[Section]) -> Schema:
        schema = section.model_json_schema()
        models = schema.get("$defs", {})
        return {name: self.loosened(part, models) for name, part in schema["properties"].items()}

    def loosened(self, schema: Any, models: Schema) -> Any:
        """Allows what configs do: a formula for a number, a value for a list, names for a mapping, null."""
        if not isinstance(schema, dict):
            return schema
        schema = schema | schema.get("allOf", [{}])[0]  # older versions of Pydantic wrap a reference so
        schema = models.get(schema.get("$ref", "").rpartition("/")[2], {}) | schema
        own = {
            key: value
            for key, value in schema.items()
            if key not in ("$ref", "$defs", "allOf", "title", "prefixItems", "required")
        }
        for key in own.keys() & {"items", "additionalProperties"}:
            own[key] = self.loosened(own[key], models)
        if "anyOf" in own:
            own["anyOf"] = [self.loosened(option, models) for option in own["anyOf"]]
        if "required" in schema:
            own["allOf"] = [_has(name) for name in schema["required"]]
        if "properties" in own:
            own |= self.keys({name: self.loosened(part, models) for name, part in own["properties"].items()})
        if own.get("const") == "off":
            return {"anyOf": [{"enum": ["off", "on", False, True, None]}, _word(["off", "on"])]}
        if words := [each for each in own.get("enum", [own.get("const")]) if isinstance(each, str)]:
            return _described(own) | {"anyOf": [{"enum": [*words, None]}, _word(words)]}
        if "type" in own:
            kinds = {"object": ["object"], "array": ["array", *_SCALAR], "null": []}.get(own["type"], _SCALAR)
            is_by_name = isinstance(own.get("additionalProperties"), dict)
            own["type"] = [*kinds, "array", "string", "null"] if is_by_name else [*kinds, "null"]
        return own

    def method_name(self, method: str) -> Schema:
        names = _any_case("|".join([method, *spellings.METHOD_NAMES[method].split()]))
        spelt = {"type": "string", "pattern": f"^({names})({_any_case(spellings.METHOD_ENDING)})$"}
        return self.shared(
            f"{method}_name",
            {"description": method_type(method).summary, "anyOf": [{"const": method}, spelt]},
        )

    def any_method(self) -> Schema:
        name = self.shared("method_name", {"anyOf": list(map(self.method_name, METHODS))})
        return {"anyOf": [name, _at(name, *spellings.NAMING_KEYS)]}

    def parameters(self, method: str) -> Schema:
        properties = self.fields(method_type(method).params_type)
        for name in properties.keys() & {"proposal", "base"}:  # a distribution may be a mapping in turn
            properties[name] = _described(properties[name]) | {"type": ["string", "object", "null"]}
        if "kernels" in properties:
            kernel = _at(self.any_method(), "method")
            properties["kernels"] = _described(properties["kernels"]) | {"type": "array", "items": kernel}
        return self.shared(f"{method}_params", self.keys(properties, spellings.parameter_aliases(method)))

    def for_method(self, method: str) -> Schema:
        """Checks the method's parameters in all the places where they may stand."""
        fields = method_type(method).params_type.model_fields
        names = self.shared(
            f"{method}_keys", {"pattern": _pattern(fields, spellings.parameter_aliases(method))}
        )

        def beside(*others: str) -> Schema:
            keys = {"anyOf": [names, self.shared("keys", {"pattern": _pattern(others)})]} if others else names
            return {"allOf": [self.parameters(method)], "propertyNames": keys}

        named = self.method_name(method)
        in_params = self.keys({"params": beside()})
        in_method = beside(*spellings.NAMING_KEYS, "params") | in_params
        required = [self.given(name) for name, field in fields.items() if field.is_required()]
        then = beside(*Config.model_fields) | self.keys({"params": beside(), "method": in_method})
        then["allOf"] += required
        return {"if": _at({"anyOf": [named, _at(named, *spellings.NAMING_KEYS)]}, "method"), "then": then}

    def given(self, parameter: str) -> Schema:
        """Holds for a config that gives this parameter anywhere, or may take it from a base."""
        here = {"anyOf": [_has(parameter), _at(_has(parameter), "params")]}
        swept = _at({"not": {"propertyNames": {"not": {"pattern": _any_case(parameter)}}}}, "sweep")
        return self.shared(f"has_{parameter}", {"anyOf": [here, _at(here, "method"), swept, _has("extends")]})

    def targets(self) -> list[Schema]:
        examples = [*BUILT_IN, *(entry.signature for entry in CATALOGUE.values())]
        specs = [spec.model_json_schema() for spec in dict.fromkeys(class_of(kind, "Spec") for kind in KINDS)]
        lists = {"allOf": [_has("means"), _has("covariances")]}
        is_mixture = {"patternProperties": {_pattern(spellings.NAMING_KEYS): _word(MIXTURE_TYPES)}}
        beside_mixture = (*spellings.NAMING_KEYS, "variables")
        return [
            {"type": "string", "examples": examples},
            *(self.loosened(spec, spec.get("$defs", {})) for spec in specs),
            _has(*spellings.FAMILY_KEYS) | _only(*spellings.FAMILY_KEYS, *DATA_KEYS),
            *map(self.family, CATALOGUE),
            lists | is_mixture | _only(*MIXTURE_LISTS, *beside_mixture),
            _at(lists | _only(*MIXTURE_LISTS), "mixture") | _only("mixture", *beside_mixture),
            is_mixture | {"allOf": [_has(*spellings.NAMING_KEYS)]} | _only("mixture", *beside_mixture),
        ]

    def family(self, name: str) -> Schema:
        """A distribution that is written as a mapping, with its own arguments and no others."""
        letters = [other for other, usual in spellings.DISTRIBUTIONS.items() if usual == name]
        arguments = [*CATALOGUE[name].keywords, *spellings.KEYWORDS.get(name, ())]
        others = self.shared("keys", {"pattern": _pattern([*spellings.FAMILY_KEYS, *DATA_KEYS])})
        return _at(_word([name, *letters]), *spellings.FAMILY_KEYS) | {
            "propertyNames": {"anyOf": [{"pattern": _pattern(arguments)}, others]}
        }


def config_schema() -> Schema:
    parts = _Parts()
    keys = parts.fields(Config)
    keys["method"] = _described(keys["method"]) | parts.any_method()
    keys["target"]["anyOf"] = parts.targets()
    parameters = {field: None for name in METHODS for field in method_type(name).params_type.model_fields}
    aliases = _ALIASES | spellings.parameter_aliases("rejection")
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "A sampler config",
        "type": "object",
        **parts.keys(keys),
        "propertyNames": {"pattern": _pattern([*keys, *parameters], aliases)},
        "allOf": [_has("target", "extends", "sweep"), _has("method", "extends", "sweep")],
        # Such a sweep brings other methods, and their parameters.
        "if": _at(_has("method", "cases"), "sweep"),
        "else": {"allOf": list(map(parts.for_method, METHODS))},
        "definitions": parts.definitions,
    }
