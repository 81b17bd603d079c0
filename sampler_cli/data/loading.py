"""From a config's `data` to columns: a file, a mapping, or a list of these."""

import json
from typing import Any

from sampler_cli import limits
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.text import decoded
from sampler_cli.data.columns import Column
from sampler_cli.data.delimited import read_delimited
from sampler_cli.errors import InvalidInput, at


def load(written: Any, inputs: Inputs, notes: list[str]) -> dict[str, Column]:
    return {column.name: column for column in columns_of(written, inputs, notes) if column.name}


def columns_of(written: Any, inputs: Inputs, notes: list[str]) -> list[Column]:
    """With those that have no name, such as R's row names."""
    columns: list[Column] = []
    origins: dict[str, str] = {}
    for position, part in enumerate(
        written if isinstance(written, list) else [written] * (written is not None)
    ):
        with at(*[position] * isinstance(written, list)):
            for column in _one_source(part, inputs, notes):
                if column.name and column.name in origins:
                    raise InvalidInput(
                        f"'{column.name}' is in both {origins[column.name]} and {column.origin}. Rename one."
                    )
                origins[column.name] = column.origin
                columns.append(column)
    return columns


def _one_source(written: Any, inputs: Inputs, notes: list[str]) -> list[Column]:
    if isinstance(written, dict):
        return _from_mapping(written, "the config's data")
    if not isinstance(written, str):
        raise InvalidInput("Give a CSV, TSV or JSON file, or values by name, as in {y: [2, 4, 6]}.")
    content = inputs.read(written, limits.DATA_BYTES)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InvalidInput(f"{written} is a spreadsheet or an archive. Save it as CSV.")
    text = decoded(content, written)
    if written.lower().endswith(".json") or text.lstrip().startswith("{"):
        return _from_json(text, written)
    return read_delimited(text, written, notes)


def _from_json(text: str, origin: str) -> list[Column]:
    try:
        data = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise InvalidInput(f"{origin}, line {error.lineno}: this is not valid JSON ({error.msg}).") from None
    except RecursionError:
        raise InvalidInput(f"{origin} is nested too deeply. Give it numbers, lists and matrices.") from None
    if isinstance(data, list) and data and all(isinstance(record, dict) for record in data):
        data = {
            name: [record.get(name) for record in data]
            for name in {name: None for record in data for name in record}
        }
    if not isinstance(data, dict):
        raise InvalidInput(
            f'{origin} must hold values by name, as in {{"y": [2, 4, 6]}}, or a list of records.'
        )
    return _from_mapping(data, origin)


def _from_mapping(data: dict[str, Any], origin: str) -> list[Column]:
    return [_column(name, value, origin) for name, value in data.items()]


def _column(name: str, value: Any, origin: str) -> Column:
    shape: tuple[int, ...] = ()
    items = [value]
    while (
        items
        and all(isinstance(item, list) for item in items)
        and len(shape) < 2
        and len(set(map(len, items))) == 1
    ):
        shape, items = (*shape, len(items[0])), [cell for item in items for cell in item]
    if not items or any(isinstance(item, list | dict) for item in items):
        raise InvalidInput(
            f"'{name}' in {origin} must be a number, a list, or a matrix whose rows have one length."
        )
    return Column(name, ["" if item is None else str(item).strip() for item in items], shape, origin)
