"""What CI scripts lean on: `compare`, `--junit`, and the script in the manual."""

import itertools
import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from harness import config_of, failures, posix_only, run, runs_at_seeds, write

from sampler_cli.runs.comparing import compare

QUICK = ("--json", "--no-plots")


@pytest.mark.parametrize(
    ("target", "method", "params"),
    [
        ("poisson(3)", "inverse_transform", {}),
        ({"probabilities": [500, 500, 1]}, "inverse_transform", {}),
        ("two_bumps", "importance", {"proposal": "cauchy(1, 1)"}),
        ({"model": "x[12] ~ normal(0, 1)"}, "gibbs", {"iterations": 100}),
    ],
    ids=["ties", "a rare state", "weights", "many numbers"],
)
@pytest.mark.slow
def test_runs_that_differ_only_in_seed_agree(target, method, params):
    summaries = runs_at_seeds(20, target, method, **{"iterations": 3000} | params)
    alarms = [not compare(pair)["passed"] for pair in itertools.combinations(summaries, 2)]
    assert sum(alarms) <= 2  # of 190, at a nominal 0.1% each
    assert compare(summaries)["passed"]


@pytest.mark.parametrize(
    ("one", "other", "name"),
    [
        ("normal(0, 1)", "normal(0.05, 1)", "x"),
        ("normal(0, 1)", "normal(0, 1.05)", "x.sd"),
        ({"probabilities": [50, 50]}, {"probabilities": [48, 52]}, "P(state = 0)"),
        ({"density": "exp(-x^2)"}, {"density": "2 * exp(-x^2)"}, "log_z"),
    ],
)
def test_a_real_difference_exits_3(sampler, one, other, name):
    folders = [
        run(target, "inverse_transform", seed=seed)["folder"] for seed, target in enumerate((one, other))
    ]
    outcome = sampler("compare", *folders, "--json")
    assert (outcome.code, name in failures(outcome.json)) == (3, True)
    assert "DIFFERS" in sampler("compare", *folders).out


def test_different_methods_agree_on_one_target(sampler):
    settings = {"inverse_transform": {}, "grid": {}, "hmc": {}, "rejection": {"proposal": "normal(1, 2)"}}
    folders = [run("two_bumps", method, **params)["folder"] for method, params in settings.items()]
    outcome = sampler("compare", *folders)
    assert outcome.code == 0, outcome.out


def test_rounding_is_no_difference():
    targets = ("normal(0, 1)", {"density": "exp(-x^2 / 2) / sqrt(2 * pi)"})
    assert compare([run(target, "inverse_transform") for target in targets])["passed"]
    tables = ({"table": {"y": values}} for values in ([0.1, 0.7, 1.3, 2.9], [2.9, 0.1, 1.3, 0.7]))
    assert compare([run(table, "jackknife", statistic="mean(y)") for table in tables])["passed"]


def test_nothing_in_common_is_not_agreement(sampler):
    folders = [
        run(target, "inverse_transform")["folder"] for target in ("normal(0, 1)", {"probabilities": [1, 1]})
    ]
    sweep = sampler("sweep", "bumps_rejection", "--values", "3", *QUICK).json["folder"]
    for given, words in [
        (folders, "in common"),
        (folders[:1], "at least two"),
        ([sweep, sweep], "is a sweep"),
    ]:
        outcome = sampler("compare", *given)
        assert (outcome.code, words in outcome.err) == (2, True)


def test_junit_has_a_case_for_each_check_and_keeps_text(sampler):
    name = '<a href="x">&\x07'
    summary = sampler(
        "run", "bumps_rejection", "--set", "M=1", "--set", f"name={name}", "--junit", "a/b.xml", *QUICK
    ).json
    suite = ElementTree.parse("a/b.xml").find("testsuite")
    assert (suite.get("name")[:-1], int(suite.get("tests"))) == (name[:-1], len(summary["checks"]))
    assert {
        case.get("name"): case[0].get("message") for case in suite.findall("testcase[failure]")
    } == failures(summary)


def test_junit_covers_sweeps_and_errors(sampler):
    sampler("sweep", "bumps_rejection", "--values", "1,3", "--junit", "out.xml", *QUICK)
    assert [suite.get("failures") != "0" for suite in ElementTree.parse("out.xml").getroot()] == [True, False]
    assert sampler("run", "absent.yaml", "--junit", "out.xml").code == 2
    assert "absent.yaml" in ElementTree.parse("out.xml").find(".//error").get("message")
    assert sampler("run", "bumps_rejection", "--junit", "out.xml/inside", "--output-dir", "none").code == 2
    assert not Path("none").exists()


@posix_only
@pytest.mark.parametrize(
    ("target", "params", "code"),
    [
        ("normal(0, 1)", {}, 0),
        ("normal(0.1, 1)", {}, 3),
        ("normal(0, 1)", {"iterations": 20}, 3),
        ("normal(", {}, 2),
    ],
)
@pytest.mark.slow
def test_the_gate_script(target, params, code):
    baseline = run("normal(0, 1)", "inverse_transform", seed=2)["folder"]
    config = write(
        config_of(target, "inverse_transform", {"figures": {"dpi": 30}}, **params), "my config.yaml"
    )
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    command = ["sh", Path(__file__).parents[1] / "docs/gate.sh", config, baseline]
    assert subprocess.run(command, env=os.environ | {"PATH": path}, capture_output=True).returncode == code
    assert ElementTree.parse("reports/checks.xml").find(".//testcase") is not None
