"""Writes a run as a netCDF file, in the groups that ArviZ reads."""

import itertools
import math
from pathlib import Path
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import drafted
from sampler_cli.store.inference_data import AtDraws, Entry, InferenceData
from sampler_cli.store.reading import StoredRun

_NUMBERS_AT_ONCE = 1 << 20  # so that a log likelihood is never all in memory


def write_netcdf(stored: StoredRun, path: Path) -> list[str]:
    """Write the file, and return any remarks for the user."""
    if stored.is_sweep:
        raise InvalidInput(
            f"{stored.folder} is a sweep, and ArviZ takes one posterior in a file. Use --format csv for"
            f" all the points, or name one of them, such as {stored.summary['points'][0]['folder']}."
        )
    try:
        import h5netcdf
        import h5py
    except ImportError:
        raise InvalidInput(
            'netCDF needs the `arviz` extra. In a clone of sampler, run: pip install ".[arviz]"'
        ) from None
    with np.errstate(all="ignore"):
        data = InferenceData(stored)
        with drafted(path) as file, h5netcdf.File(file, "w") as dataset:
            for name, entries in data.groups.items():
                group = dataset.create_group(name)
                group.attrs.update(
                    inference_library="sampler",
                    inference_library_version=stored.summary["provenance"]["versions"]["sampler"],
                    method=stored.summary["method"],
                    status=stored.summary["status"],
                )
                if name in data.cautions:
                    group.attrs["comment"] = data.cautions[name]
                _fill(group, entries, h5py.string_dtype())
    return [*data.cautions.values(), *data.remarks]


def _fill(group: Any, entries: list[Entry], text: Any) -> None:
    def add_axis(name: str, coordinates: Array) -> None:
        if name not in group.dimensions:
            group.dimensions[name] = len(coordinates)
            kind = text if coordinates.dtype == object else coordinates.dtype
            group.create_variable(name, (name,), kind, coordinates)

    for entry in entries:
        for axis, length in zip(entry.leading, entry.values.shape, strict=False):
            add_axis(axis, np.arange(length))
        name = entry.name.replace("/", "_")
        while (
            name in group.variables
            or name in (".", "chain", "draw")
            or (name != entry.name and name in (each.name for each in entries))
        ):
            name += "_"
        axes = [f"{name}_dim_{axis}" for axis in range(len(entry.coordinates))]
        for axis, coordinates in zip(axes, entry.coordinates, strict=True):
            add_axis(axis, coordinates)
        values = entry.values
        if isinstance(values, AtDraws):
            variable = group.create_variable(name, (*entry.leading, *axes), float)
            _compute_into(variable, values)
        else:
            values = values.astype(np.int8) if values.dtype == bool else values
            variable = group.create_variable(name, (*entry.leading, *axes), values.dtype, values)
        variable.attrs.update(entry.attributes)


def _compute_into(variable: Any, values: AtDraws) -> None:
    """In pieces that are several whole chains, or a part of one."""
    chains, draws, *shape = values.shape
    at_once = max(_NUMBERS_AT_ONCE // (math.prod(shape) + values.dimension), 1)
    together = max(at_once // draws, 1)
    for chain, draw in itertools.product(range(0, chains, together), range(0, draws, at_once)):
        piece = slice(chain, min(chain + together, chains)), slice(draw, min(draw + at_once, draws))
        variable[piece] = values.at(*piece)
