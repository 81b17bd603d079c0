"""Data given by name: in a JSON file, or typed into the config."""

import json
import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

from sampler_cli.data.columns import Column
from sampler_cli.errors import InvalidInput

IN_THE_CONFIG = "the config's data"
_YAML_NUMBER = re.compile(r"^([-+]?)\.(inf|nan)$", re.IGNORECASE)


def read_inline(data: Mapping[str, Any]) -> list[Column]:
    columns = [_column(name, value, IN_THE_CONFIG) for name, value in data.items()]
    for column in columns:
        if column.problem:  # what was typed for this model is meant to be used
            raise InvalidInput(column.problem)
    return columns


def read_json(text: str, origin: str, notes: list[str]) -> list[Column]:
    """Reads values by name or records. An entry of any other form is refused only where it is used."""
    repeated: list[str] = []

    def mapping(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(found := dict(pairs)) < len(pairs):
            repeated.append(Counter(name for name, _ in pairs).most_common(1)[0][0])
        return found

    # Numbers stay as they are written, so that long ids keep their digits.
    decoder = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str, object_pairs_hook=mapping)
    is_line_per_record = re.match(r"\s*\{[^\n]*\}\s*\n\s*\{", text) is not None
    values = []
    for skipped, part in enumerate(text.split("\n") if is_line_per_record else [text]):
        try:
            values += [decoder.decode(part)] if part.strip() or not is_line_per_record else []
        except json.JSONDecodeError as error:
            raise InvalidInput(
                f"{origin}, line {skipped + error.lineno}: this is not valid JSON ({error.msg})."
            ) from None
        except RecursionError:
            raise InvalidInput(
                f"{origin} is nested too deeply. Give it numbers, lists and matrices."
            ) from None
    if repeated:
        notes.append(f"{origin}: '{repeated[0]}' is given more than once, and the last is read.")
    data = _by_name(values if is_line_per_record else values[0])
    if not isinstance(data, dict):
        raise InvalidInput(
            f'{origin} must hold values by name, as in {{"y": [2, 4, 6]}}, or a list of records.'
        )
    return [_column(name, value, origin) for name, value in data.items()]


def _by_name(data: Any) -> Any:
    """Turns records, and the other layouts in which pandas writes a table, into lists by name."""
    match data:
        case [_, *_] if _all_are(dict, data):
            names = {name: None for record in data for name in record}
            return {name: [record.get(name) for record in data] for name in names}
        case {"schema": dict(), "data": [dict(), *_] as records}:
            return _by_name(records)
        case {"columns": [*names], "data": [list(), *_] as rows} if (
            _all_are(str, names) and _all_are(list, rows) and {len(row) for row in rows} == {len(names)}
        ):
            return data | _by_name([dict(zip(names, row, strict=True)) for row in rows])
        case dict() if _all_are(dict, data.values()) and len(set(map(tuple, data.values()))) == 1:
            if all(map(str.isdecimal, data)):  # the outer keys number the rows
                return _by_name(list(data.values()))
            return {name: list(cells.values()) for name, cells in data.items()}
    return data


def _all_are(kind: type, items: Any) -> bool:
    return all(isinstance(item, kind) for item in items)


def _column(name: str, value: Any, origin: str) -> Column:
    shape: tuple[int, ...] = ()
    items = [value]
    while items and _all_are(list, items) and len(shape) < 2 and len(set(map(len, items))) == 1:
        shape = (*shape, len(items[0]))
        items = [cell for item in items for cell in item]
    if not items or any(isinstance(item, list | dict) for item in items):
        problem = f"'{name}' in {origin} must be a number, a list, or a matrix whose rows have one length."
        return Column(name, [""], (), origin, problem=problem)
    cells = ["" if item is None else str(item).strip() for item in items]
    return Column(
        name,
        [_YAML_NUMBER.sub(r"\1\2", cell) if cell[-1:].isalpha() else cell for cell in cells],
        shape,
        origin,
    )
