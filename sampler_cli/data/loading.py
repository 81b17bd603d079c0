"""From a config's `data` to columns: a file, a mapping, or a list of these."""

import json
from collections.abc import Collection, Mapping
from typing import Any

from sampler_cli import limits
from sampler_cli.config.inputs import Inputs
from sampler_cli.data.columns import Column, folded
from sampler_cli.data.delimited import read_delimited
from sampler_cli.data.keys import ColumnKeys, DataKeys
from sampler_cli.errors import InvalidInput, at, listed


def load(keys: DataKeys, constants: Collection[str], inputs: Inputs, notes: list[str]) -> dict[str, Column]:
    """Loads a target's `data` by name. What had to be assumed is added to `notes`."""
    columns = {each.name: each for each in columns_of("data", keys, inputs, notes) if each.name}
    if shared := [name for name in columns if name in constants]:
        raise InvalidInput(f"'{shared[0]}' is both a constant and in the data. Rename one.", ("data",))
    return columns


def matching_column(name: str, columns: Mapping[str, Column]) -> str | None:
    """Finds the one column whose header differs from this name only in case, spacing or width."""
    alike = [header for header, column in columns.items() if column.lines and folded(header) == folded(name)]
    return alike[0] if len(alike) == 1 and name not in columns else None


def renamed_to_match(
    columns: Mapping[str, Column], names: Collection[str], notes: list[str]
) -> dict[str, Column]:
    """Renames each column that `matching_column` finds to the name that the config uses."""
    new_names = {
        header: name for name in names if (header := matching_column(name, columns)) and header not in names
    }
    if new_names:
        notes.append(
            "Columns are matched by name:"
            f" {listed(f'{name} is {header!r}' for header, name in new_names.items())}."
        )
    return {new_names.get(header, header): column for header, column in columns.items()}


def columns_of(key: str, keys: ColumnKeys, inputs: Inputs, notes: list[str]) -> list[Column]:
    """Loads all the columns under a key, including those with no name, such as R's row names."""
    written = getattr(keys, key)
    columns: list[Column] = []
    origins: dict[str, str] = {}
    if written is None:
        return columns
    is_list = isinstance(written, list)
    for position, part in enumerate(written if is_list else [written]):
        with at(key, position) if is_list else at(key):
            for column in _one_source(part, keys, inputs, notes):
                if column.name and column.name in origins:
                    raise InvalidInput(
                        f"'{column.name}' is in both {origins[column.name]} and {column.origin}. Rename one."
                    )
                origins[column.name] = column.origin
                columns.append(column)
    return columns


def _one_source(written: Any, keys: ColumnKeys, inputs: Inputs, notes: list[str]) -> list[Column]:
    if isinstance(written, dict):
        return _from_mapping(written, "the config's data")
    if not isinstance(written, str):
        raise InvalidInput("Give a CSV, Excel or JSON file, or values by name, as in {y: [2, 4, 6]}.")
    path, colon, sheet = written.rpartition(":")
    written, chosen = (
        (path, sheet) if colon and path.lower().endswith((".xlsx", ".xlsm")) else (written, None)
    )
    content = inputs.read(written, limits.DATA_BYTES)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(
            f"{written} is an old .xls workbook, or has a password. Save it as .xlsx or as CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        from sampler_cli.data.workbook import read_workbook

        return read_workbook(content, written, chosen, notes)
    text = keys.text_of(content, written, inputs, notes)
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
