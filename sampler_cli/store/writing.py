"""Writes the files of a run folder. The summary comes last: a folder without one is unfinished."""

import hashlib
import json
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.result import Draws
from sampler_cli.store.archives import write_arrays
from sampler_cli.store.files import CHECKPOINT, FIGURE_LIST, write_whole
from sampler_cli.store.summary import FORMAT, Summary, ended_by, to_json
from sampler_cli.targets.base import Target

EXPORTS = {"csv": "draws.csv", "netcdf": "draws.nc", "posterior": "posterior.csv"}
_RESULT = re.compile(
    rf"(figures/)?\w+\.(npz|csv|html|png|svg|pdf|gif)|{CHECKPOINT}/\w[\w.]*\.npz|{re.escape(FIGURE_LIST)}"
)


def is_result(path: Path) -> bool:
    """Whether this path in a run folder holds what the run made, apart from its summary."""
    return bool(_RESULT.fullmatch(path.as_posix()))


def clear_results(folder: Path) -> None:
    """Remove what resuming makes stale. The summary goes first, so that the run is not taken for finished."""
    (folder / "summary.json").unlink(missing_ok=True)
    (folder / "report.html").unlink(missing_ok=True)
    remove_exports(folder)


def note_export(folder: Path, path: Path) -> None:
    """Record an export that has its default name, so that it can be told from a file of the user's."""
    if path.name in EXPORTS.values() and path.parent.samefile(folder):
        with suppress(OSError):  # without the record, the file is only kept
            write_whole(_record_of(path), _digest(path))


def remove_exports(folder: Path) -> None:
    """Remove the exports that are still as they were written."""
    for path in (folder / name for name in EXPORTS.values()):
        with suppress(FileNotFoundError):
            if _record_of(path).read_bytes() == _digest(path):
                path.unlink()
            _record_of(path).unlink()


def _record_of(export: Path) -> Path:
    return export.parent / CHECKPOINT / f"{export.name}.sha256"


def _digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def describe_variables(target: Target) -> dict[str, Any]:
    return {
        variable.name: {
            "elements": variable.elements,
            "discrete": variable.discrete,
            "labels": variable.labels,
        }
        for variable in target.variables
    }


def write_samples(
    folder: Path, target: Target, draws: Draws, derived: Mapping[str, Array], durable: bool
) -> None:
    arrays = {}
    for variable in target.variables:
        values = np.moveaxis(draws.points[target.rows[variable.name]], 0, -1)
        values = values.reshape(*values.shape[:2], *variable.shape)
        is_whole = variable.discrete and values.dtype == float and not (values % 1).any()
        arrays[variable.name] = values.astype(np.int64) if is_whole else values
    arrays |= {name: np.moveaxis(values, (-2, -1), (0, 1)) for name, values in derived.items()}
    if draws.log_weights is not None:
        arrays["log_weight"] = draws.log_weights[None]
    write_arrays(folder / "samples.npz", arrays, durable, compress=True)


def write_tables(folder: Path, tables: Mapping[str, str]) -> None:
    for name, text in tables.items():  # Excel takes a file for UTF-8 only if it has a byte order mark
        write_whole(folder / name, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_extras(folder: Path, extras: Mapping[str, Array]) -> None:
    write_arrays(folder / "extras.npz", extras)


def write_figure_list(folder: Path, names: Sequence[str]) -> None:
    write_whole(folder / FIGURE_LIST, json.dumps({"format": FORMAT, "figures": list(names)}) + "\n")


def write_summary(folder: Path, summary: Summary) -> Summary:
    """Write the summary and return it, turned into an error if it could not be written."""
    try:
        write_whole(folder / "summary.json", to_json(summary))
    except OSError as error:
        return summary | ended_by(error, folder)
    return summary
