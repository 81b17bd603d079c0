import csv
import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from harness import config_of, stored, write

from sampler_cli.errors import InvalidInput
from sampler_cli.report.figures import sweeps
from sampler_cli.report.numbers import with_error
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
        ([{"iteratons": 5}], "Did you mean 'iterations'"),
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


TAIL = config_of("normal(m, 1)", "inverse_transform", {"constants": {"m": 0}}, iterations=2000) | {
    "quantities": {"tail": "x > 1", "square": "x^2"}
}


def rows_of(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_estimates_are_in_the_summary_the_csv_and_the_table(sampler):
    summary = sampler("sweep", write(TAIL), "--param", "m", "--values", "0,1", "--repeats", 2, *QUICK).json
    rows = rows_of("outputs/latest/sweep.csv")
    assert list(rows[0])[-7:-3] == ["message", "tail.mean", "tail.mcse", "square.mean"]
    for point, row in zip(summary["points"], rows, strict=True):
        assert list(point["estimates"]) == ["tail", "square", "x"]
        assert float(row["tail.mean"]) == point["estimates"]["tail"]["mean"]
        assert point["estimates"]["tail"]["mean"] == pytest.approx(stored(point)["tail"].mean())
    pool = summary["pooled"][1]["estimates"]["tail"]
    assert pool["mcse"] > 0.99 * (0.25 / 4000) ** 0.5
    assert pool["mean"] == pytest.approx(0.5, abs=4 * pool["mcse"])
    lines = sampler("show", "outputs/latest").out.splitlines()
    assert lines[2].split() == ["m", "tail", "square", "x", "verdict"]
    assert with_error(pool["mean"], pool["mcse"]) in lines[5]
    assert max(map(len, lines)) <= 80


def test_a_released_sweep_gains_its_estimates(sampler):
    folder = shutil.copytree(Path(__file__).with_name("folders") / "format_1/sweep", Path("old"))
    for command in ("show", "resume"):
        point = sampler(command, folder, "--json").json["points"][1]
        own = json.loads(Path(point["folder"], "summary.json").read_text())["estimates"]["x"]
        assert point["estimates"]["x"] == {"mean": own["mean"], "mcse": own["mcse"], "exact": 1.5}


@pytest.mark.parametrize(
    ("require", "values", "code"),
    [("any", "1,3", 0), ("any", "1,1.2", 3), ("all", "1,3", 3), ("all", "3,4", 0)],
)
def test_a_requirement_decides_the_exit_code_and_junit_and_outlasts_a_resume(sampler, require, values, code):
    first = sampler("sweep", write(BUMPS), "--param", "M", "--values", values, "--require", require, *QUICK)
    Path(first.json["folder"], "summary.json").unlink()
    again = sampler("resume", "outputs/latest", "--junit", "out.xml", *QUICK)
    assert (first.code, again.code) == (code, code)
    assert (again.json["strict"], again.json["passed"]) == (require == "all", values == "3,4")
    assert (ElementTree.parse("out.xml").getroot().get("failures") != "0") == bool(code)


def test_a_green_sweep_with_no_passing_value_says_how_to_fail(sampler):
    arguments = ("sweep", write(BUMPS), "--param", "M", "--values", "1", *QUICK)
    outcome = sampler(*arguments)
    assert (outcome.code, "--require any" in outcome.err) == (0, True)
    assert sampler(*arguments, "--strict", "--require", "any").code == 2


def test_the_warnings_of_points_are_printed_once_each(sampler):
    config = TAIL | {"constants": {"m": 0, "limit": 9}, "expect": {"x": {"max": "limit"}}}
    mean = sampler("run", write(config), *QUICK).json["estimates"]["x"]["mean"]
    limits = ("--param", "limit", "--values", f"{mean + 0.01:.3f},9")
    outcome = sampler("sweep", *limits, "--param", "seed", "--values", "1,1", *QUICK)
    assert (outcome.err.count("less than two"), "limit = 9" in outcome.err) == (1, False)
    assert "This is at (limit = " in outcome.json["warnings"][0]


def test_a_sweep_exports_as_one_table_whatever_its_points_hold(sampler):
    cases = [
        {"name": "plain, 北"},
        {"name": "weighted", "method": "importance", "params": {"proposal": "normal(0, 2)"}},
        {"name": "other", "quantities": {"case": "2 * x"}},
    ]
    summary = sampler("sweep", write(TAIL | {"sweep": {"cases": cases}}), "--repeats", 2, *QUICK).json
    rows = rows_of(sampler("export", "outputs/latest").out.strip())
    assert list(rows[0]) == [".case", "repeat", "chain", "draw", "x", "tail", "square", "case", "log_weight"]
    for point in summary["points"]:
        key = (point["values"]["case"], str(point["repeat"]))
        own = [row for row in rows if (row[".case"], row["repeat"]) == key]
        arrays = {"case": np.full(2000, np.nan), "log_weight": np.zeros(2000)} | stored(point)
        for name, values in arrays.items():
            np.testing.assert_array_equal([float(row[name] or "nan") for row in own], values.ravel())
    refused = sampler("export", "outputs/latest", "--format", "netcdf")
    assert (refused.code, "--format csv" in refused.err) == (2, True)
