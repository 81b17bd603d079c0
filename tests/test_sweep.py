import csv
import json
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, stored, write

from sampler_cli.errors import InvalidInput
from sampler_cli.report.figures import sweeps
from sampler_cli.runs.sweep.values import read_values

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


CONTEST = config_of(
    "normal(0, 1)",
    "metropolis_hastings",
    {
        "sweep": {
            "cases": [
                {"name": "short", "params": {"sigma_q": 0.02}},
                {"name": "usual"},
                {"method": "inverse_transform", "params": {"iterations": 500}},
            ]
        }
    },
    sigma_q=2.4,
    iterations=1000,
)


def params_of(point):
    return json.loads(Path(point["folder"], "summary.json").read_text())["params"]


@pytest.mark.parametrize(
    "arguments",
    [
        ["--param", "M", "--values", "3,4", "--param", "iterations"],
        ["--param", "iterations", "--param=M", "--values=3,4"],
        [],
    ],
)
def test_a_grid_pairs_each_list_with_the_name_before_it(sampler, arguments):
    config = write(BUMPS | {"sweep": {"M": [3, 4] if not arguments else [9], "iterations": [2000, 3000]}})
    points = sampler("sweep", config, *arguments, *QUICK).json["points"]
    settings = [(params_of(point)["M"], params_of(point)["iterations"]) for point in points]
    assert settings == [(point["values"]["M"], point["values"]["iterations"]) for point in points]
    assert sorted(settings) == [(3, 2000), (3, 3000), (4, 2000), (4, 3000)]


def test_cases_inherit_what_their_method_takes(sampler):
    summary = sampler("sweep", write(CONTEST), *QUICK).json
    assert [params_of(point).get("sigma_q") for point in summary["points"]] == [0.02, 2.4, None]
    assert [point["draws"] for point in summary["points"]] == [32_000, 32_000, 500]
    assert summary["best"] == {"case": "inverse_transform"}
    assert all(point["ess_per_second"] == point["ess"] / point["seconds"] for point in summary["points"])


def test_the_command_line_wins_over_a_case_and_is_stored(sampler):
    first = sampler("sweep", write(CONTEST), "--set", "iterations=700", *QUICK).json
    again = sampler("sweep", "outputs/latest/config.yaml", *QUICK).json
    assert [params_of(point)["iterations"] for point in first["points"]] == [700] * 3
    assert [point["ess"] for point in first["points"]] == [point["ess"] for point in again["points"]]


def test_the_method_and_the_target_can_be_swept(sampler):
    names = ("--param", "method", "--values", "metropolis,inverse_transform", "--param", "target")
    points = sampler("sweep", write(CONTEST), *names, "--values", "normal(0, 1),normal(5, 1)", *QUICK).json[
        "points"
    ]
    assert [(point["kind"], round(stored(point)["x"].mean())) for point in points] == [
        ("chains", 0),
        ("chains", 5),
        ("independent", 0),
        ("independent", 5),
    ]


@pytest.mark.parametrize(
    ("cases", "words"),
    [
        ([{"name": "a"}, {"name": "b", "params": {"sigma_q": -1}}], "case 'b', params.sigma_q"),
        ([{"method": "slice", "params": {"sigma_q": 1}}], "Unknown key 'sigma_q'"),
        ([{"name": "a"}, {"name": "a"}], "a name of its own"),
        ([{"iterations": 5}], "belongs under `params`"),
        ([1, 2], "list of cases"),
    ],
)
def test_every_case_is_validated_before_any_starts(sampler, cases, words):
    for command in ("sweep", "validate"):
        outcome = sampler(command, write(CONTEST | {"sweep": {"cases": cases}}))
        assert (outcome.code, words in outcome.err, Path("outputs").exists()) == (2, True, False)


def test_repeats_are_pooled_and_differ_even_when_the_seed_is_swept(sampler):
    summary = sampler(
        "sweep", write(BUMPS), "--param", "seed", "--values", "7,8", "--repeats", 3, *QUICK
    ).json
    rates = np.array([point["acceptance_rate"] for point in summary["points"]]).reshape(2, 3)
    assert (params_of(summary["points"][0])["seed"], len(np.unique(rates))) == (7, 6)
    assert summary["pooled"][1]["acceptance_rate"] == pytest.approx(
        {"value": rates[1].mean(), "mcse": rates[1].std(ddof=1) / 3**0.5}
    )


def test_two_settings_get_heat_maps_and_sizes_get_the_square_root_line(sampler):
    config = write(BUMPS | {"sweep": {"M": [3, 6], "iterations": [1000, 16_000]}})
    summary = sampler("sweep", config, "--repeats", 2, *QUICK).json
    figures = {drawing.name: drawing.figure for drawing in sweeps.drawings(summary, summary["points"])}
    rates = figures["heat_map"].axes[0].images[0].get_array()
    np.testing.assert_allclose(rates, [[1 / 3] * 2, [1 / 6] * 2], atol=0.04)
    lines = {line.get_label(): line.get_ydata() for line in figures["errors"].axes[0].lines}
    assert lines["1/√n"][0] / lines["1/√n"][1] == pytest.approx(4)
    assert lines[" M = 3"] == pytest.approx(lines["1/√n"], rel=0.15)
