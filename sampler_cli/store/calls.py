"""Keeps the values of users' functions in a run's folder. Each file adds those since the one before."""

import json
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path

import numpy as np

from sampler_cli.calls import Calls
from sampler_cli.errors import InvalidInput
from sampler_cli.store.archives import read_arrays, write_arrays
from sampler_cli.store.files import CHECKPOINT


def files_of_calls(folder: Path) -> list[Path]:
    return sorted(folder.glob(f"{CHECKPOINT}/calls.*.npz"))


def stored_calls(folder: Path) -> Calls:
    calls = Calls()
    for path in files_of_calls(folder):
        with suppress(InvalidInput):  # the calls of a damaged file are made again
            arrays = read_arrays(path)
            record = json.loads(str(arrays["record"]))
            calls.count, calls.for_checks = record["count"], record["for_checks"]
            calls.stored_bytes = record["stored_bytes"]
            calls.shapes |= {key: tuple(shape) for key, shape in record["shapes"].items()}
            for key in record["functions"]:
                pairs = zip(
                    arrays[f"{key}/arguments"].tolist(), arrays[f"{key}/values"].tolist(), strict=True
                )
                calls.values.setdefault(key, {}).update(pairs)
    calls.saved = {key: len(values) for key, values in calls.values.items()}
    return calls


class CallStore:
    def __init__(self, folder: Path, calls: Calls) -> None:
        self._folder, self._calls = folder, calls
        self._number = max((int(path.name.split(".")[1]) for path in files_of_calls(folder)), default=0)
        self._saved_at = time.monotonic()

    def save(self, if_older_than: float = 0) -> None:
        if time.monotonic() - self._saved_at < if_older_than:
            return
        calls, arrays = self._calls, {}
        new = {key: len(values) - calls.saved.get(key, 0) for key, values in calls.values.items()}
        functions = [key for key, count in new.items() if count]
        for key in functions:
            pairs = list(islice(reversed(calls.values[key].items()), new[key]))
            for name, column in zip(("arguments", "values"), zip(*pairs, strict=True), strict=True):
                arrays[f"{key}/{name}"] = np.frombuffer(b"".join(column), f"V{len(column[0])}")
        record = {name: getattr(calls, name) for name in ("count", "for_checks", "stored_bytes", "shapes")}
        arrays["record"] = np.array(json.dumps(record | {"functions": functions}))
        self._number += 1
        write_arrays(self._folder / CHECKPOINT / f"calls.{self._number:06d}.npz", arrays)
        calls.saved = {key: len(values) for key, values in calls.values.items()}
        self._saved_at = time.monotonic()
