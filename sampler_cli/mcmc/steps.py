"""Single accept-or-reject steps of one chain, recorded as they are made."""

import numpy as np

from sampler_cli.arrays import Array


def step_records(current: Array, proposed: Array, alpha: Array, u: Array, accepted: Array) -> Array:
    """Return a structured array with a record for each step, numbered from 1.

    The points are given as (dimension, steps). Where there is no current point, it has no rows.
    """
    fields = {
        "step": np.arange(1, len(u) + 1),
        "current": current.T,
        "proposed": proposed.T,
        "alpha": alpha,
        "u": u,
        "accepted": accepted,
    }
    records = np.empty(len(u), [(name, values.dtype, values.shape[1:]) for name, values in fields.items()])
    for name, values in fields.items():
        records[name] = values
    return records


def with_rows(records: Array, rows: Array) -> Array:
    """Return the records with only these rows of each point."""
    narrow = step_records(
        records["current"].T[rows],
        records["proposed"].T[rows],
        records["alpha"],
        records["u"],
        records["accepted"],
    )
    narrow["step"] = records["step"]
    return narrow
