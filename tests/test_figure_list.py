import json
from pathlib import Path

import pytest
from cases import CASES
from harness import run

import sampler_cli
from sampler_cli.report.figures.catalogue import PAINTERS
from sampler_cli.store.reading import StoredRun


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_listed_figure_has_a_painter_and_can_be_inferred_without_the_list(case):
    brief = {"burn_in": 30, "chains": 3} if "chains" in case.params else {}
    summary = run(case.target, case.method, case.sections, **case.params | {"iterations": 75} | brief)
    folder = Path(summary["folder"])
    listed = StoredRun.open(folder).figures
    assert listed and set(listed) <= set(PAINTERS)
    (folder / "figures.json").unlink()
    assert sorted(StoredRun.open(folder).figures) == sorted(listed)


def test_a_report_draws_what_the_folder_lists_in_the_catalogues_order(sampler):
    folder = sampler_cli.run("poisson_inverse", plots=False).folder
    (folder / "figures.json").write_text(json.dumps({"format": 1, "figures": ["histogram", "inversion"]}))
    assert sampler("report", folder).code == 0
    assert {path.stem for path in (folder / "figures").iterdir()} == {"histogram", "inversion"}
    page = (folder / "report.html").read_text("utf-8")
    assert page.index("The first draws") < page.index("draws of each variable")


def test_an_unknown_figure_is_an_error(sampler):
    folder = sampler_cli.run("poisson_inverse", plots=False).folder
    (folder / "figures.json").write_text(json.dumps({"format": 1, "figures": ["histogramme"]}))
    outcome = sampler("report", folder)
    assert outcome.code == 1 and "histogramme" in outcome.err
