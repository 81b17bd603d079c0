"""A run's draws as a CSV file, and as netCDF in the layout that ArviZ reads."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.writing import as_csv
from sampler_cli.display.selection import shown_by_weight
from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import drafted
from sampler_cli.store.reading import StoredRun

_CELLS_AT_ONCE = 200_000  # so that the text of a long run is never all in memory
_EXCEL_ROWS = 2**20


class _Family(NamedTuple):
    name: str
    values: Array  # (chains, draws, ...)
    elements: list[str]
    labels: list[str] | None


def _families(run: StoredRun) -> Iterator[_Family]:
    for name, variable in run.summary["variables"].items():
        yield _Family(name, run.samples[name], variable["elements"], variable["labels"])
    for name, elements in run.summary["derived"].items():
        yield _Family(name, run.samples[name], elements, None)
    if run.weights is not None:
        yield _Family("log_weight", run.samples["log_weight"], ["log_weight"], None)


def write_csv(run: StoredRun, path: Path) -> list[str]:
    """Write one row for each draw, and return any remarks for the user."""
    families = list(_families(run))
    names = [name for family in families for name in family.elements]
    header = [f".{own}" if own in names else own for own in ("chain", "draw")] + names
    chains, draws = families[0].values.shape[:2]
    step = max(_CELLS_AT_ONCE // len(header), 1)
    is_ascii = all(
        text.isascii() for family in families for text in (*family.elements, *(family.labels or ()))
    )
    with drafted(path) as file:
        file.write((b"" if is_ascii else codecs.BOM_UTF8) + as_csv([header]).encode())  # for Excel
        for chain in range(chains):
            for first in range(0, draws, step):
                numbers = range(first, min(first + step, draws))
                cells = [column for family in families for column in _cells(family, chain, numbers)]
                lines = zip([str(chain)] * len(numbers), map(str, numbers), *cells, strict=True)
                file.write(("\n".join(map(",".join, lines)) + "\n").encode())
    remarks = []
    if run.weights is not None:
        remarks.append("The draws are weighted: use exp(log_weight) in every average.")
    if chains * draws >= _EXCEL_ROWS:
        remarks.append("It has more rows than Excel can show.")
    return remarks


def _cells(family: _Family, chain: int, numbers: range) -> Iterator[list[str]]:
    values = family.values[chain, numbers.start : numbers.stop].reshape(len(numbers), -1)
    states = [as_csv([[label]]).removesuffix("\n") for label in family.labels or ()]
    for column in values.T.astype(int) if states or values.dtype == bool else values.T:
        yield list(map(states.__getitem__ if states else repr, column.tolist()))


def write_netcdf(run: StoredRun, path: Path) -> list[str]:
    try:
        import h5netcdf
        import h5py
    except ImportError:
        raise InvalidInput(
            'netCDF needs the `arviz` extra. In a clone of sampler, run: pip install ".[arviz]"'
        ) from None
    families = list(_families(run))
    remarks = []
    groups = {"posterior": families}
    if run.weights is not None:  # ArviZ knows nothing of weights, and would average the proposal
        if not run.weights.any():
            raise InvalidInput(
                "No draw of this run has any weight, so there is no posterior. Use --format csv."
            )
        picked = np.random.default_rng(0).permutation(shown_by_weight(run.weights, len(run.weights)))
        groups = {
            "posterior": [each._replace(values=each.values[:, picked]) for each in families[:-1]],
            "weighted": families,
        }
        remarks.append(
            "The draws are weighted, so `posterior` holds a resample of them, and `weighted` the draws"
            " themselves. ArviZ's ESS and errors will be too optimistic: use those of the run."
        )
    with drafted(path) as file, h5netcdf.File(file, "w") as dataset:
        for name, members in groups.items():
            group = dataset.create_group(name)
            group.attrs.update(
                inference_library="sampler",
                inference_library_version=run.summary["provenance"]["versions"]["sampler"],
                method=run.summary["method"],
                status=run.summary["status"],
            )
            _fill(group, members, h5py.string_dtype())
    return remarks


def _fill(group: Any, families: list[_Family], text: Any) -> None:
    def add_axis(name: str, coordinates: Array) -> None:
        group.dimensions[name] = len(coordinates)
        group.create_variable(
            name, (name,), text if coordinates.dtype == object else coordinates.dtype, coordinates
        )

    add_axis("chain", np.arange(families[0].values.shape[0]))
    add_axis("draw", np.arange(families[0].values.shape[1]))
    for family in families:
        name = family.name.replace("/", "_")
        values = family.values
        while (
            name in group.variables
            or name == "."
            or (name != family.name and name in (each.name for each in families))
        ):
            name += "_"
        axes = [f"{name}_dim_{axis}" for axis in range(values.ndim - 2)]
        keys = [element.removeprefix(f"{family.name}[").removesuffix("]") for element in family.elements]
        for axis, length in zip(axes, values.shape[2:], strict=True):
            is_named = len(axes) == 1 and keys != list(map(str, range(length)))
            add_axis(axis, np.array(keys, object) if is_named else np.arange(length))
        values = values.astype(np.int8) if values.dtype == bool else values
        variable = group.create_variable(name, ("chain", "draw", *axes), values.dtype, values)
        if family.labels:
            variable.attrs["labels"] = family.labels
