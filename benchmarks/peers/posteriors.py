"""What the peers of real.py share: reading a model's data, and the moments of their draws."""

import csv
import json
from pathlib import Path

import numpy as np


def read_data(path):
    """A CSV file also gives `rows`, and for each column its `_level`, from 1, and its number of `_levels`.

    A column of text is its level from 0, and `_whole` is a column as integers.
    """
    text = Path(path).read_text("utf-8")
    if path.endswith(".json"):
        return {
            key: np.array(each) if isinstance(each, list) else each for key, each in json.loads(text).items()
        }
    header, *rows = csv.reader(text.splitlines())
    data = {"rows": len(rows)}
    for name, cells in zip(header, np.array(rows).T, strict=True):
        try:
            column = cells.astype(float)
        except ValueError:
            column = np.unique(cells, return_inverse=True)[1].astype(float)
        levels, level = np.unique(column, return_inverse=True)
        data[f"{name}_whole"] = column.astype(int)
        data |= {name: column, f"{name}_level": level + 1, f"{name}_levels": len(levels)}
    return data


def moments(draws):
    """Each element's mean and sd, named as sampler names it. A variable has its draws on the first axis."""
    columns = {}
    for name, values in draws.items():
        is_vector = values.ndim > 1
        columns |= {f"{name}[{n}]": each for n, each in enumerate(values.T)} if is_vector else {name: values}
    return {name: {"mean": each.mean(), "sd": each.std(ddof=1)} for name, each in columns.items()}
