"""Mappings with a fixed set of keys, whose mistakes are all raised together."""

from collections.abc import Callable
from typing import Any, Self, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from sampler_cli.config.keys import KEY_MEANINGS, KEY_SHAPES, canonical, unknown_key
from sampler_cli.errors import InvalidInput, Key, closest, raise_together, shortened
from sampler_cli.formula.build import Scope


class Section(BaseModel):
    """A mapping with a fixed set of keys."""

    model_config = ConfigDict(frozen=True, defer_build=True, extra="forbid")

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, validate: Callable[[Any], Self]) -> Self:
        """Matches the keys in any spelling, and raises every mistake in the keys and values together."""
        if isinstance(data, cls):
            return data
        if not isinstance(data, dict | None):
            shape = ", ".join(f"{name}: ..." for name in list(cls.model_fields)[:3])
            raise InvalidInput(f"Expected 'key: value' pairs, as in {{{shape}}}, not '{shortened(data)}'.")
        fields = {canonical(name): name for name in cls.model_fields}
        matched: dict[str, Any] = {}
        found = []
        misspelt = set()
        for written, value in (data or {}).items():
            if (name := fields.get(canonical(written))) is None:
                found.append(InvalidInput(unknown_key(written, cls.model_fields), (written,)))
                misspelt.add((closest(canonical(written), cls.model_fields, KEY_MEANINGS),))
            elif name in matched:
                found.append(
                    InvalidInput(f"'{name}' is given twice, in two spellings. Remove one.", (written,))
                )
            else:
                matched[name] = value
        given = {name: value for name, value in matched.items() if value is not None}
        try:
            section = validate(given)
        except ValidationError as failure:
            for mistake in _mistakes(failure, given):
                if len(mistake.key) > 1 or mistake.message != REQUIRED:
                    found.append(mistake)
                elif mistake.key not in misspelt:
                    meaning = cls.model_fields[str(mistake.key[0])].description
                    found.append(InvalidInput(" ".join(filter(None, [REQUIRED, meaning])), mistake.key))
        raise_together(found)
        return section


AnySection = TypeVar("AnySection", bound=Section)

REQUIRED = "This key is required. Add it."
_WORDING = {
    "missing": REQUIRED,
    "dict_type": "Expected 'key: value' pairs, as in {shape}, not {input}.",
    "list_type": "Expected a list such as [a, b], not {input}.",
    "string_type": "Expected one value, not {input}. Put a formula that starts with a bracket in quotes.",
    "greater_than": "Must be above {gt}, not {input}.",
    "greater_than_equal": "Must be at least {ge}, not {input}.",
    "less_than": "Must be below {lt}, not {input}.",
    "less_than_equal": "Must be at most {le}, not {input}.",
    "literal_error": "Must be {expected}, not {input}.",
    "too_short": "Needs at least {min_length} item(s).",
}


def validated(section: type[AnySection], data: Any, constants: Scope | None = None) -> AnySection:
    """Parses a section. Its mistakes are raised together, each at its key."""
    try:
        return section.model_validate(data, context=constants or {})
    except ValidationError as failure:
        raise failure.errors()[0]["ctx"]["error"] from None


def _mistakes(failure: ValidationError, data: Any) -> list[InvalidInput]:
    """Pydantic's errors in our words, with one for each value, however many types it was tried as."""
    found: dict[Key, list[InvalidInput]] = {}
    for error in failure.errors():
        key = error["loc"] if error["type"] == "missing" else _key_within(data, error["loc"])
        context = error.get("ctx", {})
        if not isinstance(cause := context.get("error"), InvalidInput):
            shown = "nothing" if error["input"] is None else f"'{shortened(error['input'])}'"
            wording = _WORDING.get(error["type"])
            context |= {"shape": KEY_SHAPES.get(error["loc"][0], "{a: ..., b: ...}")}
            cause = InvalidInput(wording.format(input=shown, **context) if wording else f"{error['msg']}.")
        found.setdefault(key, [InvalidInput(each.message, (*key, *each.key)) for each in cause.mistakes])
    return [each for together in found.values() for each in together]


def _key_within(data: Any, location: Key) -> Key:
    """The part of Pydantic's location that the user wrote. The rest names a type, or a list that we made."""
    for depth, part in enumerate(location):
        is_item = isinstance(data, list) and part in range(len(data))
        if not is_item and not (isinstance(data, dict) and part in data):
            return location[:depth]
        data = data[part]
    return location
