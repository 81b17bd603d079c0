"""From a config's `data` to columns: a file, a mapping, or a list of these."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from sampler_cli import limits
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.text import naming_guesses
from sampler_cli.data.by_name import read_inline, read_json
from sampler_cli.data.columns import Column, composed, folded
from sampler_cli.data.delimited import read_delimited
from sampler_cli.data.keys import ColumnKeys, DataKeys
from sampler_cli.errors import InvalidInput, at, listed, suggest

_BINARY_FORMATS = (".dta", ".sav", ".sas7bdat", ".rds", ".rdata", ".npy", ".npz", ".parquet", ".gz", ".zip")


def load(keys: DataKeys, constants: Collection[str], inputs: Inputs, notes: list[str]) -> dict[str, Column]:
    """Loads a target's `data` by name. What had to be assumed is added to `notes`."""
    found = columns_of("data", keys, inputs, notes)
    columns = {
        each.name: each for each in found if each.name and not (each.problem and each.name in constants)
    }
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
    is_list = isinstance(written, list)
    for position, part in enumerate(written if is_list else [] if written is None else [written]):
        with at(key, position) if is_list else at(key), naming_guesses(inputs.guesses):
            for column in _one_source(part, keys, inputs, notes):
                if column.name and column.name in origins:
                    raise InvalidInput(
                        f"'{column.name}' is in both {origins[column.name]} and {column.origin}. Rename one."
                    )
                origins[column.name] = column.origin
                columns.append(_composed(column))
    for name in keys.text:
        alike = [place for place, column in enumerate(columns) if folded(column.name) == folded(name)]
        if not alike:
            raise InvalidInput(
                f"There is no column '{name}'. {suggest(name, filter(None, origins))}", ("text",)
            )
        for place in [place for place in alike if columns[place].name == name] or alike:
            columns[place] = replace(columns[place], is_text=True)
    return columns


def _composed(column: Column) -> Column:
    if column.name.isascii() and all(map(str.isascii, column.cells)):
        return column
    return replace(column, name=composed(column.name), cells=list(map(composed, column.cells)))


def _one_source(written: Any, keys: ColumnKeys, inputs: Inputs, notes: list[str]) -> list[Column]:
    if isinstance(written, dict):
        return read_inline(written)
    if not isinstance(written, str):
        raise InvalidInput("Give a CSV, Excel or JSON file, or values by name, as in {y: [2, 4, 6]}.")
    path, colon, sheet = written.rpartition(":")
    written, chosen = (
        (path, sheet) if colon and path.lower().endswith((".xlsx", ".xlsm")) else (written, None)
    )
    content = inputs.read(written, limits.DATA_BYTES)
    if written.lower().endswith(_BINARY_FORMATS):
        raise InvalidInput(f"{written} is in a format that cannot be read. Save its table as CSV.")
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InvalidInput(
            f"{written} is an old .xls workbook, or has a password. Save it as .xlsx or as CSV."
        )
    if content.startswith(b"PK\x03\x04"):
        from sampler_cli.data.workbook import read_workbook

        return read_workbook(content, written, chosen, keys.text, notes, inputs.guesses)
    text = keys.text_of(content, written, inputs, notes)
    if written.lower().endswith(".json") or text.lstrip().startswith("{"):
        return read_json(text, written, notes)
    return read_delimited(text, written, notes, keys.text)
