"""A run's figures as the bytes of their files."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from sampler_cli.config.figures import Figures
from sampler_cli.errors import RunError, listed
from sampler_cli.report.figures import curves, target
from sampler_cli.report.figures.catalogue import PAINTERS
from sampler_cli.report.figures.rendering import rendered
from sampler_cli.report.figures.style import Drawing
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import coverage_of

# A painter's file has its name, except for these.
_FILE_NAMES = {"prediction_errors": ("residuals", "confusion")}


class Picture(NamedTuple):
    caption: str
    png: bytes  # for the report
    gif: bytes | None
    files: dict[str, bytes]  # by their names in `figures/`
    lacking: str  # the characters that no font has


# The last target that was drawn, since the points of a sweep mostly share one.
_last_density: dict[tuple[object, ...], Picture | None] = {}


def file_names(painter: str) -> tuple[str, ...]:
    return _FILE_NAMES.get(painter, (painter,))


def of_run(run: StoredRun) -> Iterator[Picture]:
    if unknown := [name for name in run.figures if name not in PAINTERS]:
        raise RunError(
            f"{run.folder} lists figures that this release cannot draw: {listed(unknown)}. Upgrade sampler."
        )
    wants = run.figure_settings.wants
    names = (name for name in PAINTERS if name in run.figures and any(map(wants, file_names(name))))
    settings = run.figure_settings
    asked = [name for name in settings.curves if wants(curves.file_name(name))]
    yield from (
        encoded(each, settings)
        for each in curves.curves(run.extras if asked else {}, asked, coverage_of(run.summary))
    )
    yield from filter(None, (_density(run) if name == "density" else _painted(run, name) for name in names))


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
