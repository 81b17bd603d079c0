"""Saves a run as it goes, and reads it back.

Each attempt has one file of state, which is replaced whole and lists the files that hold its draws. Those are
only ever added, and first. A finished run points to `samples.npz` instead, and to `extras.npz` for its
kernel's statistics, so that nothing is stored twice.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sampler_cli.arrays import Array
from sampler_cli.errors import InvalidInput
from sampler_cli.mcmc.state import under
from sampler_cli.methods.base import STATISTICS, Block
from sampler_cli.methods.driver import Checkpoint, joined, lengths_of
from sampler_cli.result import Result
from sampler_cli.store.archives import read_arrays, write_arrays
from sampler_cli.store.calls import files_of_calls
from sampler_cli.store.files import CHECKPOINT

INTERVAL = 4.0  # seconds; with a block's own time, well under ten
_STATE = ".state.npz"
_SHARDS_KEY = "teams"  # the number of chain shards, as folders store it


class Stage(NamedTuple):
    """The size at which a run is next assessed, and how that size was chosen."""

    size: int
    growth: float = 1.0  # over the stage before
    ess: float = 0.0  # at the end of the stage before
    is_planned: bool = False  # whether the stage before forecast that this size would be precise enough


_STAGE_KEYS = ("size", "growth", "ess", "is_foretold")  # the fields of a `Stage`, as folders store them


class Progress(NamedTuple):
    checkpoint: Checkpoint
    stage: Stage
    reached: int  # in the units of the `iterations` parameter
    seconds: float


@dataclass
class _OnDisk:
    in_samples: dict[str, dict[str, Any]] = field(default_factory=dict)  # the first draws, by name
    segments: list[int] = field(default_factory=list)
    lengths: dict[str, int] = field(default_factory=dict)


class Checkpoints:
    """The latest progress of each attempt in a folder. Without a folder it keeps nothing."""

    def __init__(self, folder: Path | None = None) -> None:
        self.folder = folder
        self.latest: dict[str, Progress] = {}
        self.warnings: list[str] = []
        self._on_disk: dict[str, _OnDisk] = {}
        self._unsaved: set[str] = set()
        self._stored: tuple[str, Result, Sequence[str]]
        self._saved_at = time.monotonic()
        for path in sorted(folder.glob(f"{CHECKPOINT}/*{_STATE}")) if folder else ():
            try:
                self._read(path.name.removesuffix(_STATE))
            except (InvalidInput, KeyError, ValueError):
                self.warnings.append(f"The checkpoint {path} is damaged, so its draws are made again.")

    @property
    def has_saved(self) -> bool:
        return bool(self._on_disk)

    def keep(self, attempt: str, progress: Progress) -> None:
        """Note an attempt's progress, and save it if the last save is old enough."""
        if self.folder is not None:
            self.latest[attempt] = progress
            self._unsaved.add(attempt)
            self.save(if_older_than=INTERVAL)

    def save(self, if_older_than: float = 0) -> None:
        if (began := time.monotonic()) - self._saved_at < if_older_than:
            return
        for attempt in sorted(self._unsaved):
            disk = self._on_disk.get(attempt, _OnDisk())
            parts = self.latest[attempt].checkpoint.parts
            new = {
                name: _beyond(parts, name, disk.lengths.get(name, 0)) for name in (parts[0] if parts else ())
            }
            self._write(attempt, disk.in_samples, disk.segments, new, durable=True)
        self._saved_at = began

    def note_stored(self, attempt: str, result: Result, variables: Sequence[str]) -> None:
        """Note the result that was written to a `samples.npz` and an `extras.npz`."""
        self._stored = attempt, result, variables

    def settle(self) -> None:
        """Keep only what extending the run would take, now that the folder's `samples.npz` is that one."""
        assert self.folder is not None
        attempt, result, variables = self._stored
        if attempt in self.latest:
            parts = self.latest[attempt].checkpoint.parts
            data = {} if not parts else parts[0] if len(parts) == 1 else joined(parts)
            in_samples = _pointers(data, result, variables)
            rest = {name: values for name, values in data.items() if name not in in_samples}
            self._write(attempt, in_samples, [], rest, durable=self.has_saved)
        self._unsaved.clear()
        needed = {
            self._path(attempt),
            *(self._path(attempt, n) for n in self._on_disk.get(attempt, _OnDisk()).segments),
        }
        for path in set(self.folder.glob(f"{CHECKPOINT}/*.npz")) - needed - set(files_of_calls(self.folder)):
            path.unlink()

    def _path(self, attempt: str, segment: int | None = None) -> Path:
        assert self.folder is not None
        return self.folder / CHECKPOINT / (attempt + (_STATE if segment is None else f".{segment:05d}.npz"))

    def _write(
        self,
        attempt: str,
        in_samples: dict[str, dict[str, Any]],
        segments: list[int],
        new: Block,
        durable: bool,
    ) -> None:
        at, stage, reached, seconds = self.latest[attempt]
        if new:
            number = max(segments, default=0) + 1
            while self._path(attempt, number).exists():  # the state on the disk may still point to it
                number += 1
            write_arrays(self._path(attempt, number), new, durable)
            segments = [*segments, number]
        record = {
            "counts": {
                _SHARDS_KEY: len(at.states),
                "windows": at.windows,
                "blocks": at.blocks,
                "done": at.done,
            },
            "look": dict(zip(_STAGE_KEYS, stage, strict=True)),
            "reached": reached,
            "seconds": seconds,
            "in_samples": in_samples,
            "segments": segments,
        }
        # Shards share their tuning, which is stored once.
        arrays = {"record": np.array(json.dumps(record))} | at.burn_in
        for shard, state in enumerate(at.states):
            arrays |= {
                f"{shard}/{key}": values
                for key, values in state.items()
                if not shard or not np.array_equal(values, at.states[0][key])
            }
        write_arrays(self._path(attempt), arrays, durable, order="K")
        self._on_disk[attempt] = _OnDisk(in_samples, segments, lengths_of(at.parts))
        self._unsaved.discard(attempt)

    def _read(self, attempt: str) -> None:
        assert self.folder is not None
        arrays = read_arrays(self._path(attempt))
        record = json.loads(str(arrays["record"]))
        pieces = [read_arrays(self._path(attempt, number)) for number in record["segments"]]
        if in_samples := record["in_samples"]:
            samples = read_arrays(self.folder / "samples.npz")
            if any(name.startswith(STATISTICS) for name in in_samples):
                samples |= read_arrays(self.folder / "extras.npz")
            pieces.insert(0, {name: _from_samples(samples, entry) for name, entry in in_samples.items()})
        data = {
            name: joined([{name: piece[name]} for piece in pieces if name in piece])[name]
            for name in {name: None for piece in pieces for name in piece}
        }
        counts = record["counts"]
        first = under(arrays, 0)
        states = tuple(first | under(arrays, shard) for shard in range(counts.pop(_SHARDS_KEY)))
        burn_in = {key: values for key, values in arrays.items() if key.startswith("burn_in/")}
        at = Checkpoint(states, burn_in, parts=(data,) if counts["blocks"] else (), **counts)
        stage = Stage(*(record["look"][key] for key in _STAGE_KEYS))
        self.latest[attempt] = Progress(at, stage, record["reached"], record["seconds"])
        self._on_disk[attempt] = _OnDisk(in_samples, record["segments"], lengths_of(at.parts))


def _pointers(data: Block, result: Result, variables: Sequence[str]) -> dict[str, dict[str, Any]]:
    """For each array of `data` that the result's own files hold, what `_from_samples` needs to read it."""
    holders = {
        "points": (result.draws.points, variables),
        "log_weights": (result.draws.log_weights, ["log_weight"]),
        **{name: (result.extras[name], [name]) for name in data if name.startswith(STATISTICS)},
    }
    return {
        name: {
            "arrays": arrays,
            "shape": data[name].shape,
            "type": data[name].dtype.str,
            "last": _fingerprint(data[name]),
        }
        for name, (whole, arrays) in holders.items()
        if name in data and whole is not None and _begins(whole, data[name])
    }


def _beyond(parts: Sequence[Block], name: str, skipped: int) -> Array:
    """An array's draws over all the parts, without the first `skipped`."""
    tails = []
    for part in parts:
        tails.append({name: part[name][..., max(skipped, 0) :]})
        skipped -= part[name].shape[-1]
    return joined(tails)[name]


def _begins(whole: Array, part: Array) -> bool:
    """Whether `part` is a view of the first draws of `whole`."""
    return (
        part.size > 0
        and np.may_share_memory(whole, part)
        and whole.size * part.shape[-1] == part.size * whole.shape[-1]
        and whole.strides[-1] == part.strides[-1]
    )


def _fingerprint(values: Array) -> str:
    """A fingerprint of the draws: a few numbers of the last one. Adding 0 turns -0.0 into 0.0."""
    return (values[..., -1].ravel()[:8] + 0).tobytes().hex()


def _from_samples(samples: dict[str, Array], entry: dict[str, Any]) -> Array:
    length = entry["shape"][-1]
    rows = [samples[name][:, :length].reshape(len(samples[name]), length, -1) for name in entry["arrays"]]
    values = (
        np.moveaxis(np.concatenate(rows, axis=2), 2, 0)
        .astype(entry["type"], copy=False)
        .reshape(entry["shape"])
    )
    if _fingerprint(values) != entry["last"]:
        raise ValueError("These are other draws.")
    return values
