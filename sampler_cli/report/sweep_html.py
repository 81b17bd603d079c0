"""Writes a sweep's figures and its `report.html`. The figures are jobs that can run in other processes."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple

from sampler_cli.report import lessons
from sampler_cli.report.figures import sweep_draws, sweep_traces, sweeps
from sampler_cli.report.figures.sweep_frames import Frames
from sampler_cli.report.figures.sweep_points import PointView, Selection
from sampler_cli.report.html import write_page
from sampler_cli.report.pictures import Embedded, drawing_for, in_base_64, saved_figures
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import Summary, is_finished

_MOST_FRAMES = 64  # since each is an image inside the report


class Drawn(NamedTuple):
    """What a job gives to the page."""

    figures: list[Embedded]
    frames: list[dict[str, Any]]


Job = Callable[[StoredRun], Drawn]


def _finished(sweep: StoredRun) -> list[dict[str, Any]]:
    return list(filter(is_finished, sweep.summary["points"]))


def _slider(sweep: StoredRun) -> Selection:
    return Selection(sweep.summary["parameters"], _finished(sweep), _MOST_FRAMES)


def _draws(sweep: StoredRun) -> Drawn:
    """The panels and the slider's frames, in one pass since both need each point's draws."""
    if not sweep.figure_settings.wants("draws") or not _finished(sweep):
        return Drawn([], [])
    panels = sweep_draws.Panels(sweep.summary)
    slider = _slider(sweep)
    painter = Frames()
    frames = []
    for point in _finished(sweep):
        view = PointView(point)
        panels.add(view)
        if point in slider.points:
            frames.append(
                {
                    "place": slider.place(point),
                    "point": point,
                    "caption": lessons.caption(point, view.run.summary, sweep.summary),
                    "png": in_base_64(painter.rendered(view)),
                }
            )
    return Drawn(saved_figures(sweep.folder, [panels.drawing()], sweep.figure_settings), frames)


def _traces(sweep: StoredRun) -> Drawn:
    drawings = sweep_traces.traces(sweep.summary) if sweep.figure_settings.wants("traces") else ()
    return Drawn(saved_figures(sweep.folder, drawings, sweep.figure_settings), [])


def _numbers(sweep: StoredRun) -> Drawn:
    drawings = sweeps.drawings(sweep.summary, _finished(sweep))
    return Drawn(saved_figures(sweep.folder, drawings, sweep.figure_settings), [])


# The longest comes first. The page shows their figures in this order.
JOBS: tuple[Job, ...] = (_draws, _traces, _numbers)


def draw(job: Job, folder: Path, summary: Summary) -> Drawn:
    """Run one of `JOBS` with the folder's own options. The arguments and the result can be pickled."""
    sweep = StoredRun(folder, summary)
    with drawing_for(sweep):
        return job(sweep)


def write_sweep_page(sweep: StoredRun, drawn: Iterable[Drawn]) -> None:
    figures, frames = ([item for part in parts for item in part] for parts in zip(*drawn, strict=True))
    points = sweep.summary["points"]
    folders = [Path(point["folder"]) for point in points]
    write_page(
        sweep,
        "sweep.html",
        figures=figures,
        shown=lessons.with_symbols(sweep.summary),
        frames=frames,
        sliders={lessons.symbol(name): marks for name, marks in _slider(sweep).marks.items()},
        failed=dict.fromkeys(name for point in points for name in point["failed_checks"]),
        links=[folder.name if (folder / "report.html").exists() else None for folder in folders],
    )


def write_sweep_report(sweep: StoredRun) -> None:
    with drawing_for(sweep):
        drawn = [job(sweep) for job in JOBS]
    write_sweep_page(sweep, drawn)
