"""One sweep, from its plan to its folder."""

import time
from contextlib import closing
from pathlib import Path

import numpy as np

from sampler_cli.methods.driver import OnProgress
from sampler_cli.report.numbers import plain
from sampler_cli.report.tables import describe_values
from sampler_cli.store import folders, writing
from sampler_cli.store.summary import Summary, ended_by, provenance, verdict
from sampler_cli.sweep import comparison, executors
from sampler_cli.sweep.comparison import Row
from sampler_cli.sweep.plan import Plan


def run_sweep(
    plan: Plan,
    output_dir: Path,
    plots: bool = True,
    workers: int = 1,
    on_progress: OnProgress = lambda share: None,
) -> Summary:
    began = time.perf_counter()
    folder = folders.create(output_dir, f"{plan.name}_sweep")
    rows: list[Row] = []
    summary = verdict("error", folder=folder)
    summary |= {
        "name": plan.name,
        "parameter": plan.parameter,
        "seed": plan.seed,
        "points": rows,
        "best": None,
    }
    tasks = [
        (
            folder / f"{position:03d}_{folders.safe_name(f'{plan.parameter}={plain(point.value)}')}",
            point.experiment,
        )
        for position, point in enumerate(plan.points)
    ]
    try:
        writing.write_config(folder, plan.resolved_config(), plan.inputs)
        with closing(executors.summaries(tasks, plots, workers, on_progress)) as finished:
            for position, own in enumerate(finished):
                if own["status"] == "interrupted":
                    raise KeyboardInterrupt
                point = plan.points[position]
                rows.append(comparison.row_of({plan.parameter: point.value}, point.repeat, own))
        summary |= _verdict(rows, folder) | {"best": comparison.best_of(rows)}
        folders.write_whole(folder / "sweep.csv", comparison.as_csv(rows))
        if plots:
            from sampler_cli.report.html import write_sweep_report

            with np.errstate(all="ignore"):
                write_sweep_report(folder, summary)
    except (Exception, KeyboardInterrupt) as error:
        summary |= ended_by(error, folder)
    summary |= {"timing": {"total": time.perf_counter() - began}, "provenance": provenance(plan.inputs.files)}
    summary = writing.write_summary(folder, summary)
    folders.mark_latest(folder)
    return summary


def _verdict(rows: list[Row], folder: Path) -> Summary:
    if broken := [row for row in rows if row["status"] == "error"]:
        first = f"At {describe_values(broken[0]['values'])}: {broken[0]['message']}"
        return verdict("error", f"{len(broken)} of {len(rows)} points broke. {first}", folder)
    if failed := sum(row["status"] == "failed" for row in rows):
        return verdict("failed", f"{failed} of {len(rows)} points failed a check.", folder)
    return verdict("passed", folder=folder)
