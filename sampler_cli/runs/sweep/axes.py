"""Which settings a sweep varies, and over which values."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sampler_cli.config.fields import SweepRange
from sampler_cli.config.keys import canonical, is_word
from sampler_cli.config.overrides import key_for
from sampler_cli.config.source import Source
from sampler_cli.config.spellings import depends_on_method
from sampler_cli.errors import InvalidInput, Key, at
from sampler_cli.methods import registry
from sampler_cli.runs.preparing import prepare
from sampler_cli.runs.sweep.cases import Case, read_cases, with_case
from sampler_cli.runs.sweep.values import read_values

Asked = tuple[str | None, str | None]  # a --param and its --values


class Axis(NamedTuple):
    name: str
    values: list[Any]
    cases: dict[str, Case] | None = None  # by name, if those are its values

    def as_written(self) -> dict[str, Any]:
        if self.cases is None:
            return {self.name: self.values}
        return {"cases": [{"name": name} | case.sections for name, case in self.cases.items()]}


def same_key(first: Key, second: Key) -> bool:
    if first[0] == second[0] == "params":
        return [canonical(str(part)) for part in first] == [canonical(str(part)) for part in second]
    return first == second


def parameter_field(source: Source, key: Key) -> tuple[str, Any] | None:
    """The method's own spelling of the parameter at this key, and its declaration."""
    if len(key) != 2 or key[0] != "params" or not isinstance(written := source.get("method"), str):
        return None
    with source.locating(), at("method"):
        fields = registry.method_type(registry.method_name(written)).params_type.model_fields
    return next(((name, field) for name, field in fields.items() if same_key(key, ("params", name))), None)


def choose(source: Source, asked: Sequence[Asked]) -> list[Axis]:
    """Choose the axes: from the command line, or else the `sweep` block, or else a parameter's own range."""
    block = source.get("sweep") or {}
    with source.locating(), at("sweep"):
        if not isinstance(block, dict):
            raise InvalidInput("Give values by name, as in sweep: {sigma_q: [0.1, 1, 10]}.")
        if (not asked and not block) or (len(block) != 1 and any(name is None for name, _ in asked)):
            raise InvalidInput("Name a setting to sweep, as in --param sigma_q.")
    named = [(name or next(iter(block)), written) for name, written in asked] or [
        (name, None) for name in block
    ]
    axes = []
    typical = source  # with the first case or method, to look parameters up in
    has_cases = source.get("sweep", "cases") is not None and source.get("constants", "cases") is None
    of_cases = [entry for entry in named if has_cases and is_word(entry[0], "cases", "case")]
    if of_cases or (has_cases and source.get("method") is None):
        cases = read_cases(source, of_cases[0][1] if of_cases else None)
        axes.append(Axis("case", list(cases), cases))
        typical = with_case(source, next(iter(cases.values())))
    varies_method = any(key_for(source, name) == ("method",) for name, _ in named) or any(
        "method" in case.sections for axis in axes for case in (axis.cases or {}).values()
    )
    for name, written in (entry for entry in named if entry not in of_cases):
        axis = _axis(typical, name, written, block)
        if varies_method and depends_on_method(name.rpartition(".")[2]):
            axis = axis._replace(name=name)  # each point gives it its own method's meaning
        if any(same_key(key_for(typical, axis.name), key_for(typical, other.name)) for other in axes):
            raise InvalidInput(f"{axis.name} is swept twice. Give all its values in one list.")
        if key_for(typical, axis.name) == ("method",) and typical.get("method") is None:
            typical = typical.with_value(("method",), axis.values[0], "--param method")
        axes.append(axis)
    return axes


def _axis(source: Source, name: str, written: str | None, block: dict[str, Any]) -> Axis:
    key = key_for(source, name)
    declared = parameter_field(source, key)
    name = declared[0] if declared and not source.get("constants", declared[0]) else name
    if written is not None:
        try:
            return Axis(name, read_values(written))
        except InvalidInput as error:
            raise InvalidInput(f"--values {written}: {error}") from None
    for listed_name, values in block.items():
        if same_key(key_for(source, listed_name), key):
            with source.locating(), at("sweep", listed_name):
                return Axis(name, read_values(values))
    for mark in declared[1].metadata if declared else ():
        if isinstance(mark, SweepRange):
            return Axis(name, list(mark.values))
    if key[0] == "params" and not parameter_field(source, key[:2]):
        prepare(source.with_value(key, "0", f"--param {name}"))  # refuses the name, and offers the nearest
    raise InvalidInput(f"--param {name} has no default range. Add --values, as in --values 0.1,1,10.")
