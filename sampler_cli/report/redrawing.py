"""Draws the figures and the report of a stored run or sweep again."""

from pathlib import Path

from sampler_cli.report.html import write_run_report
from sampler_cli.report.sweep_html import write_sweep_report
from sampler_cli.store.files import locked
from sampler_cli.store.reading import StoredRun
from sampler_cli.store.summary import is_finished


def redraw(stored: StoredRun) -> None:
    with locked(stored.folder):
        for point in filter(is_finished, stored.summary.get("points", ())):
            write_run_report(StoredRun.open(Path(point["folder"])))
        (write_sweep_report if stored.is_sweep else write_run_report)(stored)
