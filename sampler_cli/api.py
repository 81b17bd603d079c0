"""What notebooks and programs use: `sampler_cli.run` and `sampler_cli.load`."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sampler_cli import process
from sampler_cli.arrays import Array
from sampler_cli.config import loading, overrides
from sampler_cli.errors import RunError
from sampler_cli.runs import running
from sampler_cli.runs.preparing import prepare
from sampler_cli.store import latest
from sampler_cli.store.reading import StoredRun


class Run:
    """A finished run or sweep, as its folder holds it."""

    def __init__(self, stored: StoredRun) -> None:
        self._stored = stored

    @property
    def folder(self) -> Path:
        return self._stored.folder

    @property
    def summary(self) -> dict[str, Any]:
        """The content of `summary.json`."""
        return self._stored.summary

    @property
    def passed(self) -> bool:
        return bool(self.summary["passed"])

    @property
    def estimates(self) -> dict[str, dict[str, Any]]:
        estimates: dict[str, dict[str, Any]] = self._stored.require_run().summary["estimates"]
        return estimates

    @property
    def samples(self) -> dict[str, Array]:
        """The arrays of `samples.npz`, each shaped (chains, draws, ...)."""
        return self._stored.require_run().samples

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {self.summary['status']}>"


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    settings: Mapping[str, Any] | None = None,
    seed: int | None = None,
    output_dir: str | os.PathLike[str] = "outputs",
    plots: bool = True,
    allow_code: bool = False,
) -> Run:
    """Do what `sampler run` does, on a YAML file, a bundled example or a mapping.

    `settings` are overrides, as with `--set`. A failed check gives a warning, and `passed` is then false.
    Raises `InvalidInput` for a bad config, and `RunError` if the run breaks.
    """
    if isinstance(config, Mapping):
        given = loading.from_data(config, allow_code)
    else:
        given = loading.read(os.fspath(config), allow_code)
    changes = {**(settings or {}), **({} if seed is None else {"params.seed": seed})}
    given = overrides.with_changes(
        given, [(name, loading.as_written(value), f"{name}={value}") for name, value in changes.items()]
    )
    with process.one_thread():
        summary = running.run(prepare(given), Path(output_dir), plots)
    if summary["status"] == "interrupted":
        raise KeyboardInterrupt(summary["message"])
    if summary["status"] == "error":
        raise RunError(summary["message"])
    failed = [
        f"Failed {check['name']}: {check['message']}" for check in summary["checks"] if not check["passed"]
    ]
    for message in (*summary["warnings"], *latest.warnings(Path(output_dir)), *failed):
        warnings.warn(message, stacklevel=2)
    return Run(StoredRun(Path(summary["folder"]).absolute(), summary))


def load(folder: str | os.PathLike[str]) -> Run:
    """Open the folder of a run or a sweep. Raises `InvalidInput` if it is none, or is unfinished."""
    stored = StoredRun.find(Path(folder))
    if not stored.summary["passed"]:
        warnings.warn(f"{stored.folder}: {stored.summary['message']}", stacklevel=2)
    return Run(StoredRun(stored.folder.absolute(), stored.summary))
