"""A run's first single steps, as `steps.csv` and as the data of the `steps` figure."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.data.writing import as_csv
from sampler_cli.display.selection import interleaved
from sampler_cli.result import Result
from sampler_cli.targets.base import Target

RECORDED_STEPS = 200
_MOST_ELEMENTS = 50  # of a point, which keeps the file under half a megabyte
_DIGITS = 12  # of alpha and u; the later ones hold rounding, which would show 1 as 0.9999999999999999


def recorded_rows(target: Target) -> Array:
    """Return the rows of a point that are recorded. The first two always are, since figures show them."""
    by_priority = dict.fromkeys([*range(min(target.dimension, 2)), *interleaved(target.names)])
    return np.sort(list(by_priority)[:_MOST_ELEMENTS])


def with_steps(result: Result, target: Target, records: Array | None, burn_in: int | None = None) -> Result:
    """Add the file and the figure. A run that an earlier release began has no records."""
    if records is None:
        return result
    extras = {f"steps/{name}": records[name].copy() for name in ("step", "alpha", "u", "accepted")}
    extras |= {f"steps/{name}": records[name].T[:2].copy() for name in ("current", "proposed")}
    notes = list(result.notes)
    if target.dimension > _MOST_ELEMENTS:
        notes.append(f"steps.csv shows {_MOST_ELEMENTS} of the {target.dimension:,} elements of each point.")
    return replace(
        result,
        extras=result.extras | extras,
        files=result.files | {"steps.csv": _table(target, records, burn_in)},
        figures=(*result.figures, "steps"),
        notes=notes,
    )


def _table(target: Target, records: Array, burn_in: int | None) -> str:
    columns: dict[str, list[Any]] = {"step": records["step"].tolist()}
    if burn_in is not None:
        columns["burn_in"] = (records["step"] <= burn_in).astype(int).tolist()
    owners = [variable for variable in target.variables for _ in range(variable.size)]
    # The prefixes keep a variable called `u` or `alpha` apart from the columns of that name.
    for point in ("current", "proposed"):
        for row, values in zip(recorded_rows(target), records[point].T, strict=False):
            cells = values.tolist()
            if owners[row].discrete:
                cells = [state_name(value, owners[row].labels) for value in cells]
            columns[f"{point}_{target.names[row]}"] = cells
    for name in ("alpha", "u"):
        columns[name] = [f"{value:.{_DIGITS}g}" for value in records[name].tolist()]
    columns["accepted"] = records["accepted"].astype(int).tolist()
    return as_csv([list(columns), *zip(*columns.values(), strict=True)])


def state_name(value: float, labels: Sequence[str] | None) -> str:
    """A discrete value as text. A step beyond the named states is empty, since a number could be a name."""
    if labels is None:
        return f"{value + 0:.0f}"
    return labels[int(value)] if 0 <= value < len(labels) else ""
