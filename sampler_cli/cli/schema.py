"""The config as a JSON Schema, for editors. It comes from the same declarations as the validation."""

from typing import Any

from sampler_cli.config.fields import Section
from sampler_cli.config.schema import Config
from sampler_cli.distributions.catalogue import CATALOGUE
from sampler_cli.methods.registry import METHODS, method_type
from sampler_cli.targets.built_in import BUILT_IN
from sampler_cli.targets.catalogue import KINDS, class_of

Schema = dict[str, Any]
_SCALAR = ["number", "string", "boolean"]


def _spellings(name: str) -> list[str]:
    """The usual other spellings of a name. Any case is read too, but each would show as a completion."""
    return [other for other in (name.replace("_", "-"), name.replace("sigma", "σ")) if other != name]


def _loosened(schema: Any, definitions: Schema) -> Any:
    """Allow what configs do: a formula for a number, one value for a list, names for a mapping, or null."""
    if not isinstance(schema, dict):
        return schema
    schema = schema | schema.get("allOf", [{}])[0]  # older versions of Pydantic wrap a reference so
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], {}) | schema
    own = {
        key: value
        for key, value in schema.items()
        if key not in ("$ref", "$defs", "allOf", "title", "prefixItems")
    }
    for key in own.keys() & {"items", "additionalProperties"}:
        own[key] = _loosened(own[key], definitions)
    if "anyOf" in own:
        own["anyOf"] = [_loosened(option, definitions) for option in own["anyOf"]]
    if "properties" in own:
        own["properties"] = {name: _loosened(part, definitions) for name, part in own["properties"].items()}
        own["patternProperties"] = {
            f"^{other}$": part for name, part in own["properties"].items() for other in _spellings(name)
        }
    if own.get("const") == "off":
        return {"enum": ["off", "on", False, True]}
    if "type" in own and not own.keys() & {"enum", "const"}:
        kinds = {"object": ["object"], "array": ["array", *_SCALAR], "null": []}.get(own["type"], _SCALAR)
        is_by_name = isinstance(own.get("additionalProperties"), dict)
        own["type"] = [*kinds, "array", "string", "null"] if is_by_name else [*kinds, "null"]
    return own


def _of(section: type[Section]) -> Schema:
    schema = section.model_json_schema()
    loose: Schema = _loosened(schema, schema.get("$defs", {}))
    return loose


def config_schema() -> Schema:
    schema = _of(Config)
    keys = schema["properties"]
    names = {name: [name, *_spellings(name)] for name in METHODS}
    keys["method"]["anyOf"] = [
        {"enum": names[name], "description": method_type(name).summary} for name in METHODS
    ]
    examples = [*BUILT_IN, *(entry.signature for entry in CATALOGUE.values())]
    specs = dict.fromkeys(class_of(kind, "Spec") for kind in KINDS)
    keys["target"]["anyOf"] = [{"type": "string", "examples": examples}, *map(_of, specs)]
    by_method = [
        {
            "if": {"properties": {"method": {"enum": names[name]}}, "required": ["method"]},
            "then": {"properties": {"params": _of(method_type(name).params_type)}},
        }
        for name in METHODS
    ]
    return (
        {"$schema": "http://json-schema.org/draft-07/schema#", "title": "A sampler config"}
        | schema
        | {
            "required": ["target"],
            "anyOf": [{"required": ["method"]}, {"required": ["sweep"]}],
            "allOf": by_method,
        }
    )
