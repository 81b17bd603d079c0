"""Encodes figures, and saves them in a folder's `figures/`."""

import base64
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sampler_cli.config.figures import Figures
from sampler_cli.errors import RunError, listed
from sampler_cli.report.figures import curves, style, target
from sampler_cli.report.figures.catalogue import PAINTERS
from sampler_cli.report.figures.rendering import rendered
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.estimates import coverage_of
from sampler_cli.store.files import write_whole
from sampler_cli.store.reading import StoredRun

# A painter's file has its name, except for these.
_FILE_NAMES = {"prediction_errors": ("residuals", "confusion")}


class Picture(NamedTuple):
    caption: str
    png: bytes  # for the report
    gif: bytes | None
    files: dict[str, bytes]  # by their names in `figures/`
    lacking: str  # the characters that no font has


class Embedded(NamedTuple):
    """A saved picture as the page holds it, with its images in base 64."""

    caption: str
    png: str
    gif: str  # empty if there is none
    lacking: str


# The last target that was drawn, since the points of a sweep mostly share one.
_last_density: dict[tuple[object, ...], Picture | None] = {}


@contextmanager
def drawing_for(stored: StoredRun) -> Iterator[None]:
    """Put a folder's figure options in force."""
    with style.applied(stored.figure_settings), np.errstate(all="ignore"):
        yield


def file_names(painter: str) -> tuple[str, ...]:
    return _FILE_NAMES.get(painter, (painter,))


def of_run(run: StoredRun) -> Iterator[Picture]:
    if unknown := [name for name in run.figures if name not in PAINTERS]:
        raise RunError(
            f"{run.folder} lists figures that this release cannot draw: {listed(unknown)}. Upgrade sampler."
        )
    settings = run.figure_settings
    if asked := [name for name in settings.curves if settings.wants(curves.file_name(name))]:
        for drawing in curves.curves(run.extras, asked, coverage_of(run.summary)):
            yield encoded(drawing, settings)
    for name in PAINTERS:
        is_wanted = name in run.figures and any(map(settings.wants, file_names(name)))
        if is_wanted and (picture := _density(run) if name == "density" else _painted(run, name)):
            yield picture


def _painted(run: StoredRun, name: str) -> Picture | None:
    drawing = PAINTERS[name](run)
    return drawing and encoded(drawing, run.figure_settings)


def _density(run: StoredRun) -> Picture | None:
    key = (run.figure_settings.model_dump_json(), *target.density_inputs(run))
    if key not in _last_density:
        _last_density.clear()
        _last_density[key] = _painted(run, "density")
    return _last_density[key]


def encoded(drawing: Drawing, settings: Figures) -> Picture:
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph", UserWarning)
        images = {
            kind: rendered(drawing.figure, kind, settings.resolution) for kind in {"png", settings.format}
        }
    glyphs = (re.match(r"Glyph (\d+) ", str(warning.message)) for warning in caught)
    lacking = "".join({chr(int(glyph[1])) for glyph in glyphs if glyph})
    files = {f"{drawing.name}.{settings.format}": images[settings.format]}
    if drawing.animation:
        files[f"{drawing.name}.gif"] = drawing.animation
    return Picture(drawing.caption, images["png"], drawing.animation, files, lacking)


def in_base_64(image: bytes) -> str:
    return base64.b64encode(image).decode()


def saved(folder: Path, picture: Picture) -> Embedded:
    (folder / "figures").mkdir(exist_ok=True)
    for name, content in picture.files.items():
        write_whole(folder / "figures" / name, content)
    return Embedded(picture.caption, in_base_64(picture.png), in_base_64(picture.gif or b""), picture.lacking)


def saved_figures(folder: Path, drawings: Iterable[Drawing], settings: Figures) -> list[Embedded]:
    """Save those of the drawings that `settings` asks for."""
    return [saved(folder, encoded(each, settings)) for each in drawings if settings.wants(each.name)]
