"""Writes the files of a run folder. The summary comes last: a folder without one is unfinished."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.config import yaml_text
from sampler_cli.config.inputs import Inputs
from sampler_cli.result import Draws
from sampler_cli.store.folders import write_whole
from sampler_cli.store.summary import Summary, ended_by, to_json
from sampler_cli.targets.base import Target


def write_config(folder: Path, config: Mapping[str, Any], inputs: Inputs) -> None:
    for written, copy in inputs.copies().items():
        (folder / copy).parent.mkdir(exist_ok=True)
        (folder / copy).write_bytes(inputs.files[written])
    write_whole(folder / "config.yaml", yaml_text.dump(config))


def describe_variables(target: Target) -> dict[str, Any]:
    return {
        variable.name: {
            "elements": variable.elements,
            "discrete": variable.discrete,
            "labels": variable.labels,
        }
        for variable in target.variables
    }


def write_samples(folder: Path, target: Target, draws: Draws, derived: Mapping[str, Array]) -> None:
    arrays = {}
    for variable in target.variables:
        values = np.moveaxis(draws.points[target.rows[variable.name]], 0, -1)
        values = values.reshape(*values.shape[:2], *variable.shape)
        is_whole = variable.discrete and values.dtype == float and not (values % 1).any()
        arrays[variable.name] = values.astype(np.int64) if is_whole else values
    arrays |= {name: np.moveaxis(values, (-2, -1), (0, 1)) for name, values in derived.items()}
    if draws.log_weights is not None:
        arrays["log_weight"] = draws.log_weights[None]
    _write_arrays(folder / "samples.npz", arrays)


def write_tables(folder: Path, tables: Mapping[str, str]) -> None:
    for name, text in tables.items():  # Excel takes a file for UTF-8 only if it has the mark
        (folder / name).write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_extras(folder: Path, extras: Mapping[str, Array]) -> None:
    _write_arrays(folder / "extras.npz", extras)


def _write_arrays(path: Path, arrays: Mapping[str, Array]) -> None:
    # np.savez takes names as keywords, and so cannot store a variable called `file`.
    with zipfile.ZipFile(path, "w") as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.asarray(values, order="C"), allow_pickle=False)


def write_summary(folder: Path, summary: Summary) -> Summary:
    """Returns the summary, turned into an error if it could not be written."""
    try:
        write_whole(folder / "summary.json", to_json(summary))
    except OSError as error:
        return summary | ended_by(error, folder)
    return summary
