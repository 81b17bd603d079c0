"""A sweep's explicit cases, and what is left of the parameters when the method changes."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from sampler_cli.config.extending import MERGED
from sampler_cli.config.source import Source
from sampler_cli.errors import InvalidInput, at, shortened, suggest
from sampler_cli.methods import registry
from sampler_cli.runs.sweep.values import split_at_commas


class Case(NamedTuple):
    sections: dict[str, Any]
    origin: str  # for messages


def read_cases(source: Source, chosen: str | None) -> dict[str, Case]:
    written = source.get("sweep", "cases")
    cases: dict[str, Case] = {}
    with source.locating(), at("sweep", "cases"):
        if (
            not isinstance(written, list)
            or not written
            or not all(isinstance(each, dict) for each in written)
        ):
            raise InvalidInput(
                "Give a list of cases, each as in - {name: short, method: slice, params: {...}}."
            )
        for position, entry in enumerate(written):
            with at(position):
                sections = _with_overrides(_sections(entry), source)
                name = _name(sections, cases)
            line = source.origin(("sweep", "cases", position))
            cases[name] = Case(sections, ", ".join(filter(None, [line, f"case '{name}'"])))
    for name in (names := list(cases) if chosen is None else split_at_commas(chosen) or [""]):
        if name not in cases:
            raise InvalidInput(f"--values {chosen}: there is no case '{name}'. {suggest(name, cases)}")
    return {name: cases[name] for name in names}


def _sections(entry: dict[str, Any]) -> dict[str, Any]:
    for key, section in entry.items():
        if key == "sweep":
            raise InvalidInput("A case cannot have a `sweep` of its own. Move it beside `cases`.", (key,))
        if key in MERGED and not isinstance(section, dict | None):
            raise InvalidInput(f"Expected 'key: value' pairs, not '{shortened(section)}'.", (key,))
    return {key: section for key, section in entry.items() if section is not None}


def _name(sections: dict[str, Any], earlier: dict[str, Case]) -> str:
    if (name := sections.pop("name", None)) is None:
        name = str(sections.get("method", "case"))
        return name if name not in earlier and name != "case" else f"{name} {len(earlier) + 1}"
    if not isinstance(name, str) or name in earlier:
        raise InvalidInput(f"Give each case a name of its own, not '{shortened(name)}'.", ("name",))
    return name


def _with_overrides(sections: dict[str, Any], source: Source) -> dict[str, Any]:
    """Apply the command line's overrides, which win over a case too."""
    case = Source(source.label, source.stem, {"method": source.get("method")} | sections)
    for key, option in source.overridden.items():
        if key[0] != "name" and case.get(*key[: 2 if key[0] in MERGED else 1]) is not None:
            case = case.with_value(key, source.get(*key), option)
    return {key: case.data[key] for key in sections}


def with_case(source: Source, case: Case, methods: Iterable[Any] = ()) -> Source:
    source = with_method(source, case.sections.get("method", source.get("method")), case.origin, methods)
    for section, written in case.sections.items():
        changes = (
            {(section, key): written[key] for key in written} if section in MERGED else {(section,): written}
        )
        for key, value in changes.items():
            source = source.with_value(key, value, case.origin)
    return source


def with_method(source: Source, method: Any, option: str, methods: Iterable[Any]) -> Source:
    """Set the method, and drop the parameters of the sweep's other methods. A misspelt one is kept."""
    others = [source.get("method"), *methods]
    if method != source.get("method"):
        source = source.with_value(("method",), method, option)
    if isinstance(params := source.get("params"), dict):
        kept = {
            name: value for name, value in params.items() if not registry.is_foreign(name, method, others)
        }
        source = source.with_value(("params",), kept)
    return source
