"""Runs a planned sweep in its folder, and compares its points."""

import shutil
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from sampler_cli.errors import InvalidInput, listed
from sampler_cli.report.figure_files import remove_figures
from sampler_cli.report.numbers import describe_values, plain
from sampler_cli.report.progress import ShowProgress, no_progress
from sampler_cli.report.sweep_tables import pooled
from sampler_cli.runs.parallel.recording import earlier_workers, record_workers
from sampler_cli.runs.parallel.workers import Workers
from sampler_cli.runs.sweep import comparison, executors
from sampler_cli.runs.sweep.comparison import Row
from sampler_cli.runs.sweep.plan import Plan, Point
from sampler_cli.store import folders, latest, setup, writing
from sampler_cli.store.archives import damaged_in
from sampler_cli.store.files import CHECKPOINT, locked, write_whole
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.settings import stored_config
from sampler_cli.store.summary import Summary, ended_by, is_finished, provenance, strict, to_json, verdict
from sampler_cli.store.summary_file import read_summary

_SIZE = ("status", "draws", "evaluations")  # by which a row shows that its point has changed


class _Ended(NamedTuple):
    """What a sweep keeps of a point."""

    row: Row
    warnings: list[str]


def _ended(values: dict[str, Any], repeat: int, own: Summary) -> _Ended:
    return _Ended(comparison.row_of(values, repeat, own), own.get("warnings", []))


def run_sweep(
    plan: Plan,
    output_dir: Path,
    require: str | None = None,
    plots: bool = True,
    workers: Workers | None = None,
    on_progress: ShowProgress = no_progress,
    folder_name: str | None = None,
) -> Summary:
    """Run in a new folder under `output_dir`. `require` says which points must pass: `any` or `all`."""
    folder = folders.create(output_dir, folder_name or f"{plan.name}_sweep")
    latest.mark(folder)
    with locked(folder):
        return complete_sweep(folder, plan, require, plots, workers, on_progress)


def complete_sweep(
    folder: Path,
    plan: Plan,
    require: str | None,
    plots: bool,
    workers: Workers | None,
    on_progress: ShowProgress,
) -> Summary:
    """Run the points that have not finished, in a folder that the caller has locked."""
    began = time.perf_counter()
    points = {folder / _name_of(position, point): point for position, point in enumerate(plan.points)}
    earlier = earlier_workers(folder)
    ended: dict[Path, _Ended] = {}
    required = {"strict": require == "all", "require": require}

    def record(path: Path, own: Summary) -> None:
        ended[path] = _ended(points[path].values, points[path].repeat, own)

    summary: Summary = verdict("error", folder=folder) | {
        "name": plan.name,
        "parameters": [axis.name for axis in plan.axes],
        "seed": plan.seed,
        **required,
        "complete": False,
        "points": [],
        "best": None,
        "warnings": [],
    }
    try:
        writing.clear_results(folder)
        if not setup.exists(folder):
            setup.write(folder, plan.resolved_config(), plan.inputs, {"repeats": plan.repeats} | required)
        for path in points:
            with suppress(InvalidInput):
                if not is_finished(stored := read_summary(path)):
                    continue
                if damaged_in(path):  # it starts afresh, since an extension may have gone further
                    shutil.rmtree(path / CHECKPOINT, ignore_errors=True)
                else:
                    record(path, stored)
        missing = {path: _as_extended(point, path) for path, point in points.items() if path not in ended}
        try:
            for path, own in executors.run_points(missing, plots, workers, on_progress):
                record(path, own)
        finally:
            summary["points"] = [ended[path].row for path in points if path in ended]
        _conclude(folder, summary, [ended[path] for path in points], plots, workers)
        summary["complete"] = True
    except (Exception, KeyboardInterrupt) as error:
        summary |= ended_by(error, folder)
    summary |= {"timing": {"total": time.perf_counter() - began}, "provenance": provenance(plan.inputs.files)}
    record_workers(summary, earlier, workers)
    return writing.write_summary(folder, summary)


def refresh(folder: Path, summary: Summary, plots: bool) -> Summary | None:
    """Bring a complete sweep, which the caller has locked, up to date. None if no point has changed."""
    ended = [_Ended(row, []) for row in summary["points"]]
    for position, row in enumerate(summary["points"]):
        with suppress(InvalidInput):  # a point that was deleted keeps its row
            ended[position] = _ended(row["values"], row["repeat"], read_summary(Path(row["folder"])))
    if all(
        new.row[key] == old[key] for new, old in zip(ended, summary["points"], strict=True) for key in _SIZE
    ):
        return None
    # The report stays until it is replaced, so that after an interruption it is still known to be wanted.
    plots = plots and (folder / "report.html").exists()
    if not plots:
        (folder / "report.html").unlink(missing_ok=True)
    remove_figures(StoredRun(folder, summary))
    writing.remove_exports(folder)
    _conclude(folder, summary, ended, plots, None)
    record_workers(summary, earlier_workers(folder), None)
    write_whole(folder / "summary.json", to_json(summary))
    return summary


def _conclude(
    folder: Path, summary: Summary, ended: list[_Ended], plots: bool, workers: Workers | None
) -> None:
    """Add the points and the verdict to the summary, and write the table and the report."""
    summary["points"] = [each.row for each in ended]
    summary["warnings"] = _once_each(ended)
    backends = {row.get("backend") or "numpy" for row in summary["points"] if is_finished(row)}
    summary["backend"] = "mixed" if len(backends) > 1 else next(iter(backends), None)
    summary |= _conclusion(summary["points"], folder)
    writing.write_tables(folder, {"sweep.csv": comparison.as_csv(summary["points"])})
    if plots:
        executors.write_report(StoredRun(folder, summary), workers)


def _as_extended(point: Point, folder: Path) -> Point:
    """The point at its folder's size, which is larger than planned if it was extended on its back end."""
    size = setup.sizes_in(folder).get("iterations")
    if size is None or size == str(point.experiment().resolved_config()["params"].get("iterations")):
        return point
    source = point.source.with_value(("params", "iterations"), size)
    backend = stored_config(folder).get("backend", "numpy")
    return point._replace(source=source.with_value(("backend",), backend), prepared=None)


def _name_of(position: int, point: Point) -> str:
    values = "_".join(f"{name}={plain(value)}" for name, value in point.values.items())
    return f"{position:03d}_{folders.safe_name(values)}"


def _once_each(warned: list[_Ended]) -> list[str]:
    """The points' warnings. One that only some points gave says which."""
    places: dict[str, list[str]] = {}
    for row, warnings in warned:
        for warning in dict.fromkeys(warnings):
            places.setdefault(warning, []).append(f"({describe_values(row['values'])})")
    return [
        warning if len(where) == len(warned) else f"{warning} This is at {listed(dict.fromkeys(where))}."
        for warning, where in places.items()
    ]


def _conclusion(rows: list[Row], folder: Path) -> Summary:
    found = {"best": comparison.best_of(rows)}
    if any(row["repeat"] for row in rows):
        found["pooled"] = strict(pooled(rows))
    if broken := [row for row in rows if not is_finished(row)]:
        first = f"At {describe_values(broken[0]['values'])}: {broken[0]['message']}"
        message = f"{len(broken)} of {len(rows)} points ended in an error. {first}"
        return found | verdict("error", message, folder)
    if failed := sum(row["status"] == "failed" for row in rows):
        return found | verdict("failed", f"{failed} of {len(rows)} points failed a check.", folder)
    return found | verdict("passed", folder=folder)
