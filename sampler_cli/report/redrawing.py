"""Draws the figures and the report of a stored run or sweep again, perhaps with other options."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sampler_cli.config.figures import Figures
from sampler_cli.config.overrides import key_for, overridden
from sampler_cli.errors import InvalidInput
from sampler_cli.report import html
from sampler_cli.report.figure_files import redrawing_figures
from sampler_cli.report.figures.names import check_names
from sampler_cli.report.sweep_html import write_sweep_report
from sampler_cli.store.files import locked
from sampler_cli.store.reading import StoredRun, figures_of


def redraw(stored: StoredRun, settings: Sequence[str] = ()) -> list[str]:
    """Redraw with `settings`, each as `--set` gives it. Returns the warnings about the figures."""
    points = [StoredRun.open(folder) for folder in stored.point_folders]
    chosen = _restyled(stored, settings, [name for each in (stored, *points) for name in _names(each)])
    with locked(stored.folder):
        for opened in points:
            point = StoredRun(opened.folder, opened.summary)  # one that lets go of its draws afterwards
            with _replacing_figures(point, _restyled(point, settings)):
                if chosen.points:
                    html.write_run_report(point)
                else:
                    (point.folder / "report.html").unlink(missing_ok=True)
        with _replacing_figures(stored, chosen):
            (write_sweep_report if stored.is_sweep else html.write_run_report)(stored)
    return html.figure_warnings(
        [warning for each in (stored, *points) for warning in each.summary["warnings"]]
    )


def _names(stored: StoredRun) -> Iterator[str]:
    """What may be given a label or limits."""
    summary = stored.summary
    for key in ("estimates", "params", "results", "parameters"):
        yield from summary.get(key, ())
    for variable in summary.get("variables", {}).values():
        yield from variable["elements"]
    for key in ("constants", "quantities", "sweep"):
        yield from stored.source.get(key) or ()


def _restyled(stored: StoredRun, settings: Sequence[str], names: list[str] | None = None) -> Figures:
    """The folder's options with `settings` applied, and checked against `names` if those are given."""
    source = stored.source
    for setting in settings:
        if key_for(source, setting.partition("=")[0].strip())[0] != "figures":
            raise InvalidInput(
                f"--set {setting}: `report` makes no new draws, so it takes only the options under `figures`,"
                " as in --set figures.style=slide. To change anything else, run the config again."
            )
    # A stored config spells out its style's default, which should not outlive the style.
    own = stored.figure_settings
    if own.resolution == Figures(style=own.style).resolution:
        source = source.with_value(("figures", "dpi"), None)
    source = overridden(source, settings)
    figures = figures_of(source)
    if names is not None:
        with source.locating():
            check_names(figures, names)
    return figures


@contextmanager
def _replacing_figures(stored: StoredRun, settings: Figures) -> Iterator[None]:
    with redrawing_figures(stored):
        stored.figure_settings = settings
        stored.summary["warnings"] = html.without_figure_warnings(stored.summary.get("warnings", ()))
        yield
