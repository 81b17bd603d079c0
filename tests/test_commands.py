import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness import config_of, stored, write

from sampler_cli import __version__
from sampler_cli.config import examples
from sampler_cli.methods.registry import METHODS
from sampler_cli.store import folders, writing

SMALL = config_of("two_gaussians", "metropolis_hastings", sigma_q=6, iterations=4000)


def test_run_prints_a_table_and_fills_a_folder(sampler):
    code, out, err = sampler("run", write(SMALL, "mine.yaml"))
    assert (code, err) == (0, "")
    assert re.search(r"^x +1\.\d\d ± 0\.0\d +1\.8 ", out, re.M)
    assert re.search(r"acceptance rate +0\.02", out)
    folder = Path("outputs", Path("outputs/latest.txt").read_text().strip())
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d_mine", folder.name)
    assert f"Folder: {folder}" in out
    assert Path("outputs/latest").resolve() == folder.resolve()
    names = {
        "config.yaml",
        "samples.npz",
        "extras.npz",
        "steps.csv",
        "summary.json",
        "figures",
        "figures.json",
        "report.html",
        "checkpoint",
    }
    assert {path.name for path in folder.iterdir()} == names


def test_json_is_the_summary_and_nothing_else(sampler):
    summary = sampler("run", write(SMALL), "--json", "--no-plots", "--output-dir", "a/b").json
    folder = Path(summary["folder"])
    assert summary == json.loads((folder / "summary.json").read_text())
    assert (folder.parent, summary["format"], summary["status"], summary["message"]) == (
        Path("a/b"),
        1,
        "passed",
        None,
    )
    assert {name: values.shape for name, values in stored(summary).items()} == {
        "x": (32, 4000),
        "y": (32, 4000),
    }
    assert not (folder / "figures").exists()
    assert 0 < summary["timing"]["sampling"] < summary["timing"]["total"]


@pytest.mark.parametrize(
    "config",
    [
        "target: gamma(3, 2)\nmethod: Metropolis-Hastings\nconstants: {n: 3}\nparams: {iterations: n * 100}",
        "target: two_bumps\nmethod: rejection\nparams: {proposal: 'normal(1, 2)', samples: 500}",
    ],
)
def test_the_stored_config_gives_the_same_draws(sampler, config):
    first = sampler("run", write(config), "--json", "--no-plots").json
    again = sampler("run", Path(first["folder"], "config.yaml"), "--json", "--no-plots").json
    other = sampler("run", "config.yaml", "--json", "--no-plots").json
    assert first["params"] == again["params"]
    assert 2**53 > other["params"]["seed"] != first["params"]["seed"]
    np.testing.assert_array_equal(stored(first)["x"], stored(again)["x"])


def test_a_failed_check_exits_3_and_still_draws(sampler):
    code, out, err = sampler("run", "bumps_rejection", "--set", "M=1", "--quiet")
    assert (code, out) == (3, "")
    assert "Failed envelope" in err
    assert Path("outputs/latest/figures/envelope.png").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "absent.yaml"],
        ["run"],
        ["run", "bumps_rejection", "--bogus"],
        ["run", "bumps_rejection", "--seed", "-1"],
        ["run", "bumps_rejection", "--set", "M"],
        ["run", "bumps_rejection", "--output-dir", f"{os.devnull}/outputs"],
        ["sweep", "--param", "M", "--values", "1,-1"],
        ["sweep", "--param", "nothing"],
    ],
)
def test_bad_input_exits_2_with_json_and_no_folder(sampler, arguments):
    outcome = sampler(*arguments, "--json")
    assert (outcome.code, outcome.json["status"], outcome.json["passed"]) == (2, "invalid", False)
    assert outcome.json["message"] in outcome.err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("error", "words"), [(OSError(28, "No space left on device"), "No space"), (KeyError("k"), "a bug")]
)
def test_a_run_that_breaks_exits_1(sampler, monkeypatch, error, words):
    def refuse(*arguments):
        raise error

    monkeypatch.delenv("SAMPLER_DEBUG")
    monkeypatch.setattr(writing, "write_extras", refuse)
    outcome = sampler("run", "bumps_rejection", "--json")
    assert (outcome.code, outcome.json["status"]) == (1, "error")
    assert words in outcome.json["message"]
    assert stored(outcome.json)["x"].size


def test_a_small_run_imports_neither_scipy_nor_matplotlib():
    command = [sys.executable, "-X", "importtime", "-m", "sampler_cli", "run", write(SMALL), "--no-plots"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "numpy" in imports
    assert not re.search("scipy|matplotlib", imports)


def test_a_terminal_without_unicode_still_gets_the_table():
    command = [sys.executable, "-m", "sampler_cli", "run", "bumps_rejection", "--no-plots"]
    finished = subprocess.run(
        command, capture_output=True, check=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert b"+/- 0.005" in finished.stdout


@pytest.mark.parametrize("command", [["report"], ["show", "--set", "coverage=0.5"]])
@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"name: \xff")])
def test_a_folder_without_a_readable_config_is_refused(sampler, command, damage):
    config = write(config_of("normal(0, 1)", "inverse_transform", iterations=1000))
    folder = Path(sampler("run", config, "--no-plots", "--json").json["folder"])
    damage(folder / "config.yaml")
    found = sampler(*command, folder)
    assert found.code == 2 and "config.yaml is missing or damaged" in found.err


def test_folders_never_clash_or_escape():
    made = [folders.create(Path("outputs"), "../../x/\\y") for _ in range(5)]
    assert len(set(made)) == 5
    assert {folder.resolve().parent for folder in made} == {Path("outputs").resolve()}


def test_validate_reports_every_config(sampler):
    bad = write(SMALL | {"sweep": {"sigma_q": [1, 0]}}, "bad.yaml")
    code, out, err = sampler("validate", bad, write(SMALL))
    assert (code, out) == (2, "config.yaml: valid\n")
    assert "bad.yaml, at sigma_q = 0" in err
    assert not Path("outputs").exists()


def test_every_example_is_valid(sampler):
    assert sampler("validate", *examples.bundled()).code == 0


def test_init_never_overwrites(sampler):
    assert sampler("init", "bumps_rejection").code == 0
    assert sampler("init").code == 2
    assert Path("config.yaml").read_bytes() == examples.bundled()["bumps_rejection"].read_bytes()


def test_list_explain_and_version(sampler):
    assert all(
        name in sampler("list").out for name in ("rejection", "student_t(", "two_bumps", "bumps_inverse")
    )
    for method in METHODS:
        assert re.search(rf"\nseed .*\nmethod: {method}\b", sampler("explain", method).out, re.DOTALL)
    assert "Did you mean 'rejection'" in sampler("explain", "rejction").err
    assert sampler("--version").out == f"sampler {__version__}\n"
