"""Draws the figures and the report of a stored run or sweep again, perhaps with other options."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress

import numpy as np

from sampler_cli.config.figures import Figures
from sampler_cli.config.inputs import Inputs
from sampler_cli.config.overrides import key_for, overridden
from sampler_cli.diagnostics.curves import curve_data, curves_of
from sampler_cli.display.selection import typical_draws
from sampler_cli.errors import InvalidInput
from sampler_cli.report import figure_warnings, html
from sampler_cli.report.figure_files import redrawing_figures
from sampler_cli.report.figures.names import check_names
from sampler_cli.report.sweep_html import write_sweep_report
from sampler_cli.store.files import locked
from sampler_cli.store.fits import Fit, config_of
from sampler_cli.store.reading import StoredRun, figures_of


def redraw(stored: StoredRun, settings: Sequence[str] = ()) -> list[str]:
    """Redraw with `settings`, each as `--set` gives it. Returns the warnings about the figures."""
    points = [StoredRun.open(folder) for folder in stored.point_folders]
    chosen = _restyled(stored, settings, [name for each in (stored, *points) for name in _names(each)])
    if not stored.is_sweep:
        _add_what_is_not_stored(stored, chosen)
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
    return figure_warnings.first_of_each_kind(
        [warning for each in (stored, *points) for warning in each.summary["warnings"]]
    )


def _add_what_is_not_stored(run: StoredRun, settings: Figures) -> None:
    """Computes curves that were not asked for at first, and the predictive check that 0.1 left out."""
    curves = {name: x for name, x in settings.curves.items() if run.extras.get(f"curves/{name}/against") != x}
    has_no_check = (
        "predictive" in run.figures and run.summary["observed"] and "predictive/0/name" not in run.extras
    )
    if not curves and not has_no_check:
        return
    fit = Fit(run)
    # Only curves were asked for, so a target that cannot be built again just goes without its check.
    with nullcontext() if curves else suppress(InvalidInput), np.errstate(all="ignore"):
        target, config = fit.targets[1], config_of(fit.source)
        draws = fit.draws_of(list(target.rows))
        config = config.model_copy(update={"figures": settings.model_copy(update={"curves": curves})})
        if has_no_check:
            run.extras.update(
                target.figure_data(draws.flat[:, typical_draws(draws.count, draws.weights, draws.count)])
            )
        for curve in curves_of(config, target, Inputs()):
            run.extras.update(curve_data(curve, target, draws, config.coverage))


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
            check_names(
                figures,
                [*names, *figures.curves, *figures.curves.values(), *(stored.summary.get("observed") or ())],
            )
    return figures


@contextmanager
def _replacing_figures(stored: StoredRun, settings: Figures) -> Iterator[None]:
    with redrawing_figures(stored):
        stored.figure_settings = settings
        stored.summary["warnings"] = figure_warnings.others(stored.summary.get("warnings", ()))
        yield
