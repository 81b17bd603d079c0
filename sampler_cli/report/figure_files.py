"""Tells the files in `figures/` that we drew from the user's own, which are never removed."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain

from sampler_cli.errors import InvalidInput
from sampler_cli.store.files import CHECKPOINT, FIGURE_LIST, write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import FORMAT, is_finished
from sampler_cli.store.summary_file import read_json

_REDRAWN = f"{CHECKPOINT}/redrawn.json"  # the files in `figures/` that the last redrawing made


def remove_figures(stored: StoredRun) -> None:
    if not (folder := stored.folder / "figures").is_dir():
        return
    ours = set(_first_drawn(stored))
    with suppress(InvalidInput):  # it was never redrawn
        ours.update(read_json(stored.folder / _REDRAWN).get("files", ()))
    for path in folder.iterdir():
        if path.name in ours:
            path.unlink()
    (stored.folder / _REDRAWN).unlink(missing_ok=True)
    with suppress(OSError):  # it holds files of the user's
        folder.rmdir()


@contextmanager
def redrawing_figures(stored: StoredRun) -> Iterator[None]:
    """Remove the figures that were drawn before, and record those that are drawn inside."""
    folder, record = stored.folder / "figures", stored.folder / _REDRAWN
    remove_figures(stored)
    theirs = set(folder.glob("*"))
    try:
        yield
    finally:
        record.parent.mkdir(exist_ok=True)
        drawn = sorted(path.name for path in folder.glob("*") if path not in theirs)
        write_whole(record, json.dumps({"format": FORMAT, "files": drawn}) + "\n")


def _first_drawn(stored: StoredRun) -> Iterator[str]:
    """The files that the folder's own config asks for."""
    from sampler_cli.report import pictures
    from sampler_cli.report.figures import curves, sweeps

    if not (stored.is_sweep or is_finished(stored.summary) or (stored.folder / FIGURE_LIST).exists()):
        return
    settings = stored.figure_settings
    names: Iterable[str] = (
        sweeps.NAMES if stored.is_sweep else chain(*map(pictures.file_names, stored.figures))
    )
    names = chain(names, map(curves.file_name, settings.curves))
    yield from (f"{name}.{settings.format}" for name in names if settings.wants(name))
    if settings.animate:
        yield "steps.gif"
