import csv
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, stored, write

from sampler_cli.errors import InvalidInput
from sampler_cli.sweep.values import read_values

QUICK = ("--json", "--no-plots")
BUMPS = config_of("two_bumps", "rejection", proposal="normal(1.4, 1.2)", iterations=20_000)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1,1, 1e1", [0.1, 1, 10]),
        ("linspace(1,10,4)", [1, 4, 7, 10]),
        ("geomspace(0.1, 100, 4),auto", [0.1, 1, 10, 100, "auto"]),
        ("normal(0, 1),cauchy(0,2)", ["normal(0, 1)", "cauchy(0,2)"]),
        ("[1, 2],[3, 4]", [[1, 2], [3, 4]]),
    ],
)
def test_lists_of_values(text, values):
    assert read_values(text) == values


@pytest.mark.parametrize("text", ["", "linspace(1,2)", "geomspace(0,1,3)", "linspace(0,1,1e9)"])
def test_bad_lists(text):
    with pytest.raises(InvalidInput):
        read_values(text)


def test_a_failed_point_is_a_finding_unless_strict(sampler):
    arguments = ("sweep", write(BUMPS), "--param", "M", "--values", "1,2.5,10", *QUICK)
    lenient, strict = sampler(*arguments), sampler(*arguments, "--strict")
    summary = strict.json
    assert (lenient.code, strict.code, summary["status"], summary["best"]) == (0, 3, "failed", {"M": 2.5})
    assert [point["status"] for point in summary["points"]] == ["failed", "passed", "passed"]
    with Path(summary["folder"], "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["acceptance_rate"]) for row in rows] == [
        point["acceptance_rate"] for point in summary["points"]
    ]


@pytest.mark.parametrize(("name", "example"), [("sigma_q", "mixture_metropolis"), ("M", "mixture_rejection")])
def test_an_empty_folder_uses_the_bundled_example(sampler, name, example):
    code, out, err = sampler("sweep", "--param", name, "--set", "iterations=1000", "--no-plots")
    assert code == 0
    assert example in err
    assert f"sweep over {name}" in out


def test_the_local_config_and_the_default_range_are_used(sampler):
    write(BUMPS)
    outcome = sampler("sweep", "--param", "m", *QUICK)
    assert "./config.yaml" in outcome.err
    assert [point["values"] for point in outcome.json["points"]][:2] == [{"M": 0.1}, {"M": 1}]


def test_points_are_the_same_alone_again_and_on_workers(sampler):
    arguments = ("sweep", write(BUMPS), "--param", "M", "--values", "3,4", "--repeats", "2", *QUICK)
    plain, spread = sampler(*arguments).json, sampler(*arguments, "--workers", "2").json
    again = sampler("sweep", Path(plain["folder"], "config.yaml"), "--repeats", "2", *QUICK).json
    alone = sampler("run", Path(plain["points"][3]["folder"], "config.yaml"), *QUICK).json
    for other in (spread["points"][3], again["points"][3], alone):
        np.testing.assert_array_equal(stored(other)["x"], stored(plain["points"][3])["x"])
    assert len({point["ess"] for point in plain["points"]}) == 4


def test_a_point_that_breaks_leaves_the_others(sampler):
    target = {
        "variables": ["a", "b", "c"],
        "log_density": "-(a^2 + b^2 + c^2)/2 + where(abs(a - hole) < 1e-3, log(-1), 0)",
    }
    config = config_of(
        target, "metropolis_hastings", {"constants": {"hole": 0}}, sigma_q=1, iterations=2000, start=[0, 0, 0]
    )
    outcome = sampler("sweep", write(config), "--param", "hole", "--values", "2,50", "--json")
    assert (outcome.code, [point["status"] for point in outcome.json["points"]]) == (1, ["error", "passed"])
    assert "NaN" in outcome.json["points"][0]["message"]
    assert {path.stem for path in Path(outcome.json["folder"], "figures").iterdir()} == {
        "sweep",
        "draws",
        "traces",
        "estimates",
    }


def test_text_values_stay_text(sampler):
    outcome = sampler("sweep", write(BUMPS), "--param", "name", "--values", "=1+1,<b>../$x", "--json")
    folder = Path(outcome.json["folder"])
    assert "\n'=1+1," in (folder / "sweep.csv").read_text()
    assert "<b>" not in (folder / "report.html").read_text("utf-8")
    assert {Path(point["folder"]).parent for point in outcome.json["points"]} == {folder}
